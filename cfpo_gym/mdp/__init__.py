"""The model and its exact maths."""

from cfpo_gym.mdp.contraction import ContractedMDP
from cfpo_gym.mdp.model import LinearMDP

__all__ = ["ContractedMDP", "LinearMDP"]
