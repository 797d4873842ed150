"""LinearStreaming-v0."""

from typing import Any

import numpy as np

from cfpo_gym._common.checks import check_size, number_between, whole_number
from cfpo_gym.envs.base import LinearMDPEnv, instance_rng
from cfpo_gym.mdp import LinearMDP

_FAST = 0
_SLOW = 1


class StreamingEnv(LinearMDPEnv):
    """Keep a video's buffer from running empty, with a limit on the use of a fast connection.

    In each step a packet may arrive, and one may be played. The fast service delivers with a
    probability that the instance draws from [0.5, 0.9], and the slow one with 1 less that. Playback
    takes a packet with a probability from [0.1, 0.4]. The buffer starts empty.

    The problem is from the experiments of Kitamura et al. (2025), on episode-wise safety.

    Spaces:
        The observation is (step, packets in the buffer). Action 0 is fast, and 1 is slow.

    Rewards:
        1 if the buffer is not empty. `info["cost"]` is 1 for the fast service, and else 0.

    Arguments:
        buffer: how many packets fit.
        horizon: H, the steps in an episode.
        fast_share: the greatest share of the steps that may be fast, on average.
        All others are those of `LinearMDPEnv`.
    """

    def __init__(
        self,
        buffer: int = 5,
        horizon: int = 4,
        fast_share: float = 0.4,
        instance_seed: int = 0,
        **options: Any,
    ) -> None:
        buffer = whole_number("buffer", buffer)
        horizon = whole_number("horizon", horizon)
        limit = horizon * number_between("fast_share", fast_share, 0, 1)
        check_size("the transitions", (buffer + 1, 2, buffer + 1), "buffer")
        rng = instance_rng(instance_seed)
        fast = rng.uniform(0.5, 0.9)
        playback = rng.uniform(0.1, 0.4)

        levels = np.arange(buffer + 1)
        transitions = np.zeros((buffer + 1, 2, buffer + 1))
        for action, arrival in ((_FAST, fast), (_SLOW, 1 - fast)):
            up = arrival * (1 - playback)
            down = (1 - arrival) * playback
            for change, probability in ((1, up), (-1, down), (0, 1 - up - down)):
                transitions[levels, action, (levels + change).clip(0, buffer)] += probability
        mdp = LinearMDP.from_tabular(
            transitions,
            np.outer(levels > 0, [1.0, 1.0]),
            horizon,
            axes="state,action,next",
            costs=np.outer(np.ones(buffer + 1), np.arange(2) == _FAST),
            cost_limit=limit,
        )
        super().__init__(mdp, instance_seed=instance_seed, **options)
