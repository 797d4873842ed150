"""Stable-Baselines3's PPO on the same features, in two ways. Needs the ppo extra."""

import gymnasium as gym
import stable_baselines3
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from cfpo_gym import PPO, FeatureObservation, train

# As one of our agents, which gives its exact regret.
env = gym.make("LinearMDP-v0")
result = train(PPO.for_env(env, episodes=500, seed=0), env, seed=0)
print(result)

# Or on its own, as any Stable-Baselines3 algorithm would run.
observed = Monitor(FeatureObservation(env))
model = stable_baselines3.PPO("MlpPolicy", observed, gamma=1, n_steps=256, seed=0).learn(4000)
mean_return, _ = evaluate_policy(model, observed, n_eval_episodes=200)
print(f"mean return: {mean_return:.2f}")
