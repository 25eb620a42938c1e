"""One step of backward induction on the lattice, for several values in order of priority."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....support.arrays import Floats, Ints, offsets
from ....support.compiling import kernel
from ....support.threads import in_parts
from ....support.tolerances import MARGIN
from ..wealth.choices import LANES, Arrays, Choices, Pairs
from ..wealth.lanes import add_scaled, comes_close, keep_better, store, zeros
from ..wealth.lattice import ONES, Table
from ..wealth.payoffs import Lines

_TIE = 1e-13  # two values are equal if they differ by at most this share of their size


class Tables(NamedTuple):
    """A `Table` for each value, all with the same windows. The best pairs are those of the first."""

    values: Floats
    each: list[Table]

    @classmethod
    def empty(cls, low: Ints, width: Ints, lines: Sequence[Lines]) -> "Tables":
        first = Table.empty(low, width, lines[0])
        values = np.empty((len(lines), len(first.values)))
        return cls(values, [replace(first, lines=own, values=row) for own, row in zip(lines, values, strict=True)])

    def fill(self, choices: Choices, rewards: Floats, following: "Tables", tick: Callable[[], None]) -> None:
        """`rewards` holds what each pair adds to each value."""
        table, after = self.each[0], following.each[0]
        slopes = np.array([own.lines[3] for own in following.each], float)
        source = after.first[:-1] + LANES - after.low, after.first, following.values.ravel(), slopes
        sweep = partial(
            _sweep, choices[:], rewards, source, (table.low, table.first, self.values.ravel(), table.chosen)
        )
        in_parts(sweep, offsets(table.width * choices.outcomes()), tick=tick)
        for own in self.each:
            own.draw_lines()


@kernel
def _sweep(
    choices: Arrays,
    rewards: Floats,
    following: tuple[Ints, Ints, Floats, Floats],
    table: tuple[Ints, Ints, Floats, Pairs],
    states: tuple[int, int],
) -> None:
    """The tables lie end to end in one array, since taking a row of a matrix costs more than working out a run."""
    first_pair, preferred, first_outcome, target, probability, gain = choices
    origin, next_first, next_values, slopes = following
    low, first, values, chosen = table
    count = len(slopes)
    totals, size, next_size = np.empty(count * LANES), len(values) // count, len(next_values) // count
    for state in range(states[0], states[1]):
        begin, end = first[state] + LANES, first[state + 1] - LANES
        values[begin : end + LANES] = -np.inf
        for rank in range(first_pair[state], first_pair[state + 1]):
            pair = preferred[rank]
            for at in range(begin, end, LANES):
                for k in range(count):
                    need, total, further = low[state] + at - begin, zeros(), rewards[k, pair]
                    for outcome in range(np.uint64(first_outcome[pair]), np.uint64(first_outcome[pair + 1])):
                        successor = np.uint64(target[outcome])
                        wanted = origin[successor] + need - gain[outcome]
                        found = min(max(wanted, next_first[successor]), next_first[successor + np.uint64(1)] - LANES)
                        total = add_scaled(total, probability[outcome], next_values, found + k * next_size)
                        if wanted > found:
                            further += probability[outcome] * slopes[k] * (wanted - found)
                    total = add_scaled(total, further, ONES, 0)
                    if count == 1:
                        keep_better(values, chosen, at, total, pair)
                    elif k == 0 and not comes_close(values, at, total, _TIE):
                        break
                    else:
                        store(totals, k * LANES, total)
                        for lane in range(LANES if k + 1 == count else 0):
                            j, cell = 0, at + lane
                            while j < k and abs(totals[j * LANES + lane] - values[j * size + cell]) <= _TIE * abs(
                                totals[j * LANES + lane]
                            ):
                                j += 1
                            if totals[j * LANES + lane] - values[j * size + cell] > MARGIN * abs(
                                totals[j * LANES + lane]
                            ):
                                chosen[cell] = pair
                                for j in range(count):
                                    values[j * size + cell] = totals[j * LANES + lane]
