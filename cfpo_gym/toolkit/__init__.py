"""What an agent is built from. docs/tutorials/own-agent.md is the tutorial.

The names in `__all__` are a promise, and the built-in agents use no others. The folders are
private, and each imports only those below it:

    agent/       the base classes, settings and checkpoints
    policies/    policies, Q functions and planning
    regression/  the data, and the ridge regressions on them
    features/    the table of states, sets of them, episodes, and the one cache
    kernels/     the compiled loops
"""

from cfpo_gym._common.arrays import Floats, Ints
from cfpo_gym._common.checks import check_size
from cfpo_gym._common.jit import compiled
from cfpo_gym._common.spec import ProblemSpec
from cfpo_gym._io.schema import NonNegative, Number, Positive, Share, WholeNumber, one_of
from cfpo_gym.toolkit.agent.base import Agent, policy_of
from cfpo_gym.toolkit.agent.linear import LinearAgent
from cfpo_gym.toolkit.agent.mixture import MixtureAgent
from cfpo_gym.toolkit.agent.settings import BY_DEFAULTS, SearchSpace
from cfpo_gym.toolkit.features.episode import Episode
from cfpo_gym.toolkit.features.states import States
from cfpo_gym.toolkit.policies.distributions import greedy, sigmoid, softmax
from cfpo_gym.toolkit.policies.linear_q import LinearQ
from cfpo_gym.toolkit.policies.planning import (
    evaluate_policy,
    first_value,
    soft_value_iteration,
    value_iteration,
)
from cfpo_gym.toolkit.policies.policy import FunctionPolicy, GreedyPolicy, Policy, SoftmaxPolicy
from cfpo_gym.toolkit.policies.running_sum import RunningSum
from cfpo_gym.toolkit.regression.dataset import Dataset
from cfpo_gym.toolkit.regression.epoch import Epoch
from cfpo_gym.toolkit.regression.langevin import Langevin
from cfpo_gym.toolkit.regression.noise import Noise

__all__ = [
    "BY_DEFAULTS",
    "Agent",
    "Dataset",
    "Episode",
    "Epoch",
    "Floats",
    "FunctionPolicy",
    "GreedyPolicy",
    "Ints",
    "Langevin",
    "LinearAgent",
    "LinearQ",
    "MixtureAgent",
    "Noise",
    "NonNegative",
    "Number",
    "Policy",
    "Positive",
    "ProblemSpec",
    "RunningSum",
    "SearchSpace",
    "Share",
    "SoftmaxPolicy",
    "States",
    "WholeNumber",
    "check_size",
    "compiled",
    "evaluate_policy",
    "first_value",
    "greedy",
    "one_of",
    "policy_of",
    "sigmoid",
    "soft_value_iteration",
    "softmax",
    "value_iteration",
]
