"""An instance typed by hand, saved in the compact format, and played from that file.

The command line takes either file: cfpo-gym compare --env envs/machine.json
"""

import tempfile
from pathlib import Path

import gymnasium as gym

from cfpo_gym import AdaptiveCFPO, LinearMDP, train

mdp = LinearMDP.load(Path(__file__).with_name("machine.json"))
with tempfile.TemporaryDirectory() as folder:
    mdp.save(Path(folder, "machine.npz"))
    env = gym.make("LinearMDP-v0", mdp=Path(folder, "machine.npz"))
result = train(AdaptiveCFPO.for_env(env, episodes=1000, seed=0), env, seed=0)

mean_return = result.original_returns[-500:].mean()
print(f"mean return: {mean_return:.1f}; the optimum: {mdp.optimal_return():.1f}")
