from cfpo_gym import LinearMDPEnv, SoftmaxPolicy, train
from cfpo_gym.agents.registry import agent_class
from tests.models import dense_mdp, play


def test_an_agent_that_stays_linear_never_tabulates_very_many_visited_states(monkeypatch):
    monkeypatch.setattr("cfpo_gym.toolkit.agent.linear._MANY_STATES", 70)
    env = LinearMDPEnv(dense_mdp(n_states=100), noise=True)
    agent = agent_class("cfpo-adaptive").for_env(env, seed=0, backup_states=20)
    train(agent, env, 500, seed=0)
    sizes, table = [], SoftmaxPolicy.table
    monkeypatch.setattr(
        SoftmaxPolicy, "table", lambda pi, x: sizes.append(x.shape[1]) or table(pi, x)
    )
    for seed in range(10):
        play(agent, env, seed)
    assert agent.data.most_states > 70
    assert max(sizes) < 70
