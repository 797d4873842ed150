"""The best policy of a model for given losses, with or without a constraint."""

from typing import NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.mdp.arrays import ModelArrays
from cfpo_gym.mdp.constraint import Constraint

_ROUNDING = 1e-13
_MOST_PLANS = 10_000


def optimiser_of(mdp: ModelArrays, constraint: Constraint | None) -> "Optimiser":
    """A new optimiser for a model, which respects its `constraint` if it has one."""
    return Optimiser(mdp) if constraint is None else FeasibleOptimiser(mdp, constraint)


def visits_of(mdp: ModelArrays, policy: Floats) -> Floats:
    """The probability with which a `policy` plays each pair at each step, (H, S, A)."""
    visits = np.array(policy)
    states = mdp.start
    for step, pairs in enumerate(visits):
        pairs *= states[:, None]
        # A signed psi can leave a probability just below 0, by rounding.
        states = mdp.psi_at(step).mixed(mdp.phi.mixed(pairs)).clip(0)
    return visits


class Optimiser:
    """The best of all policies. Each method takes loss weights, (H, d)."""

    def __init__(self, mdp: ModelArrays) -> None:
        self._mdp = mdp

    def value(self, losses: Floats) -> float:
        """The least expected total loss."""
        return self._mdp.planner.solve(losses).value

    def policy(self, losses: Floats) -> Floats:
        """A policy (H, S, A) that attains it."""
        mdp = self._mdp
        weights = mdp.planner.solve(losses).weights
        q = (np.where(mdp.available, mdp.phi.times(w), np.inf) for w in weights)
        best = np.array([values.argmin(axis=1) for values in q])
        return (best[..., None] == np.arange(mdp.n_actions)).astype(np.float64)


class _Corner(NamedTuple):
    """A deterministic policy, with its expected total loss and cost."""

    policy: Floats
    loss: float
    cost: float


class _Mixture(NamedTuple):
    """The best use of a safe and a risky policy.

    Attributes:
        risky_share: how often the risky one is played.
        loss: the expected total loss.
        multiplier: the loss that one more unit of cost would save.
    """

    risky_share: float
    loss: float
    multiplier: float


class FeasibleOptimiser(Optimiser):
    """The best of the policies that keep to a constraint, found by planning alone.

    With one constraint, an optimum mixes two deterministic policies: a safe one within the limit,
    and a risky one beyond it (Altman, Constrained Markov Decision Processes, 1999).

    A pair's line through (cost, loss) has the slope -lambda. Planning on loss + lambda cost either
    finds a policy below that line, which replaces the one on its side of the limit, or proves the
    pair optimal. The last pair is kept, since an adversary's summed losses change slowly.
    """

    def __init__(self, mdp: ModelArrays, constraint: Constraint) -> None:
        super().__init__(mdp)
        self._constraint = constraint
        self._safe = self._corner(constraint.weights, mdp.losses)
        self._risky: _Corner | None = None

    def value(self, losses: Floats) -> float:
        return self._solved(losses).loss

    def multiplier(self, losses: Floats) -> float:
        """lambda at the optimum, which is 0 if the constraint does not bind."""
        return self._solved(losses).multiplier

    def policy(self, losses: Floats) -> Floats:
        """The Markov policy that visits each pair as often as the mixture does."""
        share = self._solved(losses).risky_share
        safe = self._safe.policy
        if self._risky is None or share == 0:
            return safe
        # Mixing the two occupancy measures, and normalising in each state, gives one Markov policy.
        visits = (1 - share) * visits_of(self._mdp, safe)
        visits += share * visits_of(self._mdp, self._risky.policy)
        totals = visits.sum(axis=2, keepdims=True)
        return np.divide(visits, totals, out=safe.copy(), where=totals > 0)

    def _solved(self, losses: Floats) -> _Mixture:
        constraint = self._constraint
        planner = self._mdp.planner
        losses = np.array(losses, order="C")
        self._safe = self._safe._replace(loss=planner.evaluate(losses, self._safe.policy))
        if self._risky is not None:
            self._risky = self._risky._replace(loss=planner.evaluate(losses, self._risky.policy))

        for _ in range(_MOST_PLANS):
            # The line through the safe and the risky policy gives the multiplier to try next.
            mixture = self._mixture()
            lagrangian = losses + mixture.multiplier * constraint.weights
            on_the_line = self._safe.loss + mixture.multiplier * self._safe.cost
            rounding = _ROUNDING * len(losses) * max(1.0, float(np.abs(lagrangian).max()))
            # If no policy lies below that line, the mixture is optimal.
            if planner.solve(lagrangian).value >= on_the_line - rounding:
                return mixture
            corner = self._corner(lagrangian, losses)
            if corner.cost <= constraint.limit + constraint.slack:
                self._safe = corner
            else:
                self._risky = corner
        raise FloatingPointError("the best feasible policy was lost in rounding; rescale the costs")

    def _mixture(self) -> _Mixture:
        safe = self._safe
        risky = self._risky
        if risky is None or risky.loss >= safe.loss:
            return _Mixture(0.0, safe.loss, 0.0)
        saving = safe.loss - risky.loss
        extra_cost = risky.cost - safe.cost
        share = max(self._constraint.limit - safe.cost, 0.0) / extra_cost
        return _Mixture(share, safe.loss - share * saving, saving / extra_cost)

    def _corner(self, objective: Floats, losses: Floats) -> _Corner:
        """The policy that is best for the weights `objective`."""
        policy = super().policy(objective)
        planner = self._mdp.planner
        loss = planner.evaluate(np.array(losses, order="C"), policy)
        return _Corner(policy, loss, planner.evaluate(self._constraint.weights, policy))
