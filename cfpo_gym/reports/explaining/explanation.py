"""`explain`: play a run, and say where its regret was lost."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import Env, attribute, cost_limit_of
from cfpo_gym.envs.base import LinearMDPEnv
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.reports.explaining.breakdown import Breakdown
from cfpo_gym.reports.explaining.words import in_words
from cfpo_gym.training import loop
from cfpo_gym.training.checks import check_is_an_agent
from cfpo_gym.training.measurement import Measures
from cfpo_gym.training.metrics.attribution import Attribution
from cfpo_gym.training.other_loops import OwnLoop
from cfpo_gym.training.result import Result


@dataclass(frozen=True, repr=False)
class Explanation:
    """A run's regret, split by step, state and action. Printed, it says what that shows.

    Attributes:
        regret: (H, S, A), summed over the run, in the user's units. It is `visits` times `gaps`.
        visits: (H, S, A), the expected number over the run. In the sampled form they are counts.
        gaps: Q* - V*, (H, S, A), in the user's units. Where they change between episodes, each is
            its mean over the visits.
        result: what `train` returns for the same run.
    """

    regret: Floats
    visits: Floats
    gaps: Floats
    result: Result
    _parts: Breakdown

    def plot(self, ax: Any = None) -> Any:
        """Draw where the regret was lost, and how that grew over the run. Returns the two axes.

        Args:
            ax: two axes to draw on. The default is a new figure.
        """
        from cfpo_gym.reports.explaining.figure import SIZE, draw_explanation

        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(1, 2, figsize=SIZE, layout="constrained")
        if np.size(ax) != 2:
            raise ValueError(f"ax must be two axes, but there are {np.size(ax)}")
        where, when = np.ravel(ax)
        draw_explanation(where, when, self._parts)
        return ax

    def __repr__(self) -> str:
        return in_words(self._parts)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space:pre-wrap">{html.escape(repr(self))}</pre>'


def explain(
    agent: Any,
    env: Env,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    progress: bool = False,
) -> Explanation:
    """Play the run that `train` would, and split its regret by step, state and action.

    An agent that gives no policy, such as an `own_loop`, gets the sampled form. Under an adversary
    or a schedule the parts add up to the dynamic regret.

    Args:
        agent: as for `train`.
        env: an environment with a true model, and no constraint.
        episodes: how many. The default is the budget that the agent was made for.
        seed: for the first `reset`.
        progress: whether to show a progress bar.

    Examples:
        >>> import gymnasium as gym
        >>> from cfpo_gym import Uniform
        >>> env = gym.make("LinearBandit-v0", best=0.6, gap=0.1)
        >>> found = explain(Uniform.for_env(env, episodes=100), env, seed=0)
        >>> sorted(found.regret.round(6).ravel().tolist())
        [0.0, 5.0]
    """
    if not isinstance(agent, OwnLoop):
        check_is_an_agent(agent)
    _check_can_explain(env)
    episodes = loop.episodes_to_play(agent, episodes)
    is_exact = hasattr(agent, "policy")
    split = Attribution(episodes, is_exact)
    measures = Measures("exact" if is_exact else "sampled", [split])
    result = loop.run(agent, env, episodes, seed, measures, progress=progress)
    if result.regret is None:
        raise ValueError(f"the run has no regret to explain: {result.why_no_regret}")
    del result.metrics[split.name], result.metric_kinds[split.name]

    span = result.reward_range.span
    parts = Breakdown(
        result,
        attribute(env, "mdp"),
        split.ends,
        split.late_from,
        span * split.regrets,
        split.late_visits,
        split.tries,
        span * split.gaps,
        _fitted_q(env, split.weights),
        is_dynamic=result.adversarial or "dynamic" in result.regret_kind,
    )
    gaps = np.array(parts.gaps, order="C")
    if parts.is_dynamic:
        np.divide(parts.regret, split.visits, out=gaps, where=split.visits > 0)
    return Explanation(parts.regret, split.visits, gaps, result, parts)


def _check_can_explain(env: Env) -> None:
    mdp = attribute(env, "mdp")
    if not isinstance(mdp, LinearMDP):
        raise ValueError("a regret can be explained only on an environment with a true model")
    if mdp.cost_constraint is not None or cost_limit_of(env):
        raise ValueError(
            "under a constraint, regret is no sum of gaps Q* - V*, so it cannot be explained"
        )


def _fitted_q(env: Env, weights: Floats) -> Floats | None:
    """The nearest to Q* that the features which the agent sees can come, if they are not exact."""
    source = env.unwrapped
    if not isinstance(source, LinearMDPEnv) or not source.shows_other_features:
        return None
    return np.array([source.shown_phi.times(each) for each in source.in_shown_features(weights)])
