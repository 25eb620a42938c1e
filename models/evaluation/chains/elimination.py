"""Markov chains solved by state elimination (Grassmann, Taksar and Heyman 1985).

Gaussian elimination finds the chance of leaving a state as 1 − P(return), which loses every digit on a cycle that
is rarely left. Adding up the ways out instead needs no subtraction, so each result is precise relative to its own
size, however long the chain runs.
"""

import decimal
import heapq
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ....support import Floats, Ints, changes, kernel, owners
from ....support.arrays import offsets
from ....support.compiling import as_python
from ....support.limits import memory_limit
from ....support.tolerances import UNIT_ROUNDING
from ...process import components
from .dense import DenseElimination

_LOG = logging.getLogger(__name__)

LARGEST = 1e300
"""A total or a number of visits beyond this is cut back to it."""

_MOST_VISITS = 1e150  # up to here, whatever underflows in floating point cannot add up to anything
_FEW_STATES = 32  # in a cycle: too few for their order to matter
_CHEAP_WORK = 4.0  # multiply-adds for each move: less than it costs to find a better order
_DENSE_STATES = range(100, 5000)
_DENSE_COST = 1 / 20  # of the cube of the states: the estimate along a band at which dense products are quicker

Numbers = NDArray[Any]
SparseRows = tuple[Ints, Ints, Numbers]
"""A sparse matrix: where each row begins, and the columns and values of its entries."""

Log = Callable[[str], None]
"""Takes the sentence that says which method was chosen, and why.

Solvers run in every round of a policy iteration, so by default they say it at the level DEBUG. A caller that solves
only once passes its own logger's `info`.
"""


@dataclass(frozen=True)
class Precision:
    """Floats or, with `digits`, decimals of that length, which have no limit on their exponent either."""

    digits: int = 0

    @property
    def unit(self) -> Any:
        """The relative size of a rounding error."""
        return decimal.Decimal(10) ** (1 - self.digits) if self.digits else UNIT_ROUNDING

    def numbers(self, floats: Any) -> Numbers:
        if not self.digits:
            return floats
        return np.array([decimal.Decimal(repr(number)) for number in floats.tolist()], object)

    def floats(self, numbers: Numbers) -> Floats:
        return np.clip(numbers.astype(float), -LARGEST, LARGEST) if self.digits else numbers

    def run(self, loop: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel on such numbers."""
        if self.digits:
            loop = as_python(loop)
        with self.context():
            return loop(*arguments)

    def context(self) -> AbstractContextManager[Any]:
        if not self.digits:
            return np.errstate(over="ignore", invalid="ignore")
        return decimal.localcontext(decimal.Context(self.digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))


FLOATS = Precision()

WIDE_RANGE = Precision(24)
"""For a chain that runs too long for the range of floats. It has their digits, and some to spare."""


class _Factors(NamedTuple):
    """A chain after elimination, with its states numbered in the order of that. `_eliminate` says what these hold."""

    earlier: SparseRows
    later: SparseRows
    onward: Numbers


class Elimination:
    """The states of a chain, eliminated one by one. Each state leaves the chain with the probability `leak`.

    Attributes:
        solved: False if some state never leaves, or in floats if it takes too long for their range.
        work: The multiply-adds that it took.
    """

    work: int
    _factors: _Factors

    def __init__(self, moves: sparse.csr_array, leak: Floats, precision: Precision) -> None:
        self._precision = precision
        block = _blocks(moves)
        # The order from the last state to the first is tried first, since the best order costs more to find.
        cheap = _CHEAP_WORK * moves.nnz
        self._eliminate_by(np.arange(len(leak))[::-1], block, moves, leak, cheap)
        self._dense: DenseElimination | None = None
        if self.work > cheap and not precision.digits and _fills_in(moves):
            self._dense = DenseElimination(moves, leak)
            self.work = len(leak) ** 3 // 3
        elif self.work > cheap:
            self._eliminate_by(_by_degree(moves, block), block, moves, leak, np.inf)
        # Elimination stops at a state that never leaves, so it is complete if the last state has its way out.
        self.solved = bool(self._factors.onward[-1] > 0) if self._dense is None else self._dense.is_complete
        if self.solved and not precision.digits:
            self.solved = bool(self.totals(np.ones(len(leak))).max() < _MOST_VISITS)

    def totals(self, reward: Numbers) -> Numbers:
        with self._precision.context():
            return self._solve(_totals, reward) if self._dense is None else self._dense.totals(reward)

    def visits(self, start: Numbers) -> Numbers:
        with self._precision.context():
            return self._solve(_visits, start) if self._dense is None else self._dense.visits(start)

    def _eliminate_by(self, rank: Ints, block: Ints, moves: sparse.csr_array, leak: Floats, most_work: float) -> None:
        """Eliminate block by block, and within each by rank."""
        size = len(leak)
        precision = self._precision
        self._order = np.argsort(block * size + rank)
        self._blocks = np.append(np.flatnonzero(changes(block[self._order])), size)
        place = np.empty_like(self._order)
        place[self._order] = np.arange(size)
        rows = moves.indptr.astype(np.int64), place[moves.indices], precision.numbers(moves.data)
        leaks = precision.numbers(leak)
        self._factors, self.work = _factorise(rows, leaks, self._order, self._blocks, precision, most_work)

    def _solve(self, loop: Callable[..., None], given: Numbers) -> Numbers:
        ordered = given[self._order]
        self._precision.run(loop, *self._factors, self._blocks, ordered)
        result = np.empty_like(given)
        result[self._order] = ordered
        return result


class Chain:
    """A Markov chain that each state leaves with the probability `leak`, and from all states in the end."""

    def __init__(self, moves: sparse.csr_array, leak: Floats, log: Log = _LOG.debug) -> None:
        self._precision = FLOATS
        self._elimination = Elimination(moves, leak, FLOATS)
        if not self._elimination.solved:
            log("the chain is eliminated in decimals, since it runs too long for the range of floats")
            self._precision = WIDE_RANGE
            self._elimination = Elimination(moves, leak, WIDE_RANGE)
        if not self._elimination.solved:
            raise ArithmeticError("the chain has a state that never leaves it")

    @classmethod
    def discounted(cls, moves: sparse.csr_array, discount: float, log: Log = _LOG.debug) -> Self:
        """The chain of these moves in which the discount is the chance of going on."""
        return cls(sparse.csr_array(discount * moves), np.full(moves.shape[0], 1 - discount), log)

    def totals(self, reward: Floats) -> Floats:
        """The expected sum of a reward per visit, from each state."""
        return self._precision.floats(self._elimination.totals(self._precision.numbers(reward)))

    def visits(self, start: Floats) -> Floats:
        """The expected number of visits to each state."""
        return self._precision.floats(self._elimination.visits(self._precision.numbers(start)))


def elimination_work(moves: sparse.csr_array) -> float:
    """The multiply-adds of eliminating each strongly connected component along a band, which is seldom too few.

    States with very many neighbours go last, so they only widen the band by one each.
    """
    size = moves.shape[0]
    source = owners(moves.indptr)
    target = moves.indices
    component = components(moves)
    inner = component[source] == component[target]
    neighbours = np.bincount(np.append(source[inner], target[inner]), minlength=size)
    is_hub = neighbours > 10 * size**0.5
    inner &= ~is_hub[source] & ~is_hub[target]
    source = source[inner]
    target = target[inner]

    links = sparse.csr_array((np.ones(len(source)), (source, target)), moves.shape)
    place = np.empty(size, np.int64)
    place[sparse.csgraph.reverse_cuthill_mckee(links)] = np.arange(size)
    # A state is in the band from the place of its first neighbour to its own. Each step costs the width squared.
    joins_at = np.arange(size)
    np.minimum.at(joins_at, np.maximum(place[source], place[target]), np.minimum(place[source], place[target]))
    width = np.cumsum(np.bincount(joins_at, minlength=size) - 1.0) + is_hub.sum()
    return float(width @ width) + moves.nnz


def _fills_in(moves: sparse.csr_array) -> bool:
    size = moves.shape[0]
    has_room = 3 * 8 * size**2 < memory_limit()
    return size in _DENSE_STATES and has_room and elimination_work(moves) > _DENSE_COST * size**3


def _blocks(moves: sparse.csr_array) -> Ints:
    """The number of each state's block. Blocks lead only to earlier blocks."""
    source = owners(moves.indptr)
    target = moves.indices
    if (target <= source).all():
        return np.arange(moves.shape[0])
    block = components(moves)  # SciPy numbers them from the last on, but does not promise to
    return block if (block[target] <= block[source]).all() else np.zeros_like(block)


def _by_degree(moves: sparse.csr_array, block: Ints) -> Ints:
    """Each state's rank in the minimum degree order, which keeps the eliminated chain sparse within a block."""
    rank = np.arange(len(block))
    in_large_block = np.bincount(block)[block] > _FEW_STATES
    if not in_large_block.any():
        return rank
    source = owners(moves.indptr)
    target = moves.indices
    inner = (block[source] == block[target]) & in_large_block[source]
    place = offsets(in_large_block)
    count = in_large_block.sum()
    pattern = sparse.csc_array((np.ones(inner.sum()), (place[source[inner]], place[target[inner]])), (count, count))
    # SciPy gives that order only with a factorisation. One that drops every entry is cheap, and cannot fail on a
    # matrix whose diagonal outweighs all the rest.
    regular = (pattern + (moves.nnz + 1.0) * sparse.eye_array(count)).tocsc()
    regular.indices = regular.indices.astype(np.int32)
    regular.indptr = regular.indptr.astype(np.int32)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    rank[in_large_block] = sparse.linalg.spilu(regular, drop_tol=1.0, fill_factor=1, **options).perm_c
    return rank


def _factorise(
    moves: SparseRows, leak: Numbers, order: Ints, blocks: Ints, precision: Precision, most_work: float
) -> tuple[_Factors, int]:
    """What `_eliminate` gives, with more room whenever it asks; and the work, which stops soon after `most_work`."""
    size = len(order)
    _, columns, _ = moves
    earlier = np.zeros(size + 1, np.int64), np.empty(0, np.int64), leak[:0]
    later = np.zeros(size + 1, np.int64), np.empty(0, np.int64), leak[:0]
    onward = leak * 0  # zeros, in numbers of the same kind
    scratch = onward, onward.copy(), onward.copy(), np.full(size, -1)
    room = size + 3 * len(columns)
    state = 0
    work = 0
    while 0 <= state < size and work <= most_work:
        earlier = _with_room(earlier, room)
        later = _with_room(later, room)
        work_left = most_work - work
        state, done = precision.run(_eliminate, moves, leak, order, blocks, earlier, later, scratch, state, work_left)
        work += done
        room *= 2
    return _Factors(earlier, later, onward), work


def _with_room(rows: SparseRows, entries: int) -> SparseRows:
    first, columns, values = rows
    return first, _longer(columns, entries), _longer(values, entries)


def _longer(array: Numbers, size: int) -> Numbers:
    longer = np.empty(size, array.dtype)
    longer[: len(array)] = array
    return longer


@kernel
def _eliminate(
    moves: SparseRows,
    leak: Numbers,
    order: Ints,
    blocks: Ints,
    earlier: SparseRows,
    later: SparseRows,
    scratch: tuple[Numbers, Numbers, Numbers, Ints],
    begin_at: int,
    most_work: float,
) -> tuple[int, int]:
    """For each state in order: its chances of coming to `earlier` states, and of the `later` state that it first comes
    to; and its chance of getting `onward` past the earlier states without a return.

    `leaving` is the share of that last chance that leaves the state's block. `chance` is that of coming to each state
    from the one in hand, and holds only where `seen_from` names that one.

    It gives the state at which it ran out of room or work, or −1 if the chance onward is 0; and the work done.
    """
    first, columns, chances = moves
    first_earlier, to_earlier, by_earlier = earlier
    first_later, to_later, by_later = later
    onward, leaving, chance, seen_from = scratch
    size = len(order)
    one = leak[0] * 0 + 1  # in numbers of the same kind
    waiting = [size]  # a heap of the earlier states to pass through; `size` stays in it, so that Numba knows its type
    work = 0
    block = 0
    for state in range(begin_at, size):
        while state >= blocks[block + 1]:
            block += 1
        end_earlier = first_earlier[state]
        end_later = first_later[state]
        if max(end_earlier, end_later) + size > len(to_earlier) or work > most_work:
            return state, work

        # 1. Follow the state's moves, and then those of each earlier state of the block that it comes to. These lead
        # only to later states, so in increasing order each has its whole chance before that is passed on.
        begin = first[order[state]]
        end = first[order[state] + 1]
        weight = one
        direct = True
        while True:
            work += end - begin
            for entry in range(begin, end):
                target = columns[entry] if direct else to_later[entry]
                added = weight * (chances[entry] if direct else by_later[entry])
                if seen_from[target] == state:
                    chance[target] += added
                elif target != state:  # a return is dropped: it only starts the same again
                    seen_from[target] = state
                    chance[target] = added
                    if target < blocks[block]:  # an earlier block never leads back, so it need not be followed
                        to_earlier[end_earlier] = target
                        end_earlier += 1
                    elif target < state:
                        heapq.heappush(waiting, target)
                    else:
                        to_later[end_later] = target
                        end_later += 1
            if len(waiting) == 1:
                break
            via = heapq.heappop(waiting)
            to_earlier[end_earlier] = via
            end_earlier += 1
            begin = first_later[via]
            end = first_later[via + 1]
            weight = chance[via]
            direct = False

        # 2. Add up the ways of not returning, which is 1 − P(return) without the subtraction.
        out_of_block = leak[order[state]]
        for entry in range(first_earlier[state], end_earlier):
            via = to_earlier[entry]
            by_earlier[entry] = chance[via]
            out_of_block += chance[via] if via < blocks[block] else chance[via] * leaving[via]
        no_return = out_of_block
        for entry in range(first_later[state], end_later):
            no_return += chance[to_later[entry]]
        if not no_return > 0:
            return -1, work

        # 3. The state is left in the end, and by each way in proportion to its chance.
        for entry in range(first_later[state], end_later):
            by_later[entry] = chance[to_later[entry]] / no_return
        first_earlier[state + 1] = end_earlier
        first_later[state + 1] = end_later
        onward[state] = no_return
        leaving[state] = out_of_block / no_return
    return size, work


@kernel
def _totals(earlier: SparseRows, later: SparseRows, onward: Numbers, blocks: Ints, values: Numbers) -> None:
    """Turn the rewards per visit into totals, in place."""
    first_earlier, to_earlier, by_earlier = earlier
    first_later, to_later, by_later = later
    for block in range(len(blocks) - 1):
        # What each state gathers until it comes to a later one.
        for state in range(blocks[block], blocks[block + 1]):
            for entry in range(first_earlier[state], first_earlier[state + 1]):
                values[state] += by_earlier[entry] * values[to_earlier[entry]]
            values[state] /= onward[state]
        # For the block's last state that is all. Each of the others adds the total of the later one that it comes to.
        for state in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
            for entry in range(first_later[state], first_later[state + 1]):
                values[state] += by_later[entry] * values[to_later[entry]]


@kernel
def _visits(earlier: SparseRows, later: SparseRows, onward: Numbers, blocks: Ints, mass: Numbers) -> None:
    """Turn the mass at the start into visits, in place. It is the transpose of `_totals`, so its steps are reversed."""
    first_earlier, to_earlier, by_earlier = earlier
    first_later, to_later, by_later = later
    for block in range(len(blocks) - 2, -1, -1):
        for state in range(blocks[block], blocks[block + 1]):
            for entry in range(first_later[state], first_later[state + 1]):
                mass[to_later[entry]] += by_later[entry] * mass[state]
        for state in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
            mass[state] /= onward[state]
            for entry in range(first_earlier[state], first_earlier[state + 1]):
                mass[to_earlier[entry]] += by_earlier[entry] * mass[state]
