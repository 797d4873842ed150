"""A list of transitions with names for ids. A pair that it leaves out is unavailable.

The command line takes it too:
cfpo-gym compare --env envs/inventory.csv --env-arg horizon=10 --env-arg start=empty
"""

from pathlib import Path

from cfpo_gym import AdaptiveCFPO, LinearMDP, LinearMDPEnv, train

mdp = LinearMDP.load(Path(__file__).with_name("inventory.csv"), horizon=10, start="empty")
env = LinearMDPEnv(mdp)
result = train(AdaptiveCFPO.for_env(env, episodes=500, seed=0), env, seed=0)

for state, action in zip(mdp.state_names, mdp.optimal_policy()[0].argmax(axis=1), strict=True):
    print(f"when {state}: {mdp.action_names[action]}")
mean_return = result.original_returns[-250:].mean()
print(f"mean return: {mean_return:.1f}; the optimum: {mdp.optimal_return():.1f}")
