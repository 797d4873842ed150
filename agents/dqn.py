"""Stable-Baselines3's DQN in its own loop, as an agent for a study. Needs the ppo extra.

cfpo-gym compare --agents agents/dqn.py:dqn,lsvi-ucb --episodes 500 --seeds 3
"""

from stable_baselines3 import DQN

from cfpo_gym import FeatureObservation, own_loop


@own_loop
def dqn(env, episodes, seed, learning_rate=1e-3):
    steps = episodes * env.get_wrapper_attr("horizon")
    settings = {"learning_rate": learning_rate, "target_update_interval": 250, "gamma": 1}
    model = DQN("MlpPolicy", FeatureObservation(env), buffer_size=steps, seed=seed, **settings)
    model.learn(steps)
