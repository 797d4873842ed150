"""Agents of a user's own, which several tests use."""

import collections
import runpy
from typing import ClassVar

import numpy as np

from cfpo_gym import LinearAgent, softmax
from tests.models import (
    ROOT,
)

FILES = {"MyLSVI": ROOT / "agents/my_lsvi_ucb.py", "MyCFPO": ROOT / "agents/my_cfpo.py"}
MyLSVI, MyCFPO = (runpy.run_path(str(file))[name] for name, file in FILES.items())


class Hoarder(MyCFPO):
    anneal: "float" = 0.99
    mode: str = "plain"
    limit: ClassVar[int] = 3
    eta = 7.0

    def learn(self, episode):
        super().learn(episode)
        self.eta *= self.anneal
        self.kept = {
            (0, 1): [episode, self.data[0].frozen(), np.float32(2), None, float("inf")],
            "same": self.summed_w,
            "recent": collections.deque([{1, 2}], maxlen=4),
        }


class Gatherer(LinearAgent):
    ridge: float = 0.3

    def learn(self, episode):
        self.data.add(episode, weights=0.5 + episode.actions)

    def policy(self, step, phi):
        return softmax(0 * phi[..., 0])
