"""The registered agents, by what they need of an environment."""

from cfpo_gym.agents.registry import AGENTS

ON_MIXTURES = ["ucrl-vtr", "oppo", "powers"]
ON_FEATURES = [name for name in AGENTS if name not in ON_MIXTURES]
