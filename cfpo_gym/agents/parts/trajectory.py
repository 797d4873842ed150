"""One episode, as the agent saw it."""

import numpy as np

from cfpo_gym.agents.parts.part import Part
from cfpo_gym.arrays import Floats
from cfpo_gym.checks import check_size
from cfpo_gym.declared import Declared
from cfpo_gym.jit import compiled


class Trajectory(Part):
    """A buffer that each episode fills anew.

    Attributes:
        features: (H, A, d), of the state at each step.
        actions, losses: (H,).
        length: the steps observed so far.
        truncated: whether the episode was cut short in a state that is not terminal. That
            state's features are at index `length`.
        loss_weights: theta^k, (H, d), under full-information feedback.
    """

    def __init__(self, declared: Declared) -> None:
        shape = (declared.horizon, declared.n_actions, declared.feature_dim)
        check_size("one episode's features", shape)
        self.features = np.zeros(shape)
        self.actions = np.zeros(declared.horizon, np.int64)
        self.losses = np.zeros(declared.horizon)
        self.loss_weights = np.zeros((declared.horizon, declared.feature_dim))
        self.length = 0
        self.truncated = False


@compiled
def record(buffer: Floats, step: int, features: Floats) -> float:
    """Copy features (A, d) into the buffer, and return their largest squared norm.

    If that is not finite, or the step is past the buffer's end, nothing is copied.
    """
    longest = 0.0
    for action in range(features.shape[0]):
        squared = 0.0
        for i in range(features.shape[1]):
            squared += features[action, i] ** 2
        if not squared < np.inf:
            return np.inf
        longest = max(longest, squared)
    if step < len(buffer):
        for action in range(features.shape[0]):
            for i in range(features.shape[1]):
                buffer[step, action, i] = features[action, i]
    return longest


@compiled
def sample(probabilities: Floats, uniform: float) -> int:
    """The action at which the cumulative probability passes `uniform`."""
    chosen = 0
    for action in range(len(probabilities)):
        if probabilities[action] > 0:
            chosen = action
            uniform -= probabilities[action]
            if uniform < 0:
                break
    return chosen
