"""One step of functional backward induction on the whole lattice (Gilbert, Weng and Xu 2016, Algorithm 2).

For a state s and a *need* x, the steps still to be earned,

    V_t(s, x) = max_a [c(s, a) + Σ P(s', r | s, a) V_(t+1)(s', x − r)],

and at the end V is the payoff. The reward c is for the means that an objective may weigh beside that payoff. V never
rises with the need. It is stored only inside each state's window of needs. Below the window the need is surely met,
and above it never, so that V is a straight line there.

There may be several objectives, each with a V. A later one only decides among the pairs that tie in those before it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ....support import Floats, Ints, in_parts, kernel, offsets
from ....support.arrays import Scratch, owners
from ....support.tolerances import MARGIN, STEP_TIE
from .choices import LANES, Arrays, Choices, Pairs
from .lanes import add_scaled, choose, comes_close, exceeds, keep_better, store, zeros
from .payoffs import UNLIMITED, Lines

_BLOCK = 512  # needs that a pair may skip at once
_TILE = 1024  # needs of every state at a time, so that what one state reads is still in the cache for the next
_ONES = np.ones(LANES)

Source = tuple[Ints, Ints, Floats, Floats, Floats]
"""A table as kernels read it: the cell that each state's need 0 would have, where each row begins, the values of
all objectives end to end, and each objective's slope below the windows and above them.

The values are one flat array, since taking a row of a matrix costs more than working out a run of needs.
"""


class Rows(NamedTuple):
    """Each state's window, as its least need and its number of needs; and each objective's lines outside it."""

    low: Ints
    width: Ints
    lines: Sequence[Lines]


@dataclass(frozen=True, eq=False)
class Table:
    """V(s, ·) at one time, and the best pairs. Each state's row is its window, with LANES more needs at both ends.

    So a run of LANES needs either lies within a row, or on one of the `lines`, where the end of the row stands for it.

    Attributes:
        first: The cell at which each state's row begins.
        values: V by objective and cell.
        chosen: The best pair of each cell.
    """

    low: Ints
    width: Ints
    lines: Sequence[Lines]
    first: Ints
    values: Floats
    chosen: Pairs

    @classmethod
    def empty(cls, rows: Rows, value_room: Scratch | None = None, pair_room: Scratch | None = None) -> Self:
        first = offsets(rows.width + 2 * LANES)
        cells = int(first[-1])
        objectives = len(rows.lines)
        values = np.empty(objectives * cells) if value_room is None else value_room.take(objectives * cells)
        chosen = np.empty(cells, np.int32) if pair_room is None else pair_room.take(cells)
        return cls(rows.low, rows.width, rows.lines, first, values.reshape(objectives, cells), chosen)

    @classmethod
    def of_lines(cls, low: Ints, lines: Lines) -> Self:
        """A table without windows, which changes from one line to the other at the need `low`."""
        table = cls.empty(Rows(low, np.zeros_like(low), [lines]))
        table.draw_lines()
        return table

    def copy(self) -> Self:
        return replace(self, values=self.values.copy(), chosen=self.chosen.copy())

    def cells(self) -> tuple[Ints, Ints]:
        """The state and the need of each cell."""
        state = owners(self.first)
        return state, np.arange(len(state)) - self._origin[state]

    @property
    def spans(self) -> tuple[Ints, Ints]:
        """The cells at which each window begins and ends."""
        return self.first[:-1] + LANES, self.first[1:] - LANES

    @property
    def source(self) -> Source:
        below_slopes = np.array([lines.below_slope for lines in self.lines], float)
        above_slopes = np.array([lines.above_slope for lines in self.lines], float)
        return self._origin, self.first, self.values.ravel(), below_slopes, above_slopes

    def steps(self, state: int) -> tuple[Ints, Floats]:
        """The needs in a state's window, and the first objective's V there."""
        values = self.values[0, self.first[state] + LANES : self.first[state + 1] - LANES]
        return self.low[state] + np.arange(len(values)), values

    def at(self, state: Ints | int, need: Ints, objective: int = 0) -> Floats:
        """The value V at these states and needs, within the windows or on the lines."""
        begin, end = self.first[state], self.first[state + 1]
        wanted = begin + LANES + need - self.low[state]
        found = np.clip(wanted, begin, end - 1)
        lines = self.lines[objective]
        slope = np.where(wanted < found, lines.below_slope, lines.above_slope)
        return self.values[objective, found] + slope * (wanted - found)

    def fill(
        self,
        choices: Choices,
        following: "Table",
        tick: Callable[[], None],
        rewards: Floats | None = None,
        limits: tuple[float, float] = UNLIMITED,
        keeps_pairs: bool = True,
    ) -> None:
        """Work out V from the V of one step later.

        `rewards` is c, by objective and pair. Inside the windows, the first objective is kept within the `limits`.
        Unless it `keeps_pairs`, the best pairs are not to be read.
        """
        if rewards is None and len(self.lines) > 1:
            rewards = np.zeros((len(self.lines), len(choices.preferred)))
        table = self.low, self.first, self.values.ravel(), self.chosen
        sweep = partial(_sweep, choices.arrays, rewards, following.source, table, limits, keeps_pairs)
        in_parts(sweep, offsets(self.width * choices.outcomes()), tick=tick)
        self.draw_lines()

    def draw_lines(self) -> None:
        """Fill in the ends of each row."""
        for objective, lines in enumerate(self.lines):
            _draw_ends(self.low, self.first, *lines, self.values[objective])

    @property
    def _origin(self) -> Ints:
        return self.first[:-1] + LANES - self.low


@kernel
def _sweep(
    choices: Arrays,
    rewards: Floats | None,
    following: Source,
    table: tuple[Ints, Ints, Floats, Pairs],
    limits: tuple[float, float],
    keeps_pairs: bool,
    states: tuple[int, int],
) -> None:
    """Fill the windows of a range of states. The last run of a window spills into the end of its row.

    Without `rewards` there is one objective. Numba compiles that case by itself, with no loop over objectives.
    """
    first_pair, preferred, first_outcome, target, probability, gain = choices
    origin, next_first, next_values, below_slopes, above_slopes = following
    low, first, values, chosen = table
    floor, ceiling = limits
    first_state, end_state = states
    objectives = 1 if rewards is None else len(rewards)
    next_cells = next_first[-1]
    has_slopes = below_slopes.any() or above_slopes.any()
    totals = np.empty(objectives * LANES)
    widest = most_outcomes = 0
    for state in range(first_state, end_state):
        widest = max(widest, first[state + 1] - first[state] - 2 * LANES)
        for rank in range(first_pair[state], first_pair[state + 1]):
            most_outcomes = max(most_outcomes, first_outcome[rank + 1] - first_outcome[rank])
    # For each outcome of the pair in hand: the cell that the block's first need leads to, and its row's end runs.
    wanted, first_run, last_run = np.empty((3, most_outcomes), np.int64)

    for tile in range(0, widest, _TILE):
        for state in _unsigned(first_state, end_state):
            begin, end = first[state] + LANES, first[state + np.uint64(1)] - LANES
            for block in range(begin + tile, min(begin + tile + _TILE, end), _BLOCK):
                block_end = min(block + _BLOCK, end)
                need = low[state] + block - begin
                for rank in _unsigned(first_pair[state], first_pair[state + np.uint64(1)]):
                    pair: Any = np.uint64(preferred[rank])
                    is_first = np.int64(rank) == first_pair[state]
                    outcomes = np.uint64(first_outcome[pair])
                    count = np.uint64(first_outcome[pair + np.uint64(1)]) - outcomes

                    top = 0.0 if rewards is None else rewards[0, pair]  # the pair's value at the block's first need
                    for k in range(count):
                        successor = np.uint64(target[outcomes + k])
                        wanted[k] = origin[successor] + need - gain[outcomes + k]
                        first_run[k] = next_first[successor]
                        last_run[k] = next_first[successor + np.uint64(1)] - LANES
                        found = min(max(wanted[k], first_run[k]), last_run[k] + LANES - 1)
                        slope = below_slopes[0] if wanted[k] < found else above_slopes[0]
                        top += probability[outcomes + k] * (next_values[np.uint64(found)] + slope * (wanted[k] - found))
                    # V falls as the need grows, so a pair that begins below where the best ends cannot win here.
                    if not is_first and top + STEP_TIE * abs(top) < values[np.uint64(block_end - 1)]:
                        continue

                    for run in range(block, block_end, LANES):
                        for objective in range(objectives):
                            total = zeros()
                            common = 0.0 if rewards is None else rewards[objective, pair]  # to all lanes
                            for k in range(count):
                                cell = wanted[k] + (run - block)
                                found = min(max(cell, first_run[k]), last_run[k])
                                chance = probability[outcomes + k]
                                total = add_scaled(total, chance, next_values, objective * next_cells + found)
                                if has_slopes and cell != found:
                                    # A run beyond the row is the run at the row's end, moved along its line.
                                    slope = below_slopes[objective] if cell < found else above_slopes[objective]
                                    common += chance * slope * (cell - found)
                            if common:
                                total = add_scaled(total, common, _ONES, 0)

                            if is_first:
                                store(values, objective * len(chosen) + run, total)
                                if keeps_pairs:
                                    choose(chosen, run, pair)
                            elif objectives == 1:
                                if exceeds(values, run, total):
                                    keep_better(values, chosen, run, total, pair)
                            elif objective == 0 and not comes_close(values, run, total, STEP_TIE):
                                break
                            else:
                                store(totals, objective * LANES, total)
                                if objective == objectives - 1:
                                    _keep_better_in_order(values, chosen, run, totals, preferred[rank])
                if floor > -np.inf or ceiling < np.inf:
                    for place in _unsigned(block, block_end):
                        values[place] = min(max(values[place], floor), ceiling)


@kernel
def expected_value(choices: Arrays, following: Source, pair: int, need: int) -> float:
    """The first objective's expected V after one pair, at one need."""
    _, _, first_outcome, target, probability, gain = choices
    origin, first, values, below_slopes, above_slopes = following
    below_slope, above_slope = below_slopes[0], above_slopes[0]
    total = 0.0
    for outcome in range(np.uint64(first_outcome[pair]), np.uint64(first_outcome[pair + 1])):
        successor = np.uint64(target[outcome])
        wanted = origin[successor] + need - gain[outcome]
        found = min(max(wanted, first[successor]), first[successor + np.uint64(1)] - 1)
        slope = below_slope if wanted < found else above_slope
        total += probability[outcome] * (values[np.uint64(found)] + slope * (wanted - found))
    return total


@kernel
def _keep_better_in_order(values: Floats, chosen: Pairs, run: int, totals: Floats, pair: int) -> None:
    """`keep_better` for several objectives: in each lane, the first of them that does not tie decides."""
    objectives = len(totals) // LANES
    cells = len(chosen)
    for lane in range(LANES):
        cell = run + lane
        total = totals[lane]
        lead = total - values[cell]
        for objective in range(1, objectives):
            if abs(lead) > STEP_TIE * abs(total):
                break
            total = totals[objective * LANES + lane]
            lead = total - values[objective * cells + cell]
        if lead > MARGIN * abs(total):
            chosen[cell] = pair
            for objective in range(objectives):
                values[objective * cells + cell] = totals[objective * LANES + lane]


@kernel
def _draw_ends(
    low: Ints, first: Ints, below: Floats, below_slope: float, above: Floats, above_slope: float, values: Floats
) -> None:
    """Put the lines into the LANES cells at both ends of each row."""
    for state in range(len(low)):
        cell_to_need = low[state] - LANES - first[state]
        for cell in _unsigned(first[state], first[state] + LANES):
            values[cell] = below[state] + below_slope * (np.int64(cell) + cell_to_need)
        for cell in _unsigned(first[state + 1] - LANES, first[state + 1]):
            values[cell] = above[state] + above_slope * (np.int64(cell) + cell_to_need)


@kernel
def _unsigned(begin: int, end: int) -> range:
    """Positions that Numba need not check for being negative."""
    return range(np.uint64(begin), np.uint64(end))
