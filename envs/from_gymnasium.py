"""Exact regret on one of Gymnasium's own environments."""

import gymnasium as gym

from cfpo_gym import AdaptiveCFPO, LinearMDP, train

mdp = LinearMDP.from_gymnasium(gym.make("FrozenLake-v1"), horizon=20)
env = gym.make("LinearMDP-v0", mdp=mdp)
result = train(AdaptiveCFPO.for_env(env, episodes=3000, seed=0), env, seed=0)

print(f"the best chance of reaching the goal: {mdp.optimal_return():.6f}")
print(result)
