"""Value-targeted regression, by which an agent learns the weights of a linear mixture MDP."""

import operator
from typing import Any, Self

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.spec import Mixture, ProblemSpec
from cfpo_gym.toolkit.features.stored import checked
from cfpo_gym.toolkit.kernels.value_targeted import add_sample, inverted, means_and_widths


def mixture_of(declared: ProblemSpec, who: str) -> Mixture:
    """The declared mixture. An error says that `who` needs it."""
    if declared.mixture is None:
        raise ValueError(
            f"{who} needs the basis of a linear mixture MDP, and this environment declares no "
            "mixture_basis; use LinearMixtureEnv or LinearMixture-v0, with their own features"
        )
    basis = declared.mixture.basis
    n_states = declared.feature_dim // declared.n_actions
    if basis.shape[1:] != (n_states, declared.n_actions, n_states):
        raise ValueError(
            f"mixture_basis has shape {basis.shape}, but {declared.feature_dim} one-hot features "
            f"need (d, {n_states}, {declared.n_actions}, {n_states})"
        )
    return declared.mixture


class ValueRegression:
    """Ridge regression of V(s') on x = basis(s, a, .) V, whose solution estimates the weights.

    Each sample may have another value function V. They all estimate the same weights theta, since
    the mean of V(s') is x^T theta.

    Args:
        declared: what the environment declares.
        ridge: the Gram matrix M starts as ridge I.
    """

    def __init__(self, declared: ProblemSpec, ridge: float) -> None:
        self._mixture = mixture_of(declared, "value-targeted regression")
        dim = len(self._mixture.basis)
        self._gram = float(ridge) * np.eye(dim)
        self._sums = np.zeros(dim)
        self._inverse = inverted(self._gram)

    @property
    def weights(self) -> Floats:
        """The estimate of theta, (d,)."""
        return self._inverse @ self._sums

    def add(
        self, values: Floats, state: int, action: int, next_state: int, weight: float = 1.0
    ) -> None:
        """Add one transition.

        Args:
            values: V, (S,).
            state: where the transition began.
            action: what was played there.
            next_state: where it led.
            weight: how much the sample counts.
        """
        values = self._checked(values)
        features = self._mixture.basis[:, operator.index(state), operator.index(action)].dot(values)
        target = values.item(next_state)
        self._inverse = add_sample(features, target, float(weight), self._gram, self._sums)

    def predict(self, values: Floats, pair: tuple[int, int] | None = None) -> tuple[Floats, Floats]:
        """The estimated mean of V(s'), and its uncertainty ||x||_{M^-1}. Each is (S, A).

        Args:
            values: V, (S,).
            pair: a state and an action, to get only their two numbers.
        """
        values = self._checked(values)
        basis = self._mixture.basis
        if pair is None:
            features = self._mixture.matrix @ values
            shape = basis.shape[1:3]
        else:
            features = basis[:, pair[0], pair[1]].dot(values)
            shape = ()
        means, widths = means_and_widths(
            features.reshape(len(basis), -1), self._inverse, self._sums
        )
        return means.reshape(shape), widths.reshape(shape)

    def state(self) -> dict[str, Any]:
        """The data that a checkpoint stores."""
        return {"gram": self._gram, "sums": self._sums}

    @classmethod
    def restored(cls, state: dict[str, Any], declared: ProblemSpec) -> Self:
        """The regression that `state` came from, for what was `declared`."""
        regression = cls(declared, ridge=1.0)
        regression._gram = checked(state, "gram", regression._gram.shape)
        regression._sums = checked(state, "sums", regression._sums.shape)
        regression._inverse = inverted(regression._gram)
        return regression

    def _checked(self, values: Floats) -> Floats:
        array = np.asarray(values, np.float64)
        wanted = self._mixture.basis.shape[3:]
        if array.shape != wanted:
            raise ValueError(f"values has shape {array.shape}, but must be (S,) = {wanted}")
        return array
