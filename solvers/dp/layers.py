"""Values on layers of wealth, for an indefinite horizon with rewards of one sign.

Wealth moves one way only, so the values settle one layer at a time, from the far end back to the start. Moves without
a reward stay on their layer. There the states are taken in an order in which such moves lead only to states that are
done, and those that lie on or between cycles of such moves are solved together, by policy iteration.

This stays apart from the lattice, which steps back in time. Here there is no last time, and it is wealth that orders
the work.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.evaluation.chains.elimination import Chain
from ...models.process import Stage, Stopping, graph
from ...models.process.stopping import free_order
from ...support import Bools, Clock, Floats, Ints, TooLargeError, expand, group, kernel, offsets, require_memory
from ...support.arrays import owners, sums
from ...support.tolerances import MARGIN, RAREST, TIE
from .policy_iteration import Arcs

# Work is counted in outcomes.
_AFFORDABLE_WORK = 3e10  # tens of seconds
_MOST_EFFORT = 100  # a sweep may have no end, so even an unlimited effort needs a limit
_LAYER_OVERHEAD = 75_000  # what one layer costs in Python
_CYCLING_COST = 15  # for each outcome under policy iteration

_Moves = tuple[Ints, Ints, Floats]
"""Where each arc's moves begin, and each move's place in the ring, from the start of its layer, and its chance.

The *ring* has an entry for each state on as many layers as a move can span, and layers take its rows in turn.
"""


class Score(NamedTuple):
    """What to maximise.

    Attributes:
        resting: The score of coming to rest on each layer.
        beyond, slope: Past the end, on a layer n < 0, each state is worth `beyond + slope · n`.
        reward: What each pair adds on the way.
    """

    resting: Callable[[int], float]
    beyond: Floats | float
    slope: float = 0.0
    reward: Floats | None = None


class _Layer(NamedTuple):
    """One score on one layer.

    Attributes:
        base, worth: What each arc gives apart from its moves, and with them. Settling a state fills in the latter.
        allowed: The arcs that the earlier scores have left.
        ring, row: The values, and where this layer begins among them.
    """

    base: Floats
    worth: Floats
    allowed: Bools
    ring: Floats
    row: int


class Layers:
    """The allowed pairs and the stops, as in `Stopping`. Each outcome moves by its size in layers.

    Attributes:
        most: How many layers are worth the effort.
        proved: Whether every layer so far is proved optimal.
        repeats: How often each arc is taken, on average, before it leads anywhere but back to its state.
    """

    def __init__(self, stage: Stage, sizes: Ints, allowed: Bools, stops: Ints, effort: float, clock: Clock) -> None:
        states = len(stops)
        free = sizes == 0
        self._clock = clock
        self.proved = True
        self.arcs = Stopping(stage, allowed, free, stops)

        # Free moves lead from the states upstream to those on or between cycles, and from both to those downstream.
        rounded_to_free = (free != (stage.reward == 0)).any()
        order = graph.in_order(graph.edges(stage, free)) if rounded_to_free else free_order(stage)
        self._downstream, self._cycling, self._upstream = order
        is_cycling = np.bincount(self._cycling, minlength=states) > 0

        work_per_layer = len(sizes) + _CYCLING_COST * is_cycling[stage.source].sum() + _LAYER_OVERHEAD
        self.most = min(effort, _MOST_EFFORT) * _AFFORDABLE_WORK / work_per_layer
        self._rows = int(min(sizes.max(), self.most)) + 2

        # A move that circles leads to a value that is not known yet. All others go into the ring.
        arc_count = len(self.arcs.pair)
        outcome, arc = expand(stage.first_outcome, self.arcs.pair)
        source, target = stage.source[outcome], stage.target[outcome]
        circles = free[outcome] & np.where(is_cycling[source], is_cycling[target], source == target)
        onward = ~circles & ~self.arcs.stop[arc]
        chance_onward = sums(arc, stage.probability[outcome] * onward)

        # A state that only comes back to itself is solved by counting each arc as often as it is tried.
        # An arc that does nothing else is closed: to stay for ever is to stop.
        loops = (sums(arc, circles & ~is_cycling[source]) > 0) & ~self.arcs.stop
        self._open = ~loops | (chance_onward > 0)
        self.repeats = 1 / np.where(loops & self._open, chance_onward, 1.0)

        # A move longer than the ring passes the end from any layer that is reached. Values there lie on a line, so
        # the move is cut short, and the slope is paid for the rest.
        outcome, arc = outcome[onward], arc[onward]
        chance = stage.probability[outcome] * self.repeats[arc]
        span = np.minimum(sizes[outcome], self._rows - 1)
        self._moves: _Moves = group(arc, arc_count), stage.target[outcome] - span * states, chance
        self._overshoot = sums(arc, chance * (sizes[outcome] - span), arc_count)

        # The cycling states are the nodes of a smaller problem, which ends with any move that does not circle.
        self._cycle_arcs, self._cycle_node = expand(self.arcs.first, self._cycling)
        if len(self._cycling):
            self._cycle_moves = sparse.csr_array(self.arcs.moves[self._cycle_arcs][:, self._cycling])
            self._cycle_leak = np.where(self.arcs.stop, 1.0, chance_onward)[self._cycle_arcs]
            self._all_cycles = self._cycle_problem(np.arange(len(self._cycle_arcs)))

    def sweep(self, scores: Sequence[Score], pairs: Ints) -> Iterator[tuple[list[Floats], Ints]]:
        """For the layers 0, 1, 2, …: each score's values, and the arcs that are best for the scores in turn.

        Ties go to a stop, else to these pairs, and later to the arc of the layer before. The arrays are reused.
        """
        states = len(pairs)
        require_memory(8.0 * self._rows * states * len(scores), "the table of values")
        past_layers = np.arange(-self._rows, 0.0)[:, None]
        rings = [(np.zeros(states) + score.beyond + score.slope * past_layers).ravel() for score in scores]
        bases = [self._base(score) for score in scores]
        stops = np.flatnonzero(self.arcs.stop)
        arc_state = owners(self.arcs.first)
        worth = np.empty(len(self.arcs.pair))
        choice = self.first_choice(pairs)
        for number in itertools.count():
            if number > self.most:
                raise self._too_many_layers()
            self._tick("value iteration", number)
            row = number % self._rows * states
            allowed = self._open
            for score, ring, base in zip(scores, rings, bases, strict=True):
                base[stops] = score.resting(number)
                tied_on_cycles = self._settle_layer(_Layer(base, worth, allowed, ring, row), choice)
                if score is not scores[-1]:
                    # The next score chooses among the arcs that tie. On a cycle only policy iteration can tell which.
                    best = worth[choice][arc_state]
                    tied = best - worth <= TIE * np.abs(best)
                    tied[self._cycle_arcs] = tied_on_cycles
                    allowed = allowed & tied
            yield [ring[row : row + states] for ring in rings], choice

    def follow(self, start: Floats, choices: Callable[[int], Ints]) -> Iterator[tuple[Floats, Floats]]:
        """For each layer away from the start: how often each state takes its chosen arc, and the mass further out.

        This is the sweep transposed: the same moves and the same ring, with states and rows in the opposite order.
        """
        if self._overshoot.any():
            raise self._too_many_layers()
        states = len(start)
        ring = np.zeros(self._rows * states)
        ring[:states] = start
        chain = None
        chain_choice = b""
        for number in range(int(self.most) + 1):
            self._tick("following a policy", number)
            row = -number % self._rows * states
            choice = choices(number)
            _carry(self._upstream, choice, self._moves, ring, row)
            if len(self._cycling):
                cycle_choice = choice[self._cycling].tobytes()
                if chain is None or cycle_choice != chain_choice:
                    chosen = self._among_cycle_arcs(choice)
                    chain = Chain(self._cycle_moves[chosen], self._cycle_leak[chosen])
                    chain_choice = cycle_choice
                ring[row + self._cycling] = chain.visits(ring[row + self._cycling])
                _carry(self._cycling, choice, self._moves, ring, row)
            _carry(self._downstream, choice, self._moves, ring, row)
            visits = ring[row : row + states] * self.repeats[choice]
            ring[row : row + states] = 0
            yield visits, ring
        raise self._too_many_layers()

    def first_choice(self, pairs: Ints) -> Ints:
        """The stops and the arcs of these pairs, as far as they lead off a layer."""
        choice = self.arcs.arcs(pairs, self._open)
        if len(self._cycling):
            choice[self._cycling] = self._cycle_arcs[self._all_cycles.ending(self._among_cycle_arcs(choice))]
        return choice

    def _base(self, score: Score) -> Floats:
        """What each arc adds to a score, apart from the values that its moves find in the ring."""
        reward = 0.0 if score.reward is None else score.reward[self.arcs.pair] * self.repeats
        return reward - score.slope * self._overshoot

    def _settle_layer(self, layer: _Layer, choice: Ints) -> Bools:
        """Give every state its value and its best arc. Say which arcs of the cycling states tie with the best."""
        _settle(self._downstream, self.arcs.first, self._moves, *layer, choice)
        tied = self._settle_cycles(layer, choice) if len(self._cycling) else np.empty(0, bool)
        _settle(self._upstream, self.arcs.first, self._moves, *layer, choice)
        return tied

    def _settle_cycles(self, layer: _Layer, choice: Ints) -> Bools:
        # This only works out what each arc gets from its moves that do not circle, which is its reward below.
        _settle(self._cycling, self.arcs.first, self._moves, *layer, choice.copy())
        used = np.flatnonzero(layer.allowed[self._cycle_arcs])
        problem = self._all_cycles if len(used) == len(self._cycle_arcs) else self._cycle_problem(used)
        start = np.searchsorted(used, self._among_cycle_arcs(choice))
        found = problem.optimize(layer.worth[self._cycle_arcs[used]], start, self._clock)

        layer.ring[layer.row + self._cycling] = np.sign(found.values) * np.maximum(np.abs(found.values), RAREST)
        choice[self._cycling] = self._cycle_arcs[used[found.choice]]
        if found.slack:
            self.proved = False
        tied = np.zeros(len(self._cycle_arcs), bool)
        tied[used] = found.gain >= -found.noise * found.scale
        tied[used[found.choice]] = True
        return tied

    def _among_cycle_arcs(self, choice: Ints) -> Ints:
        """The position of each cycling state's chosen arc among the arcs of the cycling states."""
        first_cycle_arc = offsets(np.diff(self.arcs.first)[self._cycling])[:-1]
        return first_cycle_arc + (choice[self._cycling] - self.arcs.first[self._cycling])

    def _cycle_problem(self, used: Ints) -> Arcs:
        """The problem among the cycling states, with these of their arcs."""
        first = group(self._cycle_node[used], len(self._cycling))
        return Arcs(first, self._cycle_moves[used], self._cycle_leak[used])

    def _tick(self, task: str, number: int) -> None:
        self._clock.tick(task, number / (number + 1000))  # the number of layers is not known beforehand

    def _too_many_layers(self) -> TooLargeError:
        return TooLargeError(f"the wealth has more than {self.most:,.0f} layers")


@kernel
def _settle(
    states: Ints,
    first_arc: Ints,
    moves: _Moves,
    base: Floats,
    worth: Floats,
    allowed: Bools,
    ring: Floats,
    row: int,
    choice: Ints,
) -> None:
    """Give these states their values in turn. A state keeps its arc unless another is better by more than noise."""
    first_move, place, chance = moves
    for state in states:
        index = np.uint64(state)  # which Numba need not check for being negative
        best = choice[index]
        greatest = -np.inf
        for arc in range(np.uint64(first_arc[index]), np.uint64(first_arc[index + np.uint64(1)])):
            total = base[arc]
            for move in range(np.uint64(first_move[arc]), np.uint64(first_move[arc + np.uint64(1)])):
                total += chance[move] * ring[row + place[move]]  # a negative place wraps round
            worth[arc] = total
            if total > greatest and allowed[arc]:
                best = np.int64(arc)
                greatest = total
        if greatest - worth[choice[index]] > MARGIN * abs(greatest):
            choice[index] = best
        value = worth[choice[index]]
        ring[row + state] = value if abs(value) >= RAREST else np.sign(value) * RAREST


@kernel
def _carry(states: Ints, choice: Ints, moves: _Moves, ring: Floats, row: int) -> None:
    """Send the mass of these states along their chosen arcs, from the last state to the first."""
    first_move, place, chance = moves
    for turn in range(len(states) - 1, -1, -1):
        arc = choice[states[turn]]
        mass = ring[row + states[turn]]
        if mass > RAREST:
            for move in range(first_move[arc], first_move[arc + 1]):
                ring[row + place[move]] += chance[move] * mass
