"""Policy iteration for the best expected total, with a proof that holds on cycles that are rarely left.

A gain too small to see in one step can be earned on every one of 10²⁰ rounds of a cycle. So a policy counts as
optimal only if episodes are too short for that, if every other arc is clearly worse, or if its values can be raised
by next to nothing to a bound that no arc exceeds. Failing all three, the iteration goes on with more digits.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ...models.evaluation.chains.backups import iterated_sum, near_one, needs_elimination
from ...models.evaluation.chains.elimination import Chain, Elimination, Numbers, Precision, SparseRows
from ...models.process import Stopping, components, reachable
from ...models.process.graph import leading_out
from ...support import Clock, Floats, InputError, Ints, in_parts, kernel, owners
from ...support.tolerances import FIXPOINT_GAP, RAREST, UNSEEN_ROUNDINGS

_LOG = logging.getLogger(__name__)

UNPROVED = "some cycles are left so rarely, and the model is so large, that no bound could be proved"

_AFFORDABLE_WORK = 4e7  # multiply-adds on short decimals: some ten seconds
_MOST_IDLE_ROUNDS = 5  # in a row, that change arcs and raise no value
_FIRST_DIGITS = 50

# The proofs.
_FEW_REPEATS = 2  # as a decimal logarithm: noise that is earned a hundred times is still noise
_SPARE_DIGITS = 24  # beyond those that repeats use up: a float's, and room for the noise
_CLEARLY_WORSE = 200  # times the noise
_NEGLIGIBLE_RISE = FIXPOINT_GAP / 10  # of a value, which leaves the rest of the gap to rounding
_LEAST_RISE = RAREST**2  # about the least float that keeps all its digits
_MOST_LEAST_RISES = 10**20  # that a bound may gather at a node whose value is 0
_MOST_SWEEPS = 300  # to find a bound, in floats
_MOST_DECIMAL_SWEEPS = 15
_MOST_SLACK = 0.01  # a wider slack rests on sizes that are themselves in doubt


class GainingCycleError(InputError):
    """Policy iteration came upon a cycle that gains on average."""


@dataclass(frozen=True, eq=False)
class Fixpoint:
    """Where policy iteration ends.

    Attributes:
        choice, values: Each node's arc, and the expected total that it then has.
        sizes: Each node's total if losses counted as gains, so that nothing cancels.
        gain, scale: For each arc, what taking it once adds to its node's value, and the size of the terms in that.
        noise: Gains are known to this share of their scale.
        slack: The optimum exceeds the values by at most this share of the sizes. It is 0 if they are proved
            optimal, and infinite if nothing is proved.
    """

    choice: Ints
    values: Floats
    sizes: Floats
    gain: Floats
    scale: Floats
    noise: float
    slack: float = 0.0

    def excess(self, start: Floats) -> float:
        """The most by which the optimum exceeds the value of a start distribution."""
        return self.slack if math.isinf(self.slack) else self.slack * float(start @ self.sizes)


class _Eliminated(NamedTuple):
    """A choice of arcs, as bytes, and its chain."""

    choice: bytes
    chain: Elimination


class Arcs:
    """Each node has a segment of arcs. An arc moves on to other nodes, or ends the process with the probability `leak`.

    A discount γ is such an end too: the leak is then the one number 1 − γ. The moves count with a `weight`, which
    is γ unless they already include it.
    """

    def __init__(self, first: Ints, moves: sparse.csr_array, leak: Floats | float, weight: float = 1.0) -> None:
        self.first = first
        self.moves = moves
        self._weight = weight
        if isinstance(leak, np.ndarray):
            self._leak = leak
            self._discount = 1.0
        else:
            self._leak = np.full(moves.shape[0], leak)
            self._discount = 1 - leak
        # Iterating for a policy's values is quick, but precise only if a discount keeps episodes short.
        self._eliminates = self._discount == 1 or needs_elimination(self._links(), self._discount)
        if self._eliminates:
            self.moves = sparse.csr_array(weight * moves)
            self.moves.sum_duplicates()
            self._weight = 1.0
        if self._discount < 1 and near_one(self._discount):
            if self._eliminates:
                _LOG.info("valuing policies by eliminating states, since the discount is too near 1 to iterate")
            else:
                _LOG.info("valuing policies by iteration, since the model is too large to eliminate its states")
        self._last_eliminated: dict[Precision, _Eliminated] = {}
        self._numbers: dict[Precision, tuple[SparseRows, Numbers]] = {}
        self._work_left = _AFFORDABLE_WORK

    @classmethod
    def of(cls, stopping: Stopping) -> Self:
        return cls(stopping.first, stopping.moves, stopping.leak)

    @cached_property
    def node(self) -> Ints:
        """The node of each arc."""
        return owners(self.first)

    def ending(self, choice: Ints) -> Ints:
        """The choice, changed wherever it would never end the process."""
        if self._discount < 1:
            return choice
        shares = np.bincount(choice, minlength=len(self._leak)).astype(float)
        allowed = np.ones(len(self._leak), bool)
        return np.flatnonzero(leading_out(self.first, self.moves, self._leak, shares, allowed))

    def optimize(
        self, reward: Floats, choice: Ints, clock: Clock, magnitude: Floats | None = None, guess: Floats | None = None
    ) -> Fixpoint:
        """The best expected total of the arcs' rewards, from a choice of arcs that surely ends the process.

        If each reward is a sum whose terms may cancel, `magnitude` gives the size of those terms. A guess at the
        values only shortens the work.
        """
        choice = choice.copy()
        last = None
        for precision in self._precisions():
            if precision.digits:
                _LOG.info("trying policy iteration with %d digits, since fewer gave no proof", precision.digits)
            with precision.context():
                found = self._iterate(precision, reward, magnitude, choice, clock, guess)
                if found is not None:
                    last = _in_floats(found, precision)
                    if self._is_proved(found, precision, reward):
                        return last

        _LOG.info("policy iteration ends without a proof of optimality, since a more precise one costs too much")
        if last is None or (last.choice != choice).any():  # the work gave out between two fixpoints
            return self._unproved(reward, choice)
        # No arc gains more than the noise in one step, and no policy repeats a step more often than this.
        most_repeats = 10 ** min(self._log_repeats, 300)
        slack = 2 * last.noise * most_repeats
        return replace(last, slack=slack if slack < _MOST_SLACK else math.inf)

    def _unproved(self, reward: Floats, choice: Ints) -> Fixpoint:
        """The values of a choice, with nothing known of the other arcs."""
        chain = Chain(self.moves[choice], self._leak[choice])
        values = chain.totals(reward[choice])
        sizes = chain.totals(abs(reward[choice]))
        unknown = np.zeros(len(reward))
        return Fixpoint(choice, values, sizes, gain=unknown, scale=unknown, noise=1.0, slack=math.inf)

    def _precisions(self) -> Iterator[Precision]:
        """Floats, and then ever more digits, up to so many that no policy can repeat a gain that they hide."""
        yield Precision()
        if not self._eliminates or self._log_repeats <= _FEW_REPEATS:
            return
        enough = math.ceil(self._log_repeats) + _SPARE_DIGITS
        digits = _FIRST_DIGITS
        while 2 * digits < enough:  # any nearer, and enough digits cost hardly more
            yield Precision(digits)
            digits *= 4
        yield Precision(enough)

    def _iterate(
        self,
        precision: Precision,
        float_reward: Floats,
        float_magnitude: Floats | None,
        choice: Ints,
        clock: Clock,
        guess: Floats | None,
    ) -> Fixpoint | None:
        """Improve the choice in place. The result is in the precision's numbers, or None if it gave out."""
        if not self._affords(precision, eliminating=False):
            return None
        moves, leak = self._in_numbers(precision)
        reward = precision.numbers(float_reward)
        magnitude = abs(reward) if float_magnitude is None else precision.numbers(float_magnitude)
        weight = 1 if precision.digits else self._weight  # decimals take no float
        noise = UNSEEN_ROUNDINGS * precision.unit
        rough = not self._eliminates
        # The sizes take a second solve, unless nothing cancels, or the values are too rough for that to matter.
        values_give_sizes = float_magnitude is None and (rough or float_reward.min() >= 0 or float_reward.max() <= 0)
        work_per_arc = 0 if precision.digits else 8 * self.moves.nnz / len(reward)  # decimals gain nothing by threads

        gain = np.empty_like(reward)
        scale = np.empty_like(reward)
        improved = np.empty_like(choice)
        values = guess
        tried = set[bytes]()
        idle_rounds = 0
        while True:
            totals = self._evaluator(precision, choice, values)
            if totals is None:
                return None
            earlier = values
            values = totals(reward[choice])
            sizes = abs(values) if values_give_sizes else totals(magnitude[choice])

            problem = self.first, moves, weight, leak, reward, magnitude
            evaluation = choice, values, sizes, noise, rough
            improve = partial(precision.run, _improve, *problem, *evaluation, gain, scale, improved)
            in_parts(improve, self.first, work_per_arc)

            if rough and earlier is not None:  # noise alone can keep switching between arcs that tie
                rose = (values - earlier > noise * sizes / (1 - self._discount)).any()
                idle_rounds = 0 if rose else idle_rounds + 1
            # The iteration is over when a choice comes again: at once if it is the best, and later through rounding.
            tried.add(choice.tobytes())
            if improved.tobytes() in tried or idle_rounds > _MOST_IDLE_ROUNDS:
                return Fixpoint(choice.copy(), values, sizes, gain, scale, noise)
            clock.tick("policy iteration", float((improved == choice).mean()))
            choice[:] = improved

    def _evaluator(
        self, precision: Precision, choice: Ints, guess: Floats | None
    ) -> Callable[[Numbers], Numbers] | None:
        """The function from the chosen arcs' rewards to their totals, or None if this precision cannot give one."""
        if not self._eliminates:
            return partial(iterated_sum, self.moves[choice], discount=self._weight, guess=guess)
        last = self._last_eliminated.get(precision)
        is_new = last is None or last.choice != choice.tobytes()
        if not self._affords(precision, eliminating=is_new):
            return None
        if is_new:
            moves, leak = self.moves[choice], self._leak[choice]
            chain = Elimination(moves, leak, precision)
            # The first choice ended, and every change was a gain. So a cycle that is now never left must gain.
            if not chain.solved and not reachable(moves.T, leak > 0).all():
                raise GainingCycleError("some cycle gains on average")
            self._last_eliminated[precision] = _Eliminated(choice.tobytes(), chain)
        chain = self._last_eliminated[precision].chain
        return chain.totals if chain.solved else None

    def _affords(self, precision: Precision, eliminating: bool) -> bool:
        """Charge for one round in decimals, if it is within what is left."""
        if not precision.digits:
            return True
        operations = 5 * self.moves.nnz + 10 * len(self._leak)
        if eliminating:
            operations += max((last.chain.work for last in self._last_eliminated.values()), default=0)
        work = decimal_work(operations, precision)
        if work > self._work_left:
            return False
        self._work_left -= work
        return True

    def _is_proved(self, found: Fixpoint, precision: Precision, reward: Floats) -> bool:
        """Whether no policy is better than a fixpoint, whose arcs may each still hide a gain as large as the noise."""
        # 1. A hidden gain counts once for each visit, so it stays noise if there are few visits for the digits.
        if not self._eliminates:
            return not near_one(self._discount)
        if precision.digits and self._log_repeats <= precision.digits - _SPARE_DIGITS:
            return True

        # 2. If every other arc surely loses, there is no gain to hide.
        doubtful = found.gain >= -_CLEARLY_WORSE * found.noise * found.scale
        doubtful[found.choice] = False
        if not doubtful.any():
            return True

        # 3. Values that no arc exceeds are a bound on every policy that ends, however long it runs.
        if self._has_close_bound(found, precision, reward):
            return True

        # 4. The first reason again, for floats. It comes last, since it allows the most error.
        return not precision.digits and self._log_repeats <= _FEW_REPEATS

    def _has_close_bound(self, found: Fixpoint, precision: Precision, reward: Floats) -> bool:
        """Whether raising the values by next to nothing gives ones that no arc exceeds."""
        least_rise = 0.0 if precision.digits else _LEAST_RISE  # decimals do not underflow
        negligible, least = precision.numbers(np.array([_NEGLIGIBLE_RISE, least_rise]))
        moves, leak = self._in_numbers(precision)
        problem = self.first, moves, leak, precision.numbers(reward)
        upper = found.values.copy()
        step = 10 * precision.unit * found.sizes  # a rise that rounding cannot undo
        for sweep in range(_MOST_DECIMAL_SWEEPS if precision.digits else _MOST_SWEEPS):
            if not self._affords(precision, eliminating=False):
                return False
            forwards = sweep % 2 == 1  # so that a rise travels far in either direction
            if not precision.run(_raise_to_bound, *problem, upper, step, negligible, least, forwards):
                return True
            if (upper - found.values > negligible * found.sizes + least * _MOST_LEAST_RISES).any():
                return False
            if sweep >= 2 and self._log_repeats <= _FEW_REPEATS:  # few repeats are proof enough
                return False
        return False

    def _in_numbers(self, precision: Precision) -> tuple[SparseRows, Numbers]:
        """The moves and the leaks, in the numbers of this precision."""
        if precision not in self._numbers:
            rows = self.moves.indptr, self.moves.indices, precision.numbers(self.moves.data)
            self._numbers[precision] = rows, precision.numbers(self._leak)
        return self._numbers[precision]

    def _links(self) -> sparse.csr_array:
        """The moves from node to node."""
        moves = self.moves
        nodes = moves.shape[1]
        return sparse.csr_array((moves.data, moves.indices, moves.indptr[self.first]), (nodes, nodes))

    @cached_property
    def _log_repeats(self) -> float:
        """The decimal logarithm of a bound on how often a policy that ends can come back to a node."""
        # If every arc leaks, the least leak bounds the length of an episode.
        least_leak = self._leak.min()
        by_leak = -math.log10(least_leak) if least_leak > 0 else math.inf
        if not self._eliminates:
            return by_leak

        # From any node, some path through distinct nodes leaves its component. So the chance of leaving is at least
        # the product of each node's least likely move. Staying put does not count: gains are found without it.
        component = components(self._links())
        arc = owners(self.moves.indptr)
        away = self.moves.indices != self.node[arc]
        arc, chance = arc[away], self.moves.data[away]
        chance_away = self._leak + np.bincount(arc, chance, len(self._leak))
        leaks = self._leak > 0
        least_likely = np.ones(len(component))
        np.minimum.at(least_likely, self.node[arc], chance / chance_away[arc])
        np.minimum.at(least_likely, self.node[leaks], self._leak[leaks] / chance_away[leaks])
        by_component = np.bincount(component, -np.log10(least_likely))
        has_cycle = np.bincount(component) > 1
        return min(by_leak, float(by_component[has_cycle].max(initial=0)))


def decimal_work(operations: float, precision: Precision) -> float:
    """What so many multiply-adds cost, in those on short decimals. From some 150 digits on, their square dominates."""
    return operations * (1 + (precision.digits / 150) ** 2)


def _in_floats(found: Fixpoint, precision: Precision) -> Fixpoint:
    values, sizes, gain, scale = map(precision.floats, (found.values, found.sizes, found.gain, found.scale))
    return Fixpoint(found.choice, values, sizes, gain, scale, float(found.noise))


@kernel
def _improve(
    first: Ints,
    moves: SparseRows,
    weight: Any,
    leak: Numbers,
    reward: Numbers,
    magnitude: Numbers,
    choice: Ints,
    values: Numbers,
    sizes: Numbers,
    noise: Any,
    rough: bool,
    gain: Numbers,
    scale: Numbers,
    improved: Ints,
    nodes: tuple[int, int],
) -> None:
    """Each arc's gain, from differences of values, so that staying put adds no noise; and each node's best arc.

    If the values are `rough`, a gain must also exceed what they miss in their equations.
    """
    first_move, targets, chances = moves
    first_node, end_node = nodes
    for node in range(first_node, end_node):
        value = values[node]
        size = sizes[node]
        zero = value * 0  # a float or a decimal
        for arc in range(np.uint64(first[node]), np.uint64(first[node + 1])):
            rise = zero
            terms = zero
            for move in range(np.uint64(first_move[arc]), np.uint64(first_move[arc + np.uint64(1)])):
                target = targets[move]
                if target != node:
                    rise += chances[move] * (values[np.uint64(target)] - value)
                    terms += chances[move] * (sizes[np.uint64(target)] + size)
            gain[arc] = reward[arc] - leak[arc] * value + weight * rise
            scale[arc] = magnitude[arc] + leak[arc] * size + weight * terms

        # With exact values the chosen arc would gain nothing, so its gain shows how rough they are.
        improved[node] = choice[node]
        to_beat = 3 * abs(gain[choice[node]]) if rough else zero
        for other in range(first[node], first[node + 1]):
            if other != choice[node] and gain[other] > to_beat and gain[other] > noise * scale[other]:
                improved[node] = other
                to_beat = gain[other]


@kernel
def _raise_to_bound(
    first: Ints,
    moves: SparseRows,
    leak: Numbers,
    reward: Numbers,
    upper: Numbers,
    step: Numbers,
    negligible: Any,
    least: Any,
    forwards: bool,
) -> bool:
    """One sweep that raises each node to what its arcs give, by at least its `step`. Says whether any rose.

    An arc may exceed the bound by a negligible share of the *differences* that it spans. A change in the last digits
    of its probabilities would undo that, and such changes move the optimum little, whatever the cycles. A rise
    counts as at least `least`, so that underflow hides none.
    """
    first_move, targets, chances = moves
    raised = False
    for turn in range(len(upper)):
        node = turn if forwards else len(upper) - 1 - turn
        for arc in range(first[node], first[node + 1]):
            here = upper[node]
            highest = here
            gain = reward[arc] - leak[arc] * here
            spanned = abs(reward[arc]) + leak[arc] * abs(here)
            chance_away = leak[arc]
            for move in range(first_move[arc], first_move[arc + 1]):
                if targets[move] != node:
                    there = upper[targets[move]]
                    rise = chances[move] * (there - here)
                    if there > here:
                        rise = max(rise, least)
                    gain += rise
                    spanned += abs(rise)
                    chance_away += chances[move]
                    highest = max(highest, there)
            if gain > negligible * spanned:
                # Raising the node lowers the arc's gain at the rate of its chance of going away.
                higher = here + step[node] + (gain / chance_away if chance_away > 0 else gain)
                # Nodes that tie become equal, or they would overtake each other for ever.
                upper[node] = highest if here < highest < higher else higher
                raised = True
    return raised
