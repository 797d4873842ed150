"""`check_agent`: what is wrong with an agent, found before a long study finds it."""

import copy
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import Env, ProblemSpec
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.envs.simplex import simplex_mdp
from cfpo_gym.loading import load_agent
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.toolkit import Agent
from cfpo_gym.training.agent_mistakes import adds_per_episode, common_mistakes
from cfpo_gym.training.loop import train

_EPISODES = 30
_BUDGET = 300
_ROUNDING = 1e-5

Maker = Callable[[], Any]


def check_agent(cls: Any, env: Env | None = None, **settings: Any) -> None:
    """Try an agent class on small problems, as Gymnasium's `check_env` tries an environment.

    These must hold:

    - The policy is a distribution.
    - It does not change when it is asked, nor depend on which other states it is asked about.
    - The seed decides the run.
    - A checkpoint loses no state.
    - The search space names only settings.

    It warns of an agent that learns nothing or does worse than the uniform policy, of a forgotten
    or doubled `data.add`, of a setting that nothing reads, and of a method that nothing calls.

    Args:
        cls: a `LinearAgent` subclass, or any class with `for_env`, `act`, `observe` and `policy`.
        env: the problem to use. The default is a few of ours, with dense and one-hot features and
            both kinds of feedback.
        **settings: for the agent.

    Raises:
        AssertionError: if the agent's results could not be trusted. It says how to fix that.
    """
    if not issubclass(type(cls), type):
        raise AssertionError(f"give check_agent the class {type(cls).__name__}, not an agent")
    for name in ("for_env", "act", "observe", "policy"):
        if not callable(getattr(cls, name, None)):
            raise AssertionError(f"{cls.__name__} has no {name}; derive it from LinearAgent")
    problems = _problems(cls) if env is None else {"this environment": env}

    adds = []
    shares = {}
    for title, problem in problems.items():
        make = partial(cls.for_env, problem, episodes=_BUDGET, seed=0, **settings)
        with _explained(f"{cls.__name__}, on {title}"):
            _check_play(make, problem)
            _check_policy(make, problem)
            if issubclass(cls, Agent):
                _check_checkpoint(make, problem)
            adds.append(adds_per_episode(make(), problem))
            _check_search_space(cls, problem, settings)
            if (share := _late_regret_share(make(), problem)) is not None:
                shares[title] = share
    for message in common_mistakes(cls, adds, shares):
        warnings.warn(message, stacklevel=2)


def _problems(cls: Any) -> dict[str, Env]:
    if declared := getattr(cls, "checked_on", None):
        return {title: gym.make(**arguments) for title, arguments in declared.items()}
    rng = np.random.default_rng(0)
    table = LinearMDP.from_tabular(rng.dirichlet([0.5] * 5, (5, 2)), rng.random((5, 2)), 3)
    problems: dict[str, Env] = {"one-hot features": _with_costs(table)}
    if not getattr(cls, "one_hot_only", False):
        dense = simplex_mdp(7, 3, 4, 5, instance_rng(0))
        problems["dense features"] = _with_costs(dense)
        problems["full information"] = _with_costs(dense, feedback="full")
    return problems


def _with_costs(mdp: LinearMDP, feedback: str = "bandit") -> Env:
    """The costs are for an agent that reads them. No policy can break their limit."""
    constraint: dict[str, Any] = {"costs": 1 - mdp.losses, "cost_limit": mdp.horizon}
    model = LinearMDP(mdp.features, mdp.transitions, mdp.losses, **constraint)
    return LinearMDPEnv(model, noise=True, feedback=feedback)


@contextmanager
def _explained(subject: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*does not follow")
            yield
    except AssertionError as error:
        raise AssertionError(f"{subject}: {error}") from error.__cause__
    except Exception as error:  # whatever the author's code raises; its traceback stays attached
        raise AssertionError(f"{subject}: {type(error).__name__}: {error}") from error


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _after(agent: Any, env: Env, seed: int = 0) -> Floats:
    """The agent's returns, and then its policy, after some more episodes."""
    returns = train(agent, env, _EPISODES, seed, regret="none").returns
    return np.concatenate([returns, _table(agent, env, _some_states(env)).ravel()])


def _some_states(env: Env) -> Floats:
    """The features (n, A, d) of the distinct states in a few short episodes."""
    declared = ProblemSpec.of(env)
    seen = []
    for seed in range(6):
        _, info = env.reset(seed=seed)
        for step in range(min(declared.horizon, 4)):
            seen.append(np.array(info["features"], np.float64))
            playable = np.flatnonzero(info.get("action_mask", np.ones(declared.n_actions)))
            action = declared.first_action + int(playable[(seed + step) % len(playable)])
            _, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                break
    return np.unique(seen, axis=0)


def _table(agent: Any, env: Env, features: Floats) -> Floats:
    """The policy (H, n, A), from one question for each step."""
    return np.array([agent.policy(step, features) for step in range(ProblemSpec.of(env).horizon)])


def _check_play(make: Maker, env: Env) -> None:
    agent = make()
    train(agent, env, _EPISODES, seed=0, regret="none")
    features = _some_states(env)
    _require(
        np.array_equal(_table(agent, env, features), _table(agent, env, features)),
        "policy gives different answers to the same question. It must change nothing and draw "
        "nothing; make random draws in learn",
    )
    _require(
        np.array_equal(_after(make(), env), _after(make(), env)),
        "the same seed gave two different runs. Draw from self.rng, and keep nothing on the class",
    )


def _check_policy(make: Maker, env: Env) -> None:
    agent = make()
    features = _some_states(env)
    kept_table = agent.policy_on(features) if isinstance(agent, Agent) else None
    # At several ages, since a young policy may be uniform and an old one nearly deterministic.
    for seed, episodes in enumerate([1, 1, 3, 10, 15]):
        train(agent, env, episodes, seed, regret="none")
        together = _table(agent, env, features)
        one_by_one = np.concatenate([_table(agent, env, one[None]) for one in features], axis=1)
        _require(
            np.allclose(one_by_one, together, atol=_ROUNDING),
            "a state's policy depends on the other states that it is asked with; is an axis= "
            "missing from a mean, a sum or a maximum?",
        )
        _require(
            kept_table is None or np.allclose(kept_table(), together, atol=_ROUNDING),
            "its policy differs between states that it has seen and new ones. The function of a "
            "RunningSum or of States.cached must keep giving the same for the same arguments",
        )
    train(agent, gym.Wrapper(env), 2 * _EPISODES)  # step by step, which holds `act` to `policy`


def _check_checkpoint(make: Maker, env: Env) -> None:
    agent = make()
    _after(agent, env)
    twin = copy.deepcopy(agent)
    with tempfile.TemporaryDirectory() as folder:
        agent.save(Path(folder, "agent.npz"))
        loaded = load_agent(Path(folder, "agent.npz"), type(agent))
    expected = _after(agent, env, seed=1)
    resumed = [_after(other, env, seed=1) for other in (loaded, twin)]
    _require(
        np.allclose(resumed, expected, rtol=0, atol=1e-9),
        "it does not go on in the same way from a checkpoint. Keep all state in attributes, and "
        "none in a view of another",
    )


def _check_search_space(cls: Any, env: Env, settings: dict[str, Any]) -> None:
    for name, span in (getattr(cls, "search_space", None) or {}).items():
        is_range = isinstance(span, tuple) and len(span) == 2 and span[0] < span[1]
        _require(
            is_range or isinstance(span, list),
            f"search_space[{name!r}] must be a range (low, high) or a list of choices",
        )
        for value in span if is_range else ():
            with _explained(f"search_space[{name!r}]"):
                cls.for_env(env, episodes=_EPISODES, seed=0, **{**settings, name: value})


def _late_regret_share(agent: Any, env: Env) -> float | None:
    """The regret of the second half of a run over the uniform policy's, if there is a model."""
    result = train(agent, env, _BUDGET, seed=0)
    if result.regret is None or not result.uniform_regret or result.uniform_regret < 1e-9:
        return None
    late_regret = result.regret[-1] - result.regret[_BUDGET // 2 - 1]
    return float(2 * late_regret / result.uniform_regret)
