"""LSVI-UCB for problems that change: it forgets everything at fixed intervals.

cfpo-gym compare --env LinearChanging-v0 --agents agents/restarting_lsvi_ucb.py:RestartingLSVI

In the style of LSVI-UCB-Restart (Zhou, Chen, Varshney and Jagmohan), which works out the interval
from a known bound on the total change. Here it is a setting.
"""

from cfpo_gym import LSVIUCB, Dataset


class RestartingLSVI(LSVIUCB):
    """After every `window` episodes it starts afresh."""

    window: int = 1000

    def learn(self, episode):
        super().learn(episode)
        if self.data.episodes >= self.window:
            self.data = Dataset(self.declared, self.ridge, self.share_steps)
            self.set_up()
