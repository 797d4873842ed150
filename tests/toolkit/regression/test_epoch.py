import numpy as np

from cfpo_gym import (
    Epoch,
    LinearMDPEnv,
    train,
)
from tests.agents import literal
from tests.models import (
    dense_mdp,
    make_env,
    play,
)
from tests.own_agents import Gatherer


def test_an_epoch_keeps_its_norms_and_ends_when_a_determinant_doubles():
    env = make_env()
    agent = Gatherer.for_env(env, seed=0)
    train(agent, env, 20, seed=0)
    epoch, before = Epoch(agent.data), [agent.data[step].log_det for step in range(3)]
    norms, seen = agent.data[1].norms(env.mdp.features), []
    for _ in range(30):
        play(agent, env)
        doubled = [agent.data[step].log_det - before[step] >= np.log(2) for step in range(3)]
        assert (epoch.is_over(agent.data), epoch.doubled(agent.data).tolist()) == (
            any(doubled),
            doubled,
        )
        seen.append(any(doubled))
    assert set(seen) == {False, True}
    assert np.array_equal(epoch[1].norms(env.mdp.features), norms)


def test_an_epochs_norms_of_wide_features_are_those_of_the_history():
    env = LinearMDPEnv(dense_mdp(dim=130), noise=True)
    agent = Gatherer.for_env(env, seed=0)
    train(agent, env, 12, seed=0)
    data = agent.data
    expected = literal.norms(np.array(data[1].phi), data[1].gram)
    np.testing.assert_allclose(Epoch(data).norms(data.states)[1, : len(expected)], expected)
