import warnings

import gymnasium as gym
import numpy as np
import pytest

from cfpo_gym import LinearMDP
from cfpo_gym.envs import ENVIRONMENTS
from cfpo_gym.envs.adversaries import ADVERSARIES
from tests.models import uniform_policy


def revealed(env, episodes, action=0):
    env.reset(seed=0)
    for _ in range(episodes):
        for _ in range(env.unwrapped.horizon):
            info = env.step(action)[4]
        yield info["loss_weights"]
        env.reset()


@pytest.mark.parametrize("adversary", ADVERSARIES)
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_every_adversary_varies_the_losses_within_the_assumptions(name, adversary):
    env = gym.make(name, adversary=adversary)
    mdp, losses = env.unwrapped.mdp, list(revealed(env, 60))
    for theta in losses[:3] + losses[-1:]:
        LinearMDP(mdp.features, mdp.transitions, theta, check_norms=mdp.check_norms)
    assert np.ptp(losses, axis=0).max() > 0.05


def test_the_default_instance_defeats_the_uniform_policy_and_follow_the_leader():
    env = gym.make("LinearAdversarial-v0")
    mdp, losses = env.unwrapped.mdp, np.array(list(revealed(env, 1000)))
    sums = losses.cumsum(axis=0)
    leader = [
        mdp.value(mdp.optimal_policy(s - theta), theta)
        for s, theta in zip(sums, losses, strict=True)
    ]
    for k in (250, 1000):
        best = mdp.optimal_value(sums[k - 1])
        assert sum(leader[:k]) - best > 0.3 * k
        assert mdp.value(uniform_policy(mdp), sums[k - 1]) - best > 0.3 * k


def test_the_adaptive_adversary_charges_for_what_was_played():
    env = gym.make("LinearRiverSwim-v0", adversary="adaptive")
    left, right = (list(revealed(env, 3, action))[-1][0] for action in (0, 1))
    assert left[0] > right[0]
    assert right[1] > left[1]


def test_a_users_adversary_sees_the_history_and_sets_the_rewards():
    seen = []

    def adversary(mdp, history):
        seen.append((history.episode, history.actions, history.feature_sums[:, 0].tolist()))
        return np.full((2, 12), history.episode / 4)

    env = gym.make("LinearRiverSwim-v0", horizon=2, adversary=adversary).unwrapped
    list(revealed(env, 2))
    assert env.step(0)[1] == 0.5
    assert seen == [(0, [], [0, 0]), (1, [0, 0], [1, 1]), (2, [0, 0], [2, 2])]


def test_a_users_adversary_is_held_to_the_assumptions():
    env = gym.make("LinearMDP-v0", adversary=lambda mdp, history: mdp.losses + 1)
    with pytest.raises(ValueError, match=r"adversary, in episode 0: losses must lie in \[0, 1\]"):
        env.reset()


@pytest.mark.parametrize(("every", "warned"), [(1, 1), (2, 0), (100, 0)])
def test_restarting_the_adversary_in_every_episode_warns_once(every, warned):
    env = gym.make("LinearAdversarial-v0")
    with warnings.catch_warnings(record=True, action="always") as caught:
        for episode in range(30):
            env.reset(seed=None if episode % every else episode)
            for _ in range(8):
                env.step(0)
    assert ["restarts the adversary" in str(each.message) for each in caught] == [True] * warned
