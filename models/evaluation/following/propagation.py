"""One forward step of a distribution over state and wealth.

Each state adds up what it receives in a table with a cell for every wealth in its range. Where that table would be
mostly empty, it sorts what it receives instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....support import FAR, Bools, Floats, Ints, changes, group, in_parts, kernel, require_memory
from ....support.arrays import Scratch, distinct, expand, offsets, owners, sums
from ....support.tolerances import RAREST

_TABLE_CELLS_PER_ATOM = 16  # beyond this a table of all wealths is emptier than sorting is slow
_ATOM_COST = 2  # multiply-adds
_BYTES_PER_ATOM = 16.0
_BYTES_PER_CELL = 16
_BYTES_PER_SORTED_ATOM = 64

_MovesByTarget = tuple[Ints, Ints, Ints, Ints, Floats]
"""Where each state's moves begin; and for each move where its atoms begin and end, its shift and its weight."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """States own atoms: a wealth in grid steps, in increasing order, and its probability."""

    first: Ints
    wealth: Ints
    mass: Floats

    @classmethod
    def at(cls, distribution: Floats, wealth: int) -> Self:
        """A distribution over states, all with the same wealth."""
        (state,) = np.nonzero(distribution)
        return cls(group(state, len(distribution)), np.full(len(state), wealth), distribution[state])

    def states(self) -> Ints:
        """The states that have any atoms."""
        return np.flatnonzero(np.diff(self.first))

    def masses(self, begin: Ints) -> Floats:
        """The probability of each run of atoms, given where they begin. The runs cover all atoms, and may repeat."""
        is_new = changes(begin)
        return _run_sums(self.mass, begin[is_new])[np.cumsum(is_new) - 1]


class Moves:
    """Move i takes the atoms `begin[i]:end[i]` to a target state, shifted and weighted.

    Attributes:
        swept: The mass that `apply` swept off the ends.
    """

    def __init__(
        self, held: Atoms, size: int, begin: Ints, end: Ints, target: Ints, shift: Ints, weight: Floats
    ) -> None:
        self._held = held
        self._moves, self._lowest, self._width, self._received = _by_target(
            held.wealth, size, begin, end, target, shift, np.maximum(weight, RAREST)
        )
        self._tabled = self._width <= _TABLE_CELLS_PER_ATOM * self._received
        self.swept = 0.0

    @property
    def atoms(self) -> int:
        return int(self._received.sum())

    @property
    def atoms_to_sort(self) -> int:
        return int(self._received[~self._tabled].sum())

    def apply(self, dust: float = 0.0, into: tuple[Scratch, Scratch] | None = None) -> Atoms:
        """At each end of each state's wealths, up to `dust` of the mass is swept onto the last atom that is kept."""
        held = self._held
        # A state ends up with no more atoms than it receives, and no more than its range has wealths.
        begins = offsets(np.minimum(self._width, self._received))
        room = int(begins[-1])
        widest = int(self._width.max(where=self._tabled, initial=0))
        working_bytes = _BYTES_PER_CELL * widest + _BYTES_PER_SORTED_ATOM * self.atoms_to_sort
        require_memory(_BYTES_PER_ATOM * (room + len(held.mass)) + working_bytes, "the distribution of the return")
        wealth_room, mass_room = into or (None, None)
        wealth = np.empty(room, np.int64) if wealth_room is None else wealth_room.take(room)
        mass = np.empty(room) if mass_room is None else mass_room.take(room)
        ends = begins[1:].copy()
        swept = np.zeros(len(self._lowest))

        source = held.wealth, held.mass
        tables = self._lowest, self._width, self._tabled
        already_sorted = self._sorted()
        written = begins, ends, swept, wealth, mass

        def gather(states: tuple[int, int]) -> None:
            _gather(source, self._moves, tables, already_sorted, np.empty(widest), dust, written, states)

        in_parts(gather, offsets(self._received), _ATOM_COST)
        self.swept = float(swept.sum())
        first = _close_up(begins[:-1], ends, wealth, mass)
        return Atoms(first, wealth[: first[-1]], mass[: first[-1]])

    def _sorted(self) -> tuple[Ints, Ints, Floats]:
        """The atoms of the states whose wealths lie too far apart for a table, as the arrays of `Atoms`."""
        first, begin, end, shift, weight = self._moves
        if self._tabled.all():
            return first, first[:0], weight[:0]
        (states,) = np.nonzero(~self._tabled)
        move, receiver = expand(first, states)
        first_moved = offsets(end[move] - begin[move])
        carrier = owners(first_moved)  # for each atom that is moved, the position of its move in `move`
        atom = np.arange(len(carrier)) + (begin[move] - first_moved[:-1])[carrier]
        state, wealth, position = distinct(states[receiver][carrier], self._held.wealth[atom] + shift[move][carrier])
        mass = sums(position, self._held.mass[atom] * weight[move][carrier])
        return group(state, len(self._lowest)), wealth, np.maximum(mass, RAREST)


@kernel
def _run_sums(mass: Floats, begin: Ints) -> Floats:
    """Each run is added up in four parts, which a processor works on at once."""
    totals = np.empty(len(begin))
    for run in range(len(begin)):
        end = begin[run + 1] if run + 1 < len(begin) else len(mass)
        terms = mass[begin[run] : end]
        first = second = third = fourth = 0.0
        for i in range(len(terms) // 4):
            first += terms[4 * i]
            second += terms[4 * i + 1]
            third += terms[4 * i + 2]
            fourth += terms[4 * i + 3]
        for i in range(len(terms) // 4 * 4, len(terms)):
            first += terms[i]
        totals[run] = first + second + third + fourth
    return totals


@kernel
def _by_target(
    wealth: Ints, size: int, begin: Ints, end: Ints, target: Ints, shift: Ints, weight: Floats
) -> tuple[_MovesByTarget, Ints, Ints, Ints]:
    """The moves that each state receives; and its least wealth, the width of its wealths, and its atoms."""
    # A counting sort. The counts are kept two places on, so that placing the moves turns `first` into its final form.
    first = np.zeros(size + 2, np.int64)
    received = np.zeros(size, np.int64)
    lowest = np.full(size, FAR)
    highest = np.full(size, -FAR)
    for move, state in enumerate(target):
        first[state + 2] += 1
        received[state] += end[move] - begin[move]
        lowest[state] = min(lowest[state], wealth[begin[move]] + shift[move])
        highest[state] = max(highest[state], wealth[end[move] - 1] + shift[move])
    width = np.empty(size, np.int64)
    for state in range(size):
        first[state + 2] += first[state + 1]
        width[state] = max(highest[state] - lowest[state] + 1, 0)

    sorted_begin = np.empty(len(target), np.int64)
    sorted_end = np.empty(len(target), np.int64)
    sorted_shift = np.empty(len(target), np.int64)
    sorted_weight = np.empty(len(target))
    for move, state in enumerate(target):
        place = first[state + 1]
        sorted_begin[place] = begin[move]
        sorted_end[place] = end[move]
        sorted_shift[place] = shift[move]
        sorted_weight[place] = weight[move]
        first[state + 1] += 1
    return (first[:-1], sorted_begin, sorted_end, sorted_shift, sorted_weight), lowest, width, received


@kernel
def _gather(
    source: tuple[Ints, Floats],
    moves: _MovesByTarget,
    tables: tuple[Ints, Ints, Bools],
    already_sorted: tuple[Ints, Ints, Floats],
    table: Floats,
    dust: float,
    written: tuple[Ints, Ints, Floats, Ints, Floats],
    states: tuple[int, int],
) -> None:
    """Write these states' atoms one after another, from the place of the first, and say where each begins and ends."""
    held_wealth, held_mass = source
    first_move, begin, end, shift, weight = moves
    lowest, width, tabled = tables
    first_sorted, sorted_wealth, sorted_mass = already_sorted
    begins, ends, swept, wealth, mass = written
    begin_state, end_state = states
    place = begins[begin_state]
    for state in range(begin_state, end_state):
        begins[state] = place
        if tabled[state]:
            for cell in range(width[state]):
                table[cell] = 0.0
            for move in range(first_move[state], first_move[state + 1]):
                moved_wealth = held_wealth[begin[move] : end[move]]
                moved_mass = held_mass[begin[move] : end[move]]
                first_cell = moved_wealth[0] + shift[move] - lowest[state]
                _tabulate(moved_wealth, moved_mass, weight[move], table[first_cell:])
            begin_kept, end_kept, swept[state] = _sweep_ends(table[: width[state]], dust)
            place += _compact(table[begin_kept:end_kept], lowest[state] + begin_kept, wealth[place:], mass[place:])
        else:
            for atom in range(first_sorted[state], first_sorted[state + 1]):
                wealth[place] = sorted_wealth[atom]
                mass[place] = sorted_mass[atom]
                place += 1
        ends[state] = place


@kernel
def _close_up(begins: Ints, ends: Ints, wealth: Ints, mass: Floats) -> Ints:
    """Close the gaps between the parts that different threads wrote, and give where each state then begins."""
    first = np.zeros(len(begins) + 1, np.int64)
    for state in range(len(begins)):
        count = ends[state] - begins[state]
        first[state + 1] = first[state] + count
        if first[state] == begins[state]:
            continue
        destination = np.uint64(first[state])
        origin = np.uint64(begins[state])
        for atom in range(np.uint64(count)):
            wealth[destination + np.uint64(atom)] = wealth[origin + np.uint64(atom)]
            mass[destination + np.uint64(atom)] = mass[origin + np.uint64(atom)]
    return first


@kernel
def _sweep_ends(table: Floats, dust: float) -> tuple[int, int, float]:
    """Sweep up to `dust` inwards from each end. It gives the range of the cells that are kept, and the mass swept."""
    begin = 0
    end = len(table)
    below = above = 0.0
    while begin + 1 < end and below + table[begin] <= dust:
        below += table[begin]
        begin += 1
    while begin + 1 < end and above + table[end - 1] <= dust:
        above += table[end - 1]
        end -= 1
    if below + above > 0:
        table[begin] += below
        table[end - 1] += above
    return begin, end, below + above


@kernel
def _tabulate(wealth: Ints, mass: Floats, share: float, cells: Floats) -> None:
    """Add a share of these atoms to the cells, of which the first stands for the least of their wealths."""
    lowest = wealth[0]
    if wealth[-1] - lowest == len(wealth) - 1:  # no holes, so the loop can use vector instructions
        for atom in range(len(mass)):
            cells[atom] += share * mass[atom]
    else:
        for atom in range(len(mass)):
            cells[np.uint64(wealth[atom] - lowest)] += share * mass[atom]


@kernel
def _compact(table: Floats, lowest: int, wealth: Ints, mass: Floats) -> int:
    """Write the cells that have any mass as atoms, and give their number."""
    count = 0
    for cell in range(len(table)):
        count += 1 if table[cell] > 0 else 0
    if count == len(table):  # no holes, so the loops can use vector instructions
        for cell in range(count):
            wealth[cell] = lowest + cell
        for cell in range(count):
            mass[cell] = table[cell] if table[cell] > RAREST else RAREST
        return count
    count = 0
    for cell in range(len(table)):
        if table[cell] > 0:
            wealth[count] = lowest + cell
            mass[count] = max(table[cell], RAREST)
            count += 1
    return count
