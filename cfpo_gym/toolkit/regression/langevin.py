"""Langevin Monte Carlo on a ridge regression, with all its iterations as one Gaussian draw."""

import math

import numpy as np

from cfpo_gym._common.arrays import Floats
from cfpo_gym.toolkit.regression.dataset import Dataset


class Langevin:
    """Repeats w <- w - alpha Lambda (w - solution) + sigma sqrt(alpha) N(0, I), at each step.

    With G = I - alpha Lambda, J iterations give the mean solution + G^J (w - solution) and the
    covariance sigma^2 (I - G^2J) (Lambda (I + G))^-1. The noise is drawn when this is made.

    Paper: Ishfaq et al. (2024), <https://arxiv.org/abs/2305.18246>.

    Args:
        data: the `Dataset`, as it now stands.
        rng: the generator.
        sigma: the root of the temperature.
        step_size: alpha times Lambda's largest eigenvalue, above 0 and at most 1.
        mixing: J over Lambda's condition number. J is rounded up.
        iterations: J itself, in place of `mixing`.
        chains: how many independent w there are at each step.
    """

    def __init__(
        self,
        data: Dataset,
        rng: np.random.Generator,
        sigma: float,
        step_size: float = 0.5,
        mixing: float = 10.0,
        iterations: int | None = None,
        chains: int = 1,
    ) -> None:
        duration = mixing if iterations is None else iterations
        if not (0 < step_size <= 1 and 0 < duration < math.inf):
            raise ValueError("step_size must be in (0, 1], and mixing or iterations above 0")
        gram = data.covariances.gram
        self._groups = data.groups.tolist()
        self._diagonal = data.covariances.is_diagonal

        # In Lambda's eigenbasis, each direction is a chain of its own.
        eigenvalues, basis = (gram[..., 0], None) if self._diagonal else np.linalg.eigh(gram)
        eigenvalues = np.maximum(eigenvalues, data.covariances.ridges[:, None])
        relative = eigenvalues / eigenvalues.max(axis=1, keepdims=True)
        count = iterations or np.ceil(mixing / relative.min(axis=1, keepdims=True) - 1e-6).clip(1)
        shrinkage = 1 - step_size * relative  # G
        decay = shrinkage**count  # G^J
        deviation = sigma * np.sqrt((1 - decay**2) / (eigenvalues * (1 + shrinkage)))

        draws = rng.standard_normal((len(self._groups), chains, data.dim))
        if basis is None:
            self._decay = decay
            self._noise = draws * deviation[data.groups, None]
        else:
            back = basis.transpose(0, 2, 1)
            self._decay = basis * decay[:, None] @ back
            self._noise = draws @ (basis * deviation[:, None] @ back)[data.groups]

    def move(self, step: int, w: Floats, solution: Floats) -> Floats:
        """Where a step's chains end, (chains, d).

        Args:
            step: the step.
            w: where they start, (chains, d).
            solution: that of the step's regression, (d,).
        """
        decay = self._decay[self._groups[step]]
        offset = w - solution
        remaining = offset * decay if self._diagonal else offset.dot(decay)
        return solution + self._noise[step] + remaining
