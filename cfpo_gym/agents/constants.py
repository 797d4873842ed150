"""The constants of Algorithm 1: those of the paper's theorem, and those that work."""

import math
from typing import Any, NamedTuple

from cfpo_gym._common.checks import number_between, whole_number
from cfpo_gym._common.progress import warn_caller
from cfpo_gym.toolkit import ProblemSpec


class TheoryConstants(NamedTuple):
    beta_r: float
    beta_p: float
    beta_b: float
    beta_w: float
    eta: float


def theory_constants(
    dim: int, horizon: int, n_actions: int, episodes: int, delta: float
) -> TheoryConstants:
    """The constants of the regret theorem in appendix A, with the published log(eK) in beta_w."""
    beta_r = 2 * math.sqrt(2 * dim * math.log(6 * episodes * horizon / delta))
    beta_p = 28 * horizon * dim * math.sqrt(_confidence(horizon, episodes, delta))
    beta_w = 4 * (beta_r + beta_p) * math.log(math.e * episodes)
    eta = _theory_eta(dim, horizon, n_actions, episodes)
    return TheoryConstants(beta_r, beta_p, beta_r + beta_p, beta_w, eta)


def regret_bound(
    dim: int, horizon: int, n_actions: int, episodes: int, delta: float = 0.05
) -> float:
    """The theorem's bound on the regret of `CFPO` with `constants="theory"`.

    Paper: Cassel and Rosenberg (2024), appendix A, <https://arxiv.org/abs/2407.03065>.

    Args:
        dim: d.
        horizon: H.
        n_actions: A.
        episodes: K.
        delta: the bound holds with probability 1 - delta.
    """
    d = whole_number("dim", dim)
    h = whole_number("horizon", horizon)
    k = whole_number("episodes", episodes)
    log_a = math.log(whole_number("n_actions", n_actions))
    beta_w = theory_constants(d, h, n_actions, k, number_between("delta", delta, 1e-300, 1)).beta_w
    return (
        264 * math.sqrt(k * d**3 * h**4 * math.log(2 * k) * _confidence(h, k, delta))
        + 8 * math.sqrt(k * d * h**5 * math.log(2 * k) * log_a)
        + 64 * h**2 * d * max(beta_w**2, log_a) * math.log(12 * k / delta)
    )


def default_constants(given: Any, declared: ProblemSpec, episodes: int) -> dict[str, float]:
    """beta_b, beta_w, eta and the ridge, for CFPO's settings as they were given."""
    if given.constants == "practical":
        return practical_constants(declared, episodes)
    bonus = theory_bonus(given.beta_w, declared, episodes, given.delta)
    return bonus | {"eta": theory_eta(declared, episodes), "ridge": 1.0}


def theory_bonus(
    given_beta_w: float | None, declared: ProblemSpec, episodes: int, delta: float = 0.05
) -> dict[str, float]:
    """The theorem's beta_b and beta_w, with a warning if the beta_w in use cannot learn."""
    sizes = (declared.feature_dim, declared.horizon, declared.n_actions)
    theory = theory_constants(*sizes, episodes, delta)
    beta_w = theory.beta_w if given_beta_w is None else given_beta_w
    visits = (beta_w / math.log(max(episodes, 2))) ** 2  # until rho reaches 1/2
    if visits > episodes:
        warn_caller(
            f"the theorem's constants cannot learn within {episodes:,} episodes: with "
            f"beta_w = {beta_w:.3g}, features stay contracted to near 0 until their "
            f"direction has been visited about {visits:.1g} times"
        )
    return {"beta_b": theory.beta_b, "beta_w": beta_w}


def practical_constants(declared: ProblemSpec, episodes: int) -> dict[str, float]:
    """The default beta_b, beta_w, eta and ridge, chosen as docs/results/defaults.md says."""
    eta = 100.0 if declared.feedback == "bandit" else 16 * theory_eta(declared, episodes)
    log_ek = math.log(math.e * episodes)
    return {"beta_b": math.sqrt(log_ek) / 7.5, "beta_w": log_ek / 1.8, "eta": eta, "ridge": 1.0}


def theory_eta(declared: ProblemSpec, episodes: int) -> float:
    """The theorem's step size."""
    return _theory_eta(declared.feature_dim, declared.horizon, declared.n_actions, episodes)


def hedge_eta(declared: ProblemSpec, episodes: int) -> float:
    """Hedge's step size for K updates, with values up to H."""
    return math.sqrt(2 * math.log(declared.n_actions) / episodes) / declared.horizon


def _theory_eta(dim: int, horizon: int, n_actions: int, episodes: int) -> float:
    epochs = 3 * dim * horizon * math.log(2 * episodes)
    return math.sqrt(epochs * math.log(n_actions) / episodes) / (2 * horizon)


def _confidence(horizon: int, episodes: int, delta: float) -> float:
    return math.log(10 * episodes**5 * horizon) - math.log(delta)
