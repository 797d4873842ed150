"""Whether an instance fits, computed from its settings before anything is built."""

from cfpo_gym._common.checks import check_size
from cfpo_gym._common.memory import check_memory, for_least_squares
from cfpo_gym.mdp.shapes import checked_horizon


def check_sizes(n_states: int, n_actions: int, dim: int, horizon: int, lower: str) -> None:
    """For dense features, and other dynamics at each step. An error says to reduce `lower`."""
    features = (n_states, n_actions, dim)
    transitions = (horizon, dim, n_states)
    check_size("features", features, lower)
    check_size("transitions", transitions, lower)
    check_table(n_states, n_actions, horizon, lower)
    model = n_states * dim * (n_actions + horizon)
    check_memory("the model", 3 * model, lower)
    if for_least_squares.get():
        check_size("an agent's covariances", (horizon, dim, dim), lower)
        first_states = horizon * n_actions * dim * min(n_states + 2, 8)
        check_memory("the model and an agent", model + 4 * horizon * dim**2 + first_states, lower)


def check_table(n_states: int, n_actions: int, horizon: int, lower: str, entries: int = 0) -> None:
    """For one-hot features, with this many `entries` in the transitions as they are built."""
    check_size("transitions", (entries,), lower)
    check_size("a policy", (checked_horizon(horizon), n_states, n_actions), lower)
    tables = 10 if for_least_squares.get() else 2
    check_memory("the model's tables", 2 * entries + tables * horizon * n_states * n_actions, lower)
