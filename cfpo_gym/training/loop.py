"""One agent on one environment."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.checks import choose, unknown, whole_number
from cfpo_gym._common.jit import running_time
from cfpo_gym._common.progress import progress_bar
from cfpo_gym._common.spec import Env, attribute
from cfpo_gym.agents.registry import name_of
from cfpo_gym.mdp.units import RewardRange
from cfpo_gym.toolkit import Agent, Dataset
from cfpo_gym.toolkit.agent.saving import current_settings
from cfpo_gym.training.audit import Audit, audit_of
from cfpo_gym.training.checks import (
    check_episodes,
    check_finite,
    check_is_an_agent,
    check_match,
    warn_if_spent,
)
from cfpo_gym.training.constraint import ConstraintMeter, violations
from cfpo_gym.training.meters import Meters
from cfpo_gym.training.metrics.base import MetricKind
from cfpo_gym.training.metrics.costs import VIOLATIONS, Violation
from cfpo_gym.training.metrics.registry import Metrics, metrics_of
from cfpo_gym.training.metrics.regret import REGRET_KINDS, Regret
from cfpo_gym.training.naming import name_of_env, problem_of
from cfpo_gym.training.players import StepByStep, player_for, trusting_actions
from cfpo_gym.training.result import Result
from cfpo_gym.training.units import UnitsWatch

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
        agent: anything with `act`, `observe` and, for exact regret, `policy`.
        env: the environment.
        episodes: how many. The default is the budget that the agent was made for.
        seed: for the first `reset`. Without one the environment goes on from where it was.
        regret: "exact", "sampled" (an unbiased estimate, for very many states) or "none".
        metrics: what else to measure in each episode, for `result.metrics`: "suboptimality",
            "dynamic_regret", "switches", "agent.NAME", "info.KEY", a function of a `Trace`, or a
            `Metric`. Give one, a list, or a dict from names to them. Under a constraint,
            "violation" and "strong_violation" are always measured.
        diagnostics: for `CFPO`, also compute the terms of the paper's analysis.
        track: keys of `info` whose value at the end of each episode is kept.
        on_episode: called after each episode with the number played so far.
        progress: whether to show a progress bar.
    """
    measures = Measures(regret, metrics, diagnostics, track)
    return run(agent, env, episodes, seed, measures, on_episode, progress)


class Measures(NamedTuple):
    """What a run measures, as `train` takes it.

    Attributes:
        is_lenient: whether a metric that is unavailable is left out. Otherwise it raises.
    """

    regret: str
    metrics: Metrics
    diagnostics: bool
    track: Sequence[str]
    is_lenient: bool = False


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
    check_is_an_agent(agent)
    episodes = getattr(agent, "episodes", None) if episodes is None else episodes
    episodes = whole_number("episodes", episodes)
    seed = None if seed is None else whole_number("seed", seed, least=0)
    kind = choose("regret", measures.regret, REGRET_KINDS)
    asked = metrics_of(measures.metrics)
    check_episodes(episodes, len(measures.track) + len(asked))
    check_match(agent, env)
    warn_if_spent(agent, seed)
    settings = current_settings(agent) if isinstance(agent, Agent) else {}

    audit = audit_of(env)
    meters = Meters(agent, env, episodes, audit, measures.diagnostics, measures.is_lenient)
    meters.add_regret(kind)
    for metric in asked:
        if type(metric) not in (Regret, *VIOLATIONS):
            meters.add(metric)
        elif type(metric) is Regret and meters.regret is None:
            meters.leave_out(metric, 'it needs a true model, and a regret that is not "none"')
    of_costs = ConstraintMeter.added_to(meters, env, audit)
    for metric in asked:
        if of_costs is None and isinstance(metric, Violation):
            meters.leave_out(metric, "it needs an environment that declares a cost_limit")

    tracked = {key: np.zeros(episodes) for key in measures.track}
    started = running_time()
    watch = UnitsWatch(env, audit)
    player = player_for(agent, env, seed, audit, meters, watch.observers)
    if audit and not (player.by_act or on_episode or asked):
        # Tampering withholds the whole run's regret, so it need not be seen at once.
        audit.check_period = _CHECK_PERIOD
    with watch.listening(), trusting_actions(agent), progress_bar("episodes", progress) as bar:
        listeners: list[Listener] = [partial(_track, tracked, player)] if tracked else []
        listeners += [lambda played: bar(played, episodes)] if progress else []
        listeners += [on_episode] if on_episode else []
        meters.listen_to_the_audit()
        returns, lengths = _play(player, meters, episodes, listeners)
    if audit and audit.check_period > 1:
        audit.check_untouched()
    seconds = running_time() - started

    regrets = meters.values_of(meters.regret)
    measured = meters.listed()
    if regrets is not None:
        measured += [(metric, regrets) for metric in asked if type(metric) is Regret]
    constraint = (
        of_costs.result(meters, env, attribute(env, "horizon", lengths.max()), audit)
        if of_costs
        else None
    )
    if constraint is not None:
        measured += violations(constraint, asked)
    values = {metric.name: x for metric, x in measured}
    check_finite(returns, regrets, tracked, values)
    units = watch.reward_range() or RewardRange()
    uniform_curve = meters.regret.of_uniform_policy(episodes) if meters.regret else None
    uniform_regret = None if uniform_curve is None else float(uniform_curve[-1])
    return Result(
        returns=returns,
        regret=regrets,
        regret_kind=meters.regret.kind if meters.regret else "none",
        uniform_regret=uniform_regret,
        original_returns=units.to_original(returns, lengths),
        reward_range=units,
        seconds=seconds,
        tracked=tracked,
        diagnostics=meters.diagnostics.columns() if meters.diagnostics else None,
        agent=name_of(type(agent)) or type(agent).__name__,
        env=name_of_env(env),
        settings=settings,
        problem=problem_of(env, uniform_regret),
        adversarial=audit is not None and audit.adversary is not None,
        pooled=_pools_steps(agent),
        metrics=values,
        metric_kinds={
            x.name: MetricKind(x.cumulative, x.in_reward_units, x.best) for x, _ in measured
        },
        metrics_left_out=meters.left_out,
        uniform_curve=uniform_curve,
        misspecification_error=audit.misspecification_error() if audit else None,
        hedge_bound=_hedge_bound(env, audit, episodes),
        constraint=constraint,
    )


def _play(
    player: StepByStep, meters: Meters, episodes: int, listeners: Sequence[Listener]
) -> tuple[Floats, Floats]:
    """Play all the episodes, and return the total reward and the length of each."""
    returns = np.zeros(episodes)
    lengths = np.zeros(episodes)
    for number in range(episodes):
        player.start()
        policy = meters.read_policy()
        total_reward, length = player.play(policy)
        player.learn()
        meters.measure(number, total_reward, player.by_act)

        returns[number] = total_reward
        lengths[number] = length
        for listener in listeners:
            listener(number + 1)
    return returns, lengths


def _hedge_bound(env: Env, audit: Audit | None, episodes: int) -> float | None:
    """The regret that Hedge can promise on H problems with A experts, if it serves as a scale."""
    scale = attribute(env, "regret_scale")
    if audit is None or not isinstance(scale, str) or scale != "hedge":
        return None
    return audit.mdp.horizon * math.sqrt(episodes * math.log(audit.mdp.n_actions) / 2)


def _pools_steps(agent: Any) -> bool | None:
    """Whether its regressions pool the steps, or None if it has none that we know of."""
    data = getattr(agent, "data", None)
    return data.pooled if isinstance(data, Dataset) and data.episodes else None


def _track(tracked: dict[str, Floats], player: StepByStep, played: int) -> None:
    info = player.last_info()
    for key, values in tracked.items():
        if key not in info:
            raise unknown("info key", key, info)
        try:
            values[played - 1] = float(info[key])
        except (TypeError, ValueError):
            raise ValueError(
                f"info[{key!r}] is {info[key]!r}; only numbers can be tracked"
            ) from None
