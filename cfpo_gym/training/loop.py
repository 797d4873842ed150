"""One agent on one environment."""

from collections.abc import Callable, Sequence
from typing import Any

from cfpo_gym._common.checks import choose, whole_number
from cfpo_gym._common.jit import running_time
from cfpo_gym._common.progress import progress_bar
from cfpo_gym._common.spec import Env
from cfpo_gym.agents.registry import name_of
from cfpo_gym.toolkit import Agent, Dataset
from cfpo_gym.toolkit.agent.meaning import Meaning
from cfpo_gym.toolkit.agent.saving import current_settings
from cfpo_gym.training.audit import audit_of
from cfpo_gym.training.checks import (
    check_can_learn,
    check_episodes,
    check_is_an_agent,
    check_is_not_spent,
)
from cfpo_gym.training.measurement import Measurement, Measures
from cfpo_gym.training.metrics.registry import Metrics, metrics_of
from cfpo_gym.training.metrics.regret import REGRET_KINDS
from cfpo_gym.training.other_loops import OwnLoop, run_own_loop
from cfpo_gym.training.players import player_for, without_action_checks
from cfpo_gym.training.result import Result

Listener = Callable[[int], None]
"""Is called after each episode, with the number played so far."""

_CHECK_PERIOD = 16


def train(
    agent: Any,
    env: Env,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    regret: str = "exact",
    metrics: Metrics = (),
    diagnostics: bool = False,
    track: Sequence[str] = (),
    on_episode: Callable[[int], None] | None = None,
    progress: bool = False,
) -> Result:
    """Play and learn for some episodes, and measure the regret wherever there is a true model.

    If the run turns out not to be one of that model, or of the agent's `policy`, a warning names
    the cause and the result has returns only.

    Args:
        agent: anything with `act`, `observe` and, for exact regret, `policy`. Or an `own_loop`.
        env: the environment.
        episodes: how many. The default is the budget that the agent was made for.
        seed: for the first `reset`. Without one the environment continues from where it was.
        regret: "exact", "sampled" (an unbiased estimate, for very many states) or "none".
        metrics: what else to measure in each episode, for `result.metrics`: "suboptimality",
            "dynamic_regret", "switches", "agent.NAME", "info.KEY", a function of a `Trace`, or a
            `Metric`. Give one, a list, or a dict from names to them. Under a constraint,
            "violation" and "strong_violation" are always measured.
        diagnostics: for `CFPO`, also compute the terms of the paper's analysis.
        track: keys of `info` whose value at the end of each episode is kept.
        on_episode: called after each episode with the number played so far.
        progress: whether to show a progress bar.

    Examples:
        >>> import gymnasium as gym
        >>> from cfpo_gym import Uniform
        >>> env = gym.make("LinearBandit-v0", best=0.6, gap=0.1)
        >>> result = train(Uniform.for_env(env, episodes=100), env, seed=0)
        >>> print(result.original_regret.shape, result.original_regret[-1].round(6))
        (100,) 5.0
    """
    measures = Measures(regret, metrics_of(metrics), diagnostics, track)
    return run(agent, env, episodes, seed, measures, on_episode, progress)


def run(
    agent: Any,
    env: Env,
    episodes: int | None,
    seed: int | None,
    measures: Measures,
    on_episode: Callable[[int], None] | None = None,
    progress: bool = False,
) -> Result:
    """`train`, which has the arguments' meanings."""
    if not isinstance(agent, OwnLoop):
        check_is_an_agent(agent)
    episodes = episodes_to_play(agent, episodes)
    seed = None if seed is None else whole_number("seed", seed, least=0)
    measures = measures._replace(regret=choose("regret", measures.regret, REGRET_KINDS))
    check_episodes(episodes, len(measures.track) + len(measures.metrics))
    with progress_bar("episodes", progress) as bar:
        listeners: list[Listener] = [lambda played: bar(played, episodes)] if progress else []
        listeners += [on_episode] if on_episode else []
        if isinstance(agent, OwnLoop):
            return run_own_loop(agent, env, episodes, seed, measures, listeners)
        return _run_our_loop(agent, env, episodes, seed, measures, listeners)


def episodes_to_play(agent: Any, given: int | None) -> int:
    """The default is the budget that the agent was made for."""
    return whole_number("episodes", getattr(agent, "episodes", None) if given is None else given)


def _run_our_loop(
    agent: Any,
    env: Env,
    episodes: int,
    seed: int | None,
    measures: Measures,
    listeners: list[Listener],
) -> Result:
    check_can_learn(agent, env)
    check_is_not_spent(agent, seed)
    if isinstance(agent, Agent) and not agent.episodes_played:
        agent._runtime.meaning = Meaning.of(env)  # noqa: SLF001  # it learns in these terms
    settings = current_settings(agent) if isinstance(agent, Agent) else {}
    audit = audit_of(env)
    measurement = Measurement(agent, env, audit, measures)

    started = running_time()
    player = player_for(agent, env, seed, audit, measurement.meters, measurement.units.observers)
    if audit and not (player.by_act or listeners or measurement.asked):
        # An occasional check is enough, since a modified environment voids the whole run's regret.
        audit.check_period = _CHECK_PERIOD
    meters = measurement.meters
    with measurement.units.listening(), without_action_checks(agent):
        meters.listen_to_the_audit()
        for number in range(episodes):
            player.start()
            policy = meters.read_policy()
            total_reward, length = player.play(policy)
            player.learn()
            meters.measure(number, total_reward, player.by_act)

            measurement.returns.append(total_reward)
            measurement.lengths.append(length)
            if measures.track:
                measurement.track(player.last_info())
            for listener in listeners:
                listener(number + 1)
    if audit and audit.check_period > 1:
        audit.check_untouched()

    return measurement.result(
        seconds=running_time() - started,
        agent=name_of(type(agent)) or type(agent).__name__,
        settings=settings,
        pooled=_pools_steps(agent),
    )


def _pools_steps(agent: Any) -> bool | None:
    """Whether its regressions pool the steps, or None if it has none that we know of."""
    data = getattr(agent, "data", None)
    return data.pooled if isinstance(data, Dataset) and data.episodes else None
