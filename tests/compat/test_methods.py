import numpy as np
import pytest

from cfpo_gym import CFPO, LSVIUCB, Episode, load_agent, train
from cfpo_gym.agents.registry import agent_class
from tests.agent_names import IN_RELEASE_0_2
from tests.models import make_env


def test_a_subclass_may_still_plan_through_pi():
    class Copied(LSVIUCB):
        def learn(self, episode):
            self.data.add(episode)
            self.pi.plan(self.data.mean_losses())

    env = make_env()
    agents = [cls.for_env(env, seed=0) for cls in (Copied, LSVIUCB)]
    np.testing.assert_equal(*(train(agent, env, 20, seed=0).regret for agent in agents))
    assert agents[0].pi.weights is agents[0].q_weights
    with pytest.raises(AttributeError):  # and not ignored
        agents[0].pi.beta = 3


def test_a_subclass_may_still_carry_pi_into_a_new_epoch():
    class NoReset(CFPO):
        def start_epoch(self, epoch):
            kept = self.pi.state() if self.epochs else None
            super().start_epoch(epoch)
            if kept:
                self.pi.restore(kept)

    env = make_env()
    agent = NoReset.for_env(env, seed=0)
    train(agent, env, 20, seed=0)
    assert (agent.epochs > 3, agent.pi.count) == (True, 20)


def test_an_override_that_is_no_longer_called_is_named():
    own = type("Own", (LSVIUCB,), {"draw_action": lambda *_: 0})
    with pytest.warns(UserWarning, match=r"does not call Own\.draw_action"):
        own.for_env(make_env())


@pytest.mark.parametrize("name", IN_RELEASE_0_2)
def test_a_subclass_of_a_built_in_agent_still_saves_whatever_it_holds(name, tmp_path):
    class Logging(agent_class(name)):
        def set_up(self):
            super().set_up()
            self.write = print

    with pytest.warns(UserWarning, match=r"Logging\.write .* was left out"):
        Logging.for_env(make_env()).save(tmp_path / "agent.npz")
    assert load_agent(tmp_path / "agent.npz", Logging).write is print


@pytest.mark.parametrize("edit", ["e.losses = [1, 0]", "e.losses[0] = 1", "e.losses += [1, 0]"])
def test_an_edit_to_an_episode_works_with_a_warning(edit):
    episode = Episode(np.ones((2, 1, 1)), [0, 0], [0, 0])
    with pytest.warns(UserWarning, match="an Episode is read-only"):
        exec(edit, {"e": episode})
    assert episode.losses.tolist() == [1, 0]
