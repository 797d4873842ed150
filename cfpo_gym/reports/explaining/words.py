"""An explanation in a few plain lines: how much regret, where, when and why."""

import numpy as np

from cfpo_gym.reports.explaining.breakdown import Breakdown, times
from cfpo_gym.reports.explaining.causes import cause_of_late_regret
from cfpo_gym.reports.runs.records import Unit
from cfpo_gym.reports.tables.grid import number

_NAMED = 3
_STILL_PAYING = 0.1
"""If the last rate accounts for a smaller share of the regret, no mistake counts as persistent."""


def in_words(parts: Breakdown) -> str:
    lines = _how_much(parts)
    if parts.total > 0:
        lines += ["", *_where(parts), "", *_when_and_why(parts)]
    return "\n".join(lines)


def _how_much(parts: Breakdown) -> list[str]:
    result = parts.result
    unit, per_episode = Unit.of(parts.result)
    kind = "sampled " * ("sampled" in result.regret_kind) + "dynamic " * parts.is_dynamic
    lines = [
        f"{result.agent} on {result.env} has a {kind}regret of {number(parts.total)} in "
        f"{parts.ends[-1] * per_episode:,} {unit}s."
    ]
    if parts.is_dynamic:
        lines.append("The problem changes, so this is against the best policy of each episode.")
    train_reports_another = parts.is_dynamic and "dynamic" not in result.regret_kind
    if result.original_regret is not None and train_reports_another:
        fixed = number(result.original_regret[-1])
        lines.append(f"Against the best fixed policy, which train reports, it is {fixed}.")
    elif result.uniform_regret:
        uniform = result.reward_range.span * result.uniform_regret
        lines.append(f"The uniform policy would have {number(uniform)}.")
    return lines


def _where(parts: Breakdown) -> list[str]:
    decisions = parts.costliest(_NAMED)
    if decisions:
        lines = ["The costliest decisions:"]
    else:
        lines = ["No single decision matters: each has under 2% of the regret."]
    for decision in decisions:
        share = parts.regret[decision.entries].sum() / parts.total
        # At some steps it may be no mistake.
        played = float(parts.tries[decision.entries] @ (parts.regret[decision.entries] > 0))
        lines.append(f"- {share:.0%}: {parts.name(decision)}, played {times(played)}")
    if parts.mdp.horizon > 1 and not parts.is_continuing:
        shares = parts.regret.sum(axis=(1, 2)) / parts.total
        steps = [x for x in np.argsort(-shares, kind="stable")[:_NAMED] if shares[x] >= 0.005]
        listed = ", ".join(f"step {step} has {shares[step]:.0%}" for step in steps)
        lines.append(f"Of the {len(shares)} steps, {listed or 'each has under 1%'}.")
    return lines


def _when_and_why(parts: Breakdown) -> list[str]:
    episodes = int(parts.ends[-1])
    if episodes < 4:
        return ["The run is too short to say how that changes."]
    unit, per_episode = Unit.of(parts.result)
    rate = parts.late_regret.sum() / (episodes - parts.late_from)
    lasting = rate * episodes / parts.total
    if lasting < 0.005:
        return ["It was paid early and has stopped: the last quarter adds next to nothing."]
    lines = [f"In the last quarter it still loses {number(rate / per_episode)} per {unit}."]
    if lasting > 0.995:
        lines.append("That is no less than earlier in the run, so the regret has not slowed.")
    else:
        lines.append(
            f"Over the whole run, that rate makes {lasting:.0%} of the regret. "
            f"The other {1 - lasting:.0%} was paid early and has stopped."
        )
    return lines if lasting < _STILL_PAYING else [*lines, "", *cause_of_late_regret(parts)]
