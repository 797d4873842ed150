"""Sampling an action. `act` and the compiled episodes share this code, so that they agree."""

from cfpo_gym._common.arrays import Floats
from cfpo_gym._common.jit import compiled_in_order, inner_in_order


@inner_in_order
def sample(probabilities: Floats, uniform: float) -> int:
    """The outcome at which the cumulative probability passes `uniform`."""
    chosen = 0
    for outcome in range(len(probabilities)):
        if probabilities[outcome] > 0:
            chosen = outcome
            uniform -= probabilities[outcome]
            if uniform < 0:
                break
    return chosen


@compiled_in_order
def sample_row(table: Floats, step: int, state: int, uniform: float) -> int:
    """`sample` for one row of a table (H, S, A). Slicing the row in Python would be slower."""
    return sample(table[step, state], uniform)
