"""One forward step of a distribution over state and wealth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support import FAR, Bools, Floats, Ints, changes, group, in_parts, kernel, require_memory
from ...support.arrays import Scratch, distinct, expand, offsets, owners, sums
from ...support.tolerances import RAREST

_TABLE_CELLS_PER_ATOM = 16  # beyond this a table of all wealths is emptier than sorting is slow
_ATOM_COST = 2  # multiply-adds
_Sorted = tuple[Ints, Ints, Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class Atoms:
    """States own atoms: a wealth in grid steps, in increasing order, and its probability."""

    first: Ints
    wealth: Ints
    mass: Floats

    @classmethod
    def at(cls, distribution: Floats, wealth: int) -> Self:
        (state,) = np.nonzero(distribution)
        return cls(group(state, len(distribution)), np.full(len(state), wealth), distribution[state])

    def above(self, dust: float) -> "Atoms":
        """Without the atoms of no more mass than this."""
        kept = self.mass > dust
        return Atoms(offsets(kept)[self.first], self.wealth[kept], self.mass[kept])

    def masses(self, begin: Ints) -> Floats:
        """The probability of each run of atoms, given where they begin. The runs cover all atoms, and may repeat."""
        new = changes(begin)
        return _run_sums(self.mass, begin[new])[np.cumsum(new) - 1]


class Moves:
    """Move i takes the atoms `begin[i]:end[i]` to a target state, shifted and weighted."""

    def __init__(
        self, held: Atoms, size: int, begin: Ints, end: Ints, target: Ints, shift: Ints, weight: Floats
    ) -> None:
        self._held, self.swept = held, 0.0
        self._moves, self._low, self._width, self._atoms = _by_target(
            held.wealth, size, begin, end, target, shift, np.maximum(weight, RAREST)
        )
        self._tabled = self._width <= _TABLE_CELLS_PER_ATOM * self._atoms

    @property
    def atoms(self) -> int:
        return int(self._atoms.sum())

    @property
    def atoms_to_sort(self) -> int:
        return int(self._atoms[~self._tabled].sum())

    def apply(self, dust: float = 0.0, into: tuple[Scratch, Scratch] | None = None) -> Atoms:
        """At each end of each state's wealths, up to `dust` of the mass is swept onto the last atom that is kept."""
        places, widest = offsets(np.minimum(self._width, self._atoms)), int((self._width * self._tabled).max())
        room, scratch = int(places[-1]), 16 * widest + 64 * self.atoms_to_sort
        require_memory(16.0 * (room + len(self._held.mass)) + scratch, "the distribution of the return")
        wealth, mass = (np.empty(room, np.int64), np.empty(room)) if into is None else (own.take(room) for own in into)
        source, layout = (self._held.wealth, self._held.mass), (self._low, self._width, self._tabled)
        others, ends, swept = self._sorted(), places[1:].copy(), np.zeros(len(self._low))

        def part(states: tuple[int, int]) -> None:
            written = places, ends, swept, wealth, mass
            _gather(source, self._moves, layout, others, np.empty(widest), dust, written, states)

        in_parts(part, offsets(self._atoms), _ATOM_COST)
        first, self.swept = _close_up(places[:-1], ends, wealth, mass), float(swept.sum())
        return Atoms(first, wealth[: first[-1]], mass[: first[-1]])

    def _sorted(self) -> tuple[Ints, Ints, Floats]:
        """The atoms of the states whose wealths lie too far apart for a table."""
        first, begin, end, shift, weight = self._moves
        if self._tabled.all():
            return first, first[:0], weight[:0]
        (states,) = np.nonzero(~self._tabled)
        move, state = expand(first, states)
        origin = owners(starts := offsets(end[move] - begin[move]))
        atom = np.arange(len(origin)) + (begin[move] - starts[:-1])[origin]
        state, wealth, position = distinct(states[state][origin], self._held.wealth[atom] + shift[move][origin])
        mass = sums(position, self._held.mass[atom] * weight[move][origin])
        return group(state, len(self._low)), wealth, np.maximum(mass, RAREST)


@kernel
def _run_sums(mass: Floats, begin: Ints) -> Floats:
    """Each run is added up in four parts, which a processor works on at once."""
    found = np.empty(len(begin))
    for run in range(len(begin)):
        own, a, b, c, d = mass[begin[run] : begin[run + 1] if run + 1 < len(begin) else len(mass)], 0.0, 0.0, 0.0, 0.0
        for i in range(len(own) // 4):
            a, b, c, d = a + own[4 * i], b + own[4 * i + 1], c + own[4 * i + 2], d + own[4 * i + 3]
        for i in range(len(own) // 4 * 4, len(own)):
            a += own[i]
        found[run] = a + b + c + d
    return found


@kernel
def _by_target(
    wealth: Ints, size: int, begin: Ints, end: Ints, target: Ints, shift: Ints, weight: Floats
) -> tuple[_Sorted, Ints, Ints, Ints]:
    """The moves that each state receives; and its least wealth, the width of its wealths, and its atoms."""
    first, atoms = np.zeros(size + 2, np.int64), np.zeros(size, np.int64)
    low, width = np.full(size, FAR), np.full(size, -FAR)
    for move, state in enumerate(target):
        first[state + 2] += 1
        atoms[state] += end[move] - begin[move]
        low[state] = min(low[state], wealth[begin[move]] + shift[move])
        width[state] = max(width[state], wealth[end[move] - 1] + shift[move])
    for state in range(size):
        first[state + 2] += first[state + 1]
        width[state] = max(width[state] - low[state] + 1, 0)
    own, shares = np.empty((3, len(target)), np.int64), np.empty(len(target))
    for move, state in enumerate(target):
        at = first[state + 1]
        own[0, at], own[1, at], own[2, at], shares[at] = begin[move], end[move], shift[move], weight[move]
        first[state + 1] += 1
    return (first[:-1], own[0], own[1], own[2], shares), low, width, atoms


@kernel
def _gather(
    source: tuple[Ints, Floats],
    moves: _Sorted,
    layout: tuple[Ints, Ints, Bools],
    others: tuple[Ints, Ints, Floats],
    table: Floats,
    dust: float,
    written: tuple[Ints, Ints, Floats, Ints, Floats],
    states: tuple[int, int],
) -> None:
    """Write these states' atoms one after another, from the place of the first, and say where each begins and ends."""
    (first_move, begin, end, shift, weight), (low, width, tabled) = moves, layout
    places, ends, swept, wealth, mass = written
    at = places[states[0]]
    for state in range(states[0], states[1]):
        places[state] = at
        if tabled[state]:
            for cell in range(width[state]):
                table[cell] = 0.0
            for move in range(first_move[state], first_move[state + 1]):
                own = source[0][begin[move] : end[move]], source[1][begin[move] : end[move]]
                _tabulate(own[0], own[1], weight[move], table[own[0][0] + shift[move] - low[state] :])
            least, most, swept[state] = _sweep_ends(table[: width[state]], dust)
            at += _compact(table[least:most], low[state] + least, wealth[at:], mass[at:])
        else:
            for atom in range(others[0][state], others[0][state + 1]):
                wealth[at], mass[at], at = others[1][atom], others[2][atom], at + 1
        ends[state] = at


@kernel
def _close_up(begins: Ints, ends: Ints, wealth: Ints, mass: Floats) -> Ints:
    """Close the gaps between the parts that different threads wrote, and give where each state then begins."""
    first = np.zeros(len(begins) + 1, np.int64)
    for state in range(len(begins)):
        first[state + 1] = first[state] + ends[state] - begins[state]
        to, origin = np.uint64(first[state]), np.uint64(begins[state])
        for atom in range(np.uint64(ends[state] - begins[state] if to != origin else 0)):
            wealth[to + np.uint64(atom)] = wealth[origin + np.uint64(atom)]
            mass[to + np.uint64(atom)] = mass[origin + np.uint64(atom)]
    return first


@kernel
def _sweep_ends(table: Floats, dust: float) -> tuple[int, int, float]:
    least, most, below, above = 0, len(table), 0.0, 0.0
    while least + 1 < most and below + table[least] <= dust:
        below, least = below + table[least], least + 1
    while least + 1 < most and above + table[most - 1] <= dust:
        above, most = above + table[most - 1], most - 1
    if below + above > 0:
        table[least] += below
        table[most - 1] += above
    return least, most, below + above


@kernel
def _tabulate(wealth: Ints, mass: Floats, share: float, cells: Floats) -> None:
    lowest = wealth[0]
    if wealth[-1] - lowest == len(wealth) - 1:  # no holes, so the loop can use vector instructions
        for i in range(len(mass)):
            cells[i] += share * mass[i]
    else:
        for i in range(len(mass)):
            cells[np.uint64(wealth[i] - lowest)] += share * mass[i]


@kernel
def _compact(table: Floats, low: int, wealth: Ints, mass: Floats) -> int:
    found = 0
    for cell in range(len(table)):
        found += table[cell] > 0
    if found == len(table):  # no holes, so the loops can use vector instructions
        for cell in range(found):
            wealth[cell] = low + cell
        for cell in range(found):
            mass[cell] = table[cell] if table[cell] > RAREST else RAREST
        return found
    found = 0
    for cell in range(len(table)):
        if table[cell] > 0:
            wealth[found], mass[found] = low + cell, max(table[cell], RAREST)
            found += 1
    return found
