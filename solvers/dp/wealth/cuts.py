"""Narrowing the windows to the needs whose fate is not yet decided, but for a negligible chance.

V is monotone in the need, so a bisection finds where each pair's value leaves its lines, before the table is filled.
Each step then moves V by a known small amount. Neither a mean nor a maximum enlarges an error, so those amounts add
up to the most by which the result is off.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....support import Floats, Ints, in_parts, kernel
from ....support.tolerances import EXACT_SHARE, MARGIN
from .choices import Arrays, Choices
from .lattice import Source, Table, expected_value
from .payoffs import Lines

_PARTS = 64  # a bisection stops within this part of a window
_PROBES = 200  # multiply-adds that the bisections cost for each outcome, whose values are far apart in memory
_COMPOUNDING = 1.01  # the relative errors of the steps multiply, which comes to a little more than their sum


class Cut(NamedTuple):
    """The answer hinges on a chance of about `tail`, and may be off by this `share` of it. (0, 0) cuts nothing."""

    share: float = 0.0
    tail: float = 0.0

    @property
    def chance(self) -> float:
        return self.share * self.tail

    def margins(self, score: Floats | float, miss: float) -> tuple[Floats, Floats]:
        """What to take off the expected score of a step for a guarantee, and to add for a bound; 0 if that is noise.

        The score is the chance of the small tail, or its negative. Where a cut takes that tail for empty, the score
        is off by at most `chance`. Where it takes it for certain, the score is off by at most its `share`.
        """
        factor = _COMPOUNDING if self.share > EXACT_SHARE else 0.0
        absolute = np.full(np.shape(score), factor * self.chance)
        relative = factor * self.share * np.maximum(self.tail, np.abs(score))
        # Counting a need as met flatters the policy, and counting it as missed hides what a better one might do.
        # The guarantee also has room for twice the chance, which the evaluation of the policy may neglect.
        if miss:
            return 3 * absolute, relative
        return relative + 2 * absolute, absolute


class Allowances(NamedTuple):
    """How close to its line below, or above, a value must be for the line to stand for it in one step.

    `above_share` adds a share of the size of the line above.
    """

    below: float
    above: float
    above_share: float = 0.0


def narrowed(
    choices: Choices, following: Table, lines: Lines, low: Ints, high: Ints, allowances: Allowances
) -> tuple[Ints, Ints]:
    """For each pair, the part of the needs from `low` to `high` at which its value is not close to its `lines`.

    The line below must be flat.
    """
    least, most = low.copy(), high.copy()
    narrow = partial(
        _narrow, choices.arrays, following.source, lines.below, lines.above, lines.above_slope, *allowances, least, most
    )
    in_parts(narrow, choices.first_outcome, _PROBES)
    return least, most


@kernel
def _narrow(
    choices: Arrays,
    following: Source,
    below: Floats,
    above: Floats,
    above_slope: float,
    allowed_below: float,
    allowed_above: float,
    above_share: float,
    least: Ints,
    most: Ints,
    pairs: tuple[int, int],
) -> None:
    """Each bisection may stop early, since it cuts only up to a need that it has seen to be close to the line."""
    first_pair, end_pair = pairs
    for pair in range(first_pair, end_pair):
        # Every need before `begin` is close to the line below.
        begin, end = least[pair], most[pair] + 1
        close_enough = max(most[pair] - least[pair], 0) // _PARTS
        while end - begin > close_enough:
            need = (begin + end) // 2
            distance = abs(expected_value(choices, following, pair, need) - below[pair])
            if distance <= allowed_below + MARGIN * abs(below[pair]):
                begin = need + 1
            else:
                end = need
        least[pair] = begin

        # Every need from `end` on is close to the line above.
        end = most[pair] + 1
        close_enough = max(most[pair] - least[pair], 0) // _PARTS
        while end - begin > close_enough:
            need = (begin + end) // 2
            fall = above_slope * need
            distance = abs(expected_value(choices, following, pair, need) - above[pair] - fall)
            if distance <= allowed_above + (MARGIN + above_share) * (abs(above[pair]) + abs(fall)):
                end = need
            else:
                begin = need + 1
        most[pair] = end - 1
