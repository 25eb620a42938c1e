"""The fixed point of a discounted step, found by repeating that step.

This is the quickest solver for a chain that mixes quickly, and the only one for a step that is not linear. It gives up
as soon as it gains slowly, so that another can take over.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....support import Floats

MOST_SWEEPS = 200
"""Enough to come down to rounding, at the slowest pace that is not given up on."""

_LEAST_GAIN = 4  # the factor by which the spread of the changes must fall between two looks at it


class Swept(NamedTuple):
    """The values after the last sweep, and whether they are the fixed point."""

    values: Floats
    converged: bool


def fixed_point(
    step: Callable[[Floats], Floats],
    values: Floats,
    *,
    rate: float,
    is_close: Callable[[Floats, Any, Any], bool],
    patience: int,
    most_sweeps: int = MOST_SWEEPS,
) -> Swept:
    """Repeat the step from these values. If they have rows, each row is a problem of its own.

    Args:
        step: One sweep over all states.
        values: Where to begin.
        rate: The share of a constant, added to all values, that the step passes on; 0 if there is no one such share.
        is_close: Whether to stop, given the new values, and the least and the greatest change that led to them.
        patience: The sweeps between two looks at the progress.
        most_sweeps: The sweeps after which to stop in any case.
    """
    to_come = rate / (1 - rate)
    has_rows = values.ndim > 1  # without, the changes are plain numbers, which are quicker to work with
    earlier_spread = np.inf
    for sweep in range(most_sweeps):
        following = step(values)
        change = following - values
        least = change.min(axis=-1, keepdims=has_rows)
        greatest = change.max(axis=-1, keepdims=has_rows)
        # All later changes add up to between `to_come` times the least and the greatest of these (MacQueen 1966).
        # Taking the middle at once leaves an error that fades as fast as the chain mixes, whatever the discount.
        values = following + to_come * (least + greatest) / 2
        if is_close(values, least, greatest):
            return Swept(values, True)
        if sweep % patience == 0:
            spread = (greatest - least).max()
            if spread >= earlier_spread / _LEAST_GAIN:
                break
            earlier_spread = spread
    return Swept(values, False)
