"""Acting from a table over the visited states."""

from cfpo_gym.agents.parts.states import UNKNOWN, find
from cfpo_gym.agents.parts.trajectory import sample
from cfpo_gym.arrays import Floats, Ints
from cfpo_gym.jit import compiled


@compiled
def sample_if_visited(
    values: Floats,
    columns: Ints,
    slots: Ints,
    table: Floats,
    features: Floats,
    step: int,
    uniform: float,
) -> int:
    """An action for the state with `features[step]`, or UNKNOWN if the table has no row for it."""
    if table.shape[1] == 0:
        return UNKNOWN
    state = find(values, columns, slots, step, features[step])[0]
    return UNKNOWN if state == UNKNOWN else sample(table[step, state], uniform)
