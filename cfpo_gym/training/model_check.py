"""Whether an environment behaves as the model that it declares, judged from what it shows."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym.mdp import LinearMDP
from cfpo_gym.mdp.assumptions import TOLERANCE
from cfpo_gym.mdp.constraint import Constraint
from cfpo_gym.mdp.features import Features
from cfpo_gym.training.evidence import Evidence

_MOST_COUNTED = 16
"""At most this many next states are counted in each context, which keeps a step fast."""


class Drift:
    """Tests that residuals have mean 0: in all, and within each context."""

    def __init__(self, scale: float) -> None:
        self._scale = max(scale, 1e-3)
        self._evidence = Evidence(scores=2)
        self._sums: dict[Hashable, float] = defaultdict(float)

    def found(self, context: Hashable, residual: float) -> bool:
        self._scale = max(self._scale, abs(residual))  # noise may reach beyond [0, 1]
        excess = residual / self._scale if abs(residual) > 10 * TOLERANCE else 0.0
        # Errors of opposite signs cancel overall, so also bet that each context keeps its sign.
        lean = np.sign(self._sums[context])
        self._sums[context] += excess
        return self._evidence.refutes(np.array([[excess, lean * excess]]))


class Frequencies:
    """Tests that states turn up as often as they should, whatever their values.

    The bet is that those which have turned up too often so far will do so again: in all, and
    within each context.
    """

    def __init__(self, n_states: int) -> None:
        self._evidence = Evidence(scores=2)
        self._surplus = np.zeros(n_states)
        self._counts: dict[Hashable, Counter[int]] = defaultdict(Counter)
        self._alike: dict[int, Ints] = {}

    def found(self, context: Hashable, probabilities: Floats, alike: Ints) -> bool:
        """Bet on one more draw.

        Args:
            context: draws with the same context have the same distribution.
            probabilities: that distribution, (S,).
            alike: the states that have the features which were seen.
        """
        surprise = -probabilities
        surprise[alike] += probabilities[alike] / probabilities[alike].sum()
        in_all = surprise[self._surplus > 0].sum()
        self._surplus += surprise

        # States with the same features count as one, which goes by the first of them.
        seen = int(alike.min())
        self._alike[seen] = alike
        counts = self._counts[context]
        draws = counts.total()
        in_context = 0.0
        for state, count in counts.items():
            probability = probabilities[self._alike[state]].sum()
            if count > draws * probability:
                in_context += (state == seen) - probability
        if len(counts) < _MOST_COUNTED or seen in counts:
            counts[seen] += 1
        return self._evidence.refutes(np.clip([[in_all, in_context]], -1, 1))


class ModelCheck:
    """Tracks the state of a run from its features, and tests the run against the model.

    An impossible transition is a fault at once. Means and frequencies get sequential tests.

    Each method returns the fault that it has found, or None.

    Args:
        mdp: the model.
        shown: the features that the environment shows for the model's states.

    Attributes:
        candidates: the states that the latest features may belong to.
    """

    def __init__(self, mdp: LinearMDP, shown: Features) -> None:
        self._mdp = mdp
        self._shown = shown
        self._best = mdp.plan()
        # States are sorted by a random projection, so that a search tolerates rounding.
        self._direction = np.random.default_rng(0).random(shown.shape[1:])
        by_action = enumerate(self._direction)
        projections = np.sum([shown.times(x, np.s_[:, a]) for a, x in by_action], axis=0)
        self._order = projections.argsort()
        self._projections = projections[self._order]
        self._rewards = Drift(1.0)
        self._costs = Drift(1.0)
        self._moves = Drift(np.ptp(self._best.values, axis=1).max())
        self._starts = Drift(np.ptp(self._best.values[0, mdp.start > 0]))
        self._next_states = Frequencies(mdp.n_states)
        self._first_states = Frequencies(mdp.n_states)
        self.candidates: Ints = self._order[:0]

    def start(self, features: Floats) -> str | None:
        start = self._mdp.start
        values = self._best.values[0]
        found = self._states_with(features)
        self.candidates = found[start[found] > 0]
        if not len(self.candidates):
            return "the first features are not those of a state in which the model starts"
        residual = values[self.candidates[0]] - start @ values
        if self._starts.found(None, residual) or self._first_states.found(None, start, found):
            return "the first states do not follow the model's start distribution"
        return None

    def pay(self, step: int, action: int, reward: float, losses: Floats) -> str | None:
        state = self.candidates[0]
        mean = 1 - self._mdp.phi.times(losses[step], (state, action))
        if self._rewards.found((step, state, action), reward - float(mean)):
            return "the rewards do not have the model's means"
        return None

    def charge(self, step: int, action: int, cost: float, constraint: Constraint) -> str | None:
        state = self.candidates[0]
        mean = self._mdp.phi.times(constraint.weights[step], (state, action))
        if self._costs.found((step, state, action), (cost - float(mean)) / constraint.scale):
            return "the costs do not have the model's means"
        return None

    def move(self, step: int, action: int, features: Floats) -> str | None:
        mdp = self._mdp
        best = self._best
        state = self.candidates[0]
        phi = mdp.phi.at((state, action))
        found = self._states_with(features)
        probabilities = np.maximum(mdp.psi_at(step).mixed(phi), 0)
        self.candidates = found[probabilities[found] > 0]
        if not len(self.candidates):
            return (
                f"the features are not those of a state that the model can reach from state "
                f"{state} by action {action}"
            )
        expected = phi @ (best.weights[step] - mdp.losses[step])
        residual = best.values[step + 1, self.candidates[0]] - expected
        context = (0 if mdp.stationary else step, state, action)
        values_differ = self._moves.found((step, state, action), residual)
        if values_differ or self._next_states.found(context, probabilities, found):
            return "the next states do not follow the model's transitions"
        return None

    def _states_with(self, features: Floats) -> Ints:
        if features.shape != self._direction.shape:
            return self._order[:0]
        centre = (features * self._direction).sum()
        slack = TOLERANCE * (np.count_nonzero(features) + len(features))
        first, stop = np.searchsorted(self._projections, [centre - slack, centre + slack])
        near = self._order[first:stop].tolist()
        close = [x for x in near if np.abs(self._shown.at(x) - features).max() <= TOLERANCE]
        return np.array(close, np.int64)
