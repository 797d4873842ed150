"""Three settings of AdaptiveCFPO that are off, and remain for the programs that use them."""

from typing import Any, NamedTuple

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.jit import compiled
from cfpo_gym.toolkit import Dataset, LinearAgent, Noise, NonNegative, States
from cfpo_gym.toolkit.kernels.regression import TransitionArrays
from cfpo_gym.toolkit.kernels.rows import Plain, fill_norms

_RIDGE_TOLERANCE = 1.5
"""A ridge that is off by less than this factor stays, since moving it is O(d^3)."""


class RetiredTerms(NamedTuple):
    """What the retired settings do to the contraction and the bonus."""

    beta_w_noise: float
    widening: bool
    randomness: Floats

    def beta_w(self, setting: float, states: States) -> Floats:
        """Each step's beta_w, (steps, 1, 1), for this value of the agent's own."""
        return setting + self.beta_w_noise * np.sqrt(self.randomness[states.steps, None, None])

    def widened(self, variances: Floats, norms: Floats, levels: Any) -> Floats:
        if not self.widening:
            return variances
        return variances * np.log1p(levels["samples_per_direction"][:, None, None] * norms**2)


class RetiredSettings(LinearAgent):
    """A base of AdaptiveCFPO."""

    beta_w_noise: NonNegative = 0.0
    """Retired. How much is added to beta_w where transitions are random."""
    ridge_noise: NonNegative = 0.0
    """Retired. How much is added to the ridge where losses are as noisy as coin flips."""
    widening: bool = False
    """Retired. Whether the variance behind `beta` is multiplied by log(1 + N / n)."""

    ridge: float
    _randomness: Floats

    def _retired_noise(self) -> Noise:
        """The `Noise` of a new epoch, once the ridges have moved."""
        data = self.data
        dispersions = Noise.dispersions(data)
        if self.ridge_noise:
            _move_ridges(data, self.ridge + self.ridge_noise * dispersions)
        noise = Noise(data, dispersions)
        self._randomness = np.zeros(self.horizon)
        if self.beta_w_noise:
            residuals = _next_state_residuals(data.covariances.arrays, data.transitions.arrays)
            self._randomness = residuals[data.groups] / noise.levels["residual_dof"]
        return noise

    def _retired_terms(self) -> RetiredTerms | None:
        if not (self.beta_w_noise or self.widening):
            return None
        return RetiredTerms(self.beta_w_noise, self.widening, self._randomness)


def _move_ridges(data: Dataset, wanted: Floats) -> None:
    ridges = data.covariances.totals["ridge"]
    is_off = (wanted >= _RIDGE_TOLERANCE * ridges) | (ridges >= _RIDGE_TOLERANCE * wanted)
    for group in np.flatnonzero(is_off).tolist():
        data.set_ridge(wanted[group], group)


@compiled
def _next_state_residuals(covariance_arrays: Plain, transition_arrays: Plain) -> Floats:
    """For each group, the ridge objective of predicting the one-hot next state.

    The ridge is taken off for each direction in use, so that a deterministic table has 0. Over the
    degrees of freedom, this is the chance that two draws of a next state differ.
    """
    _, inverses, totals = covariance_arrays
    table = TransitionArrays(*transition_arrays)
    diagonal = inverses.shape[2] == 1
    residuals = np.zeros(len(totals))
    for group in range(len(totals) - 1):
        inverse = inverses[group]
        ridge = totals[group]["ridge"]
        count = table.counts[group]
        values = table.values[group, :count]
        columns = table.columns[group, :count]

        # The sum over next states of ||the sum of phi that led there||^2_{Lambda^-1}.
        norms = np.empty(count)
        fill_norms(values, columns, inverse, norms)
        explained = 0.0
        for edge in range(count):
            explained += norms[edge] ** 2
            # Sparse features have several edges into the same state.
            other = -1 if diagonal else table.edges[group, edge]["previous"] - 1
            while other >= 0:
                for i in range(columns.shape[1]):
                    for j in range(columns.shape[1]):
                        entry = inverse[columns[edge, i], columns[other, j]]
                        explained += 2 * values[edge, i] * entry * values[other, j]
                other = table.edges[group, other]["previous"] - 1

        effective_dim = 0.0
        for i in range(len(inverse)):
            effective_dim += 1 - ridge * inverse[i, 0 if diagonal else i]
        residuals[group] = max(totals[group]["samples"] - ridge * effective_dim - explained, 0.0)
    return residuals
