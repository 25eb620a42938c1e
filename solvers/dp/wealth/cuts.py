"""Narrowing the windows to the needs whose fate is not yet decided, but for a negligible chance.

V is monotone in the need, so a bisection finds where each pair's value leaves its lines, before the table is filled.
Each step then moves V by a known small amount, and those amounts add up to the most by which the result is off.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....support import Floats, Ints, in_parts, kernel
from ....support.tolerances import EXACT_SHARE
from .choices import LANES, Choices
from .lattice import Table
from .payoffs import Lines

_PARTS = 64  # a bisection stops within this part of a window
_PROBES = 200  # multiply-adds that the bisections cost for each outcome, whose values are far apart in memory
_NOISE = 4e-15  # of a value on a line: what sums of probabilities leave


class Cut(NamedTuple):
    """The answer hinges on a chance of about `tail`, and may be off by this `share` of it. (0, 0) cuts nothing."""

    share: float = 0.0
    tail: float = 0.0

    @property
    def chance(self) -> float:
        return self.share * self.tail

    def margins(self, score: Floats | float, miss: float) -> tuple[Floats, Floats]:
        """What to take off the expected score of a step for a guarantee, and to add for a bound; 0 if that is noise.

        The guarantee has room for the chance that the evaluation of the policy neglects too.
        """
        counts = 1.01 * (self.share > EXACT_SHARE)
        small, large = (
            counts * self.chance + 0 * np.abs(score),
            counts * self.share * np.maximum(self.tail, np.abs(score)),
        )
        return (3 * small, large) if miss else (large + 2 * small, small)


def narrowed(
    choices: Choices, following: Table, lines: Lines, low: Ints, high: Ints, allowances: tuple[float, float, float]
) -> tuple[Ints, Ints]:
    """For each pair, the part of the needs from `low` to `high` at which its value is not close to its `lines`.

    The allowances are what counts as close below and above, and a relative part to add to the latter.
    """
    source = following.first[:-1] + LANES - following.low, following.first, following.values, following.lines[3]
    least, most = low.copy(), high.copy()
    in_parts(partial(_narrow, choices[2:], source, lines, least, most, allowances), choices.first_outcome, _PROBES)
    return least, most


@kernel
def _narrow(
    outcomes: tuple[Ints, Ints, Floats, Ints],
    following: tuple[Ints, Ints, Floats, float],
    lines: Lines,
    least: Ints,
    most: Ints,
    allowances: tuple[float, float, float],
    pairs: tuple[int, int],
) -> None:
    (first_outcome, target, probability, gain), (origin, first, values, slope) = outcomes, following
    for pair in range(pairs[0], pairs[1]):
        for side in range(2):
            begin, end = least[pair], most[pair] + 1
            while end - begin > max(most[pair] - least[pair], 0) // _PARTS:
                need, value = (begin + end) // 2, 0.0
                for outcome in range(first_outcome[pair], first_outcome[pair + 1]):
                    wanted = origin[target[outcome]] + need - gain[outcome]
                    found = min(max(wanted, first[target[outcome]]), first[target[outcome] + 1] - 1)
                    value += probability[outcome] * (values[found] + slope * max(wanted - found, 0))
                level, fall = (lines[2][pair], lines[3] * need) if side else (lines[0][pair], 0.0)
                room = allowances[side] + (_NOISE + side * allowances[2]) * (abs(level) + abs(fall))
                begin, end = (need + 1, end) if (abs(value - level - fall) <= room) != side else (begin, need)
            least[pair], most[pair] = (least[pair], end - 1) if side else (begin, most[pair])
