"""The long run of a Markov chain: its recurrent classes, and the gain and bias of a reward.

The gain g is the reward per step in the long run, and the bias h the total by which the rewards exceed it. They solve
g = P g and g + h = r + P h. State elimination solves these however rarely a cycle is left. A large chain is iterated
instead if that is as precise, which the residual shows.
"""

import logging
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support import Clock, Floats, Ints, first_maximum, group, in_parts, kernel
from .backups import DIRECT_SOLVE
from .elimination import FLOATS, WIDE_RANGE, Elimination, Log, Numbers, Precision, SparseRows, elimination_work
from .krylov import refined

_LOG = logging.getLogger(__name__)

AFFORDABLE_ELIMINATION = 1e10
"""The most multiply-adds to spend on eliminating a chain in floats: some seconds."""

_PRECISE = 1e-11  # relatively: an iteration that gets this close needs no elimination
_CHEAP_ELIMINATION = 500  # multiply-adds for each move: about what a short iteration costs
_SHORT_ITERATION = 60  # steps: enough for a chain that mixes well
_LONG_ITERATION = 1000  # steps, where nothing else is left to try
_WARM_UP_STEPS = 20  # enough to guess which states are often visited
_MOST_VISITS_BETWEEN_STOPS = 100  # a stop that is rarer than this costs the biases two digits
_LONGEST_TRANSIENT = 1e12  # steps: beyond this, rounding hides whether a time to reach a class solves its equation
_RISE_COST = 8  # of an entry, in multiply-adds


class Gains(NamedTuple):
    """The gain of each state, and its bias up to a constant for each recurrent class.

    After an iteration, a true gain may be higher by its `error`, and the biases miss their equations by `residual`.
    """

    gain: Numbers
    bias: Numbers
    error: Floats
    residual: float = 0.0


class _Stopped(NamedTuple):
    """A chain that ends at one state of each class, its `stops`; and each recurrent state's share of the time."""

    elimination: Elimination
    stops: Ints
    shares: Numbers
    precision: Precision


class Steps:
    """Rows of moves, each from its own `source` state, in the numbers of one precision."""

    def __init__(self, moves: sparse.csr_array, source: Ints, precision: Precision = FLOATS) -> None:
        self._first = moves.indptr
        self._rows = moves.indptr, moves.indices, precision.numbers(moves.data)
        self._source = source
        self._precision = precision

    def rises(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """By how much each row raises the values on average, and the size of the terms in that.

        It adds up differences, so that a rare move is not lost beside the moves that change nothing.
        """
        rise, size = np.empty((2, len(self._source)), values.dtype)
        run = partial(self._precision.run, _rises, self._rows, self._source, values, rise, size)
        in_parts(run, self._first, 0 if self._precision.digits else _RISE_COST)  # decimals gain nothing from threads
        return rise, size

    def rounding(self, size: Numbers) -> Numbers:
        """The most that rounding changes each row's rise, with one more term, if its terms have this size."""
        # Each entry's addition rounds once. So do a term's probability, difference and product, and the extra term.
        roundings = np.diff(self._first) + 4
        return size * roundings * self._precision.unit * 2


class LongRunChain:
    """A Markov chain that goes on for ever, in which no row names a state twice.

    Attributes:
        recurrent: The states that the chain keeps coming back to, sorted by their class.
        references: One state of each class.
    """

    def __init__(self, moves: sparse.csr_array, precision: Precision = FLOATS, clock: Clock | None = None) -> None:
        self.moves = moves
        self.precision = precision
        self._clock = clock or Clock()
        # The recurrent classes are the strongly connected components that no move leaves.
        _, component = sparse.csgraph.connected_components(moves, connection="strong")
        source_component = component.repeat(np.diff(moves.indptr))
        is_left = np.zeros(len(component), bool)
        is_left[source_component[source_component != component[moves.indices]]] = True
        recurrent = np.flatnonzero(~is_left[component])
        self.recurrent = recurrent[np.argsort(component[recurrent], kind="stable")]
        classes, self._class = np.unique(component[self.recurrent], return_inverse=True)
        self._first = group(self._class, len(classes))
        self.references = self.recurrent[self._first[:-1]]

    def solve(self, reward: Numbers, guess: Floats | None = None, log: Log = _LOG.debug) -> Gains:
        """The gains of a reward per visit. A guess at the biases only shortens the work."""
        if self.precision.digits or len(reward) <= DIRECT_SOLVE:
            log("the long run is found by state elimination, since the chain is small or needs more digits")
            return self._by_elimination(reward)
        if guess is None:
            guess = np.zeros(len(reward))
        # From the cheapest on: the guess as it is, a cheap elimination, a short iteration, a dear elimination.
        attempts = (0, _CHEAP_ELIMINATION * self.moves.nnz), (_SHORT_ITERATION, AFFORDABLE_ELIMINATION)
        for steps, affordable in attempts:
            found = self._by_iteration(reward, guess, steps)
            if _is_precise(found):
                log("the long run is found by iteration, since its residual shows that to be precise")
                return found
            if self.work <= affordable:
                log("the long run is found by state elimination, since that is affordable and always precise")
                return self._by_elimination(reward)
            guess = found.bias
        log("the long run is only bracketed by iteration, since the chain is too large to eliminate")
        return self._by_iteration(reward, guess, _LONG_ITERATION)

    def centred(self, bias: Numbers) -> Numbers:
        """The true bias, whose own long-run average is 0 from every state."""
        with self.precision.context():
            return bias - self.solve(bias).gain

    def last_reached(self, start: Floats) -> Ints:
        """The state of each class whose visits from a start lag the most behind its share of the time."""
        if self.work > AFFORDABLE_ELIMINATION:
            return self.references
        elimination, stops, shares, precision = self._stopped
        with precision.context():
            # The start less the long-run distribution that it leads to: the visits from that are the lead over it.
            surplus = precision.numbers(start.copy())
            chance_of_class = elimination.visits(surplus)[stops]
            surplus[self.recurrent] -= shares * chance_of_class[self._class]
            least_share = precision.unit**10  # a share may have underflowed to 0
            lead = elimination.visits(surplus)[self.recurrent] / np.maximum(shares, least_share)
            return self.recurrent[first_maximum(self._first, -lead)]

    @cached_property
    def work(self) -> float:
        """An estimate of the multiply-adds that elimination takes."""
        return elimination_work(self.moves)

    def _by_class(self, combine: np.ufunc, by_recurrent_state: Numbers) -> Numbers:
        return combine.reduceat(by_recurrent_state, self._first[:-1])

    def _by_elimination(self, given: Numbers) -> Gains:
        elimination, stops, shares, precision = self._stopped
        reward = given if precision == self.precision else precision.numbers(given)
        with precision.context():
            class_gain = self._by_class(np.add, shares * reward[self.recurrent])
            # Every run ends at the stop of the class that it comes to, so a gain paid there is mixed as it should be.
            paid_at_stops = 0 * reward
            paid_at_stops[stops] = class_gain
            gain = np.clip(elimination.totals(paid_at_stops), class_gain.min(), class_gain.max())
            gain[self.recurrent] = class_gain[self._class]
            # With a bias of 0 at the stops, any other is the total excess until a stop.
            excess = reward - gain
            excess[stops] *= 0
            bias = elimination.totals(excess)
        if precision != self.precision:
            gain = precision.floats(gain)
            bias = precision.floats(bias)
        return Gains(gain, bias, np.zeros(len(gain)))

    @cached_property
    def _stopped(self) -> _Stopped:
        """The stops are states that are often visited, since the rounding in a bias grows with the time to one."""
        size = self.moves.shape[0]
        mass = np.bincount(self.recurrent, minlength=size).astype(float)
        for _ in range(_WARM_UP_STEPS):
            mass += mass @ self.moves
        busiest = first_maximum(self._first, mass[self.recurrent])
        while True:
            stops = self.recurrent[busiest]
            leak = np.bincount(stops, minlength=size).astype(float)
            moves = sparse.csr_array(sparse.diags_array(1 - leak) @ self.moves)
            moves.eliminate_zeros()
            precision = self.precision
            elimination = Elimination(moves, leak, precision)
            if not elimination.solved:
                _LOG.debug("the chain is eliminated in decimals, since it runs too long for the range of floats")
                precision = WIDE_RANGE
                elimination = Elimination(moves, leak, precision)
            with precision.context():
                # A state's share of the time is in proportion to its visits between two visits to the stop.
                visits = elimination.visits(precision.numbers(leak @ self.moves))[self.recurrent]
                visits[busiest] = precision.numbers(np.ones(len(stops)))
                if visits.max() < _MOST_VISITS_BETWEEN_STOPS:
                    shares = visits / self._by_class(np.add, visits)[self._class]
                    return _Stopped(elimination, stops, shares, precision)
            busiest = first_maximum(self._first, visits)

    def _by_iteration(self, reward: Floats, guess: Floats, steps: int) -> Gains:
        """Gains that are true lower bounds, with their errors, however far the iteration got."""
        size = len(reward)
        rows = Steps(self.moves, np.arange(size))
        bias = self._iterated_bias(reward, guess, steps)

        # Whatever h is, the gain of a class is a mean of r + P h − h over it, and so lies between their extremes.
        rise, terms = rows.rises(bias)
        earned = reward + rise
        margin = rows.rounding(np.where(terms > 0, terms + abs(reward), 0.0))  # adding 0 to a reward rounds nothing
        class_gain = self._by_class(np.minimum, (earned - margin)[self.recurrent])
        class_error = self._by_class(np.maximum, (earned + margin)[self.recurrent]) - class_gain
        gain = np.full(size, class_gain.min())
        gain[self.recurrent] = class_gain[self._class]
        error = np.full(size, class_error.max())
        error[self.recurrent] = class_error[self._class]

        # With one class, every state has its gain. With several, a transient state has a mix of theirs.
        if len(self.references) > 1 and len(self.recurrent) < size:
            self._iterate_transient(Gains(gain, bias, error), reward, guess, steps)
            rise, _ = rows.rises(bias)
            earned = reward + rise
        return Gains(gain, bias, error, float(abs(earned - gain).max()))

    def _iterated_bias(self, reward: Floats, guess: Floats, steps: int) -> Floats:
        """The biases of all states if there is one class. Otherwise those of the recurrent states, and 0 elsewhere."""
        solved: Ints | slice
        if len(self.references) > 1:
            solved = self.recurrent
            moves = self.moves[solved][:, solved]
            anchor = self._first[self._class]
        else:
            solved = slice(None)
            moves = self.moves
            anchor = self.references[0]

        # A bias is free up to a constant. Choosing it so that the anchor of each class has the gain as its bias
        # turns g + h = r + P h into a regular system in h alone.
        def left_side(bias: Floats) -> Floats:
            return bias - moves @ bias + bias[anchor]

        start = guess[solved] - guess[solved][anchor]
        start += (reward[solved] + moves @ start)[anchor]
        enough = _PRECISE / 5 * abs(start[anchor]).min()  # the error is twice the residual, and some rounding
        bias = np.zeros(len(reward))
        bias[solved] = refined(left_side, reward[solved], start, enough, steps=steps, clock=self._clock)
        return bias

    def _iterate_transient(self, found: Gains, reward: Floats, guess: Floats, steps: int) -> None:
        """Fill in the transient states of gains in which the recurrent ones are known."""
        gain, bias, error, _ = found
        least_gain = gain[self.recurrent].min()
        greatest_gain = gain[self.recurrent].max()
        transient = np.setdiff1d(np.arange(len(reward)), self.recurrent)
        from_transient = self.moves[transient]
        among_transient = from_transient[:, transient]

        def left_side(totals: Floats) -> Floats:
            return totals - among_transient @ totals

        def total_until_a_class(per_step: Floats, start: Floats) -> Floats:
            return refined(left_side, per_step, start, steps=steps, clock=self._clock)

        zeros = np.zeros(len(transient))
        gain[transient] = 0
        gain[transient] = total_until_a_class(from_transient @ gain, zeros)
        excess = reward[transient] - gain[transient] + from_transient @ bias
        bias[transient] = total_until_a_class(excess, guess[transient])

        # A mix of the classes' gains is off by their range at most. And what the gains miss in one step counts only
        # for as many steps as it takes to reach a class. Times that get over half of each step's 1 right are over
        # half of the true ones.
        doubt = greatest_gain - least_gain
        time = total_until_a_class(np.ones(len(transient)), zeros)
        if 0 < time.min() <= time.max() < _LONGEST_TRANSIENT and left_side(time).min() > 0.6:
            rows = Steps(self.moves, np.arange(len(reward)))
            rise, terms = rows.rises(gain)
            missed_in_a_step = (abs(rise) + rows.rounding(terms))[transient].max()
            doubt = min(doubt, 2 * time.max() * missed_in_a_step)
        mixed = np.clip(gain[transient], least_gain, greatest_gain)
        gain[transient] = np.maximum(mixed - doubt, least_gain)
        error[transient] = error[self.recurrent].max() + 2 * doubt


def _is_precise(found: Gains) -> bool:
    gains_are_precise = (found.error <= _PRECISE * abs(found.gain)).all()
    return bool(gains_are_precise and found.residual <= _PRECISE * abs(found.bias).max())


@kernel
def _rises(
    moves: SparseRows, source: Ints, values: Numbers, rise: Numbers, size: Numbers, rows: tuple[int, int]
) -> None:
    first, target, probability = moves
    begin_row, end_row = rows
    for row in range(np.uint64(begin_row), np.uint64(end_row)):
        here = values[source[row]]
        zero = here * 0  # in numbers of the same kind
        total = zero
        terms = zero
        for entry in range(np.uint64(first[row]), np.uint64(first[row + np.uint64(1)])):
            there = values[np.uint64(target[entry])]
            total += probability[entry] * (there - here)
            term = probability[entry] * (abs(there) + abs(here))
            terms += term if there != here else zero  # equal values cancel exactly
        rise[row] = total
        size[row] = terms
