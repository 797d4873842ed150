"""Sequential tests by betting: a gambler cannot get rich on draws that are fair.

A bet multiplies its wealth by 1 + stake * excess, where the excess lies in [-1, 1] and has mean 0
if the claim under test is true. Every draw adds a little fresh capital, 1 in all, so that a fault
is found however late it starts. By Ville's inequality an honest run, of any length, ever reaches
a wealth of `ODDS` with probability at most 1 / `ODDS`.
"""

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.jit import compiled

ODDS = 1e6

_STAKES = (-0.95, -0.4, -0.1, -0.02, 0.02, 0.1, 0.4, 0.95)


class Evidence:
    """The wealth of each stake on each of `scores` quantities that should have mean 0."""

    def __init__(self, scores: int) -> None:
        self._wealth = np.zeros((scores, len(_STAKES)))
        self._draws = 0

    def refutes(self, excesses: Floats) -> bool:
        """Bet on more draws (n, scores), and return whether the hypothesis is now rejected."""
        if excesses.shape[1:] != self._wealth.shape[:1]:
            raise ValueError(f"there are {len(self._wealth)} scores, not {excesses.shape[1:]}")
        self._draws += len(excesses)
        return _bet(self._wealth, self._draws - len(excesses), excesses)


class ActionEvidence:
    """Tests whether actions are drawn from the policies that an agent states.

    The scores are the action's gap Q*(x, a) - V*(x), whose excess is the error in the regret; its
    stated probability; and whether it has been played too often so far, in this state and at all.
    """

    def __init__(self, gaps: Floats) -> None:
        self._gaps = gaps / np.maximum(gaps.max(axis=2, keepdims=True), 1e-12)
        self._surplus = np.zeros(gaps.shape)
        self._pooled_surplus = np.zeros(gaps.shape[2])
        self._evidence = Evidence(scores=4)

    def fault(self, policy: Floats, states: list[int], actions: list[int]) -> str | None:
        """What is wrong with an episode's actions under `policy` (H, S, A), if anything."""
        horizon = len(self._gaps)
        path = np.array([states[:horizon], actions], np.int64)
        if policy.shape != self._gaps.shape or path.shape != (2, horizon):
            raise ValueError("the policy and the episode must be those of this model")
        excesses = np.empty((horizon, 4))
        step = _score(policy, path, self._gaps, self._surplus, self._pooled_surplus, excesses)
        if step < horizon:
            return (
                f"at step {step}, in state {states[step]}, it played action {actions[step]}, to "
                "which policy() had given probability 0"
            )
        if self._evidence.refutes(excesses):
            return f"the odds against its actions being drawn from it have passed {ODDS:,.0f} to 1"
        return None


@compiled
def _bet(wealth: Floats, draws: int, excesses: Floats) -> bool:
    for draw in range(len(excesses)):
        capital = 1 / ((draws + draw + 1.0) * (draws + draw + 2.0) * wealth.size)
        total = 0.0
        for score in range(len(wealth)):
            for i in range(len(_STAKES)):
                gain = 1 + _STAKES[i] * excesses[draw, score]
                wealth[score, i] = (wealth[score, i] + capital) * gain
                total += wealth[score, i]
        if total > ODDS:
            return True
    return False


@compiled
def _score(
    policy: Floats, path: Ints, gaps: Floats, surplus: Floats, pooled: Floats, excesses: Floats
) -> int:
    """Fill `excesses`. Returns the first step with an impossible action, or else H."""
    for step in range(len(policy)):
        state = path[0, step]
        played = path[1, step]
        known = 0 <= state < policy.shape[1] and 0 <= played < policy.shape[2]
        if not known or policy[step, state, played] <= 0:
            return step
        gap = probability = often_here = often = 0.0
        for action in range(policy.shape[2]):
            surprise = (action == played) - policy[step, state, action]
            gap += surprise * gaps[step, state, action]
            probability += surprise * policy[step, state, action]
            often_here += surprise * (surplus[step, state, action] > 0)
            often += surprise * (pooled[action] > 0)
            surplus[step, state, action] += surprise
            pooled[action] += surprise
        excesses[step, 0] = gap
        excesses[step, 1] = probability
        excesses[step, 2] = often_here
        excesses[step, 3] = often
    return len(policy)
