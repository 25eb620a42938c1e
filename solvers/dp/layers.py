"""Values on layers of wealth, for an indefinite horizon with rewards of one sign.

Wealth moves one way only, so the values settle one layer at a time, from the far end back to the start. Moves without
a reward stay on their layer. There the states are taken in an order in which such moves lead only to states that are
done, and those that lie on or between cycles of such moves are solved together, by policy iteration.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.evaluation.elimination import Chain
from ...models.process import Stage, Stopping, graph
from ...models.process.stopping import free_order
from ...support import Bools, Clock, Floats, Ints, TooLargeError, expand, group, kernel, offsets, require_memory
from ...support.arrays import owners, sums
from ...support.tolerances import MARGIN, RAREST, TIE
from .policy_iteration import Arcs

_AFFORDABLE_WORK = 3e10  # outcomes
_LAYER_OVERHEAD = 75_000  # what one layer costs in Python, in outcomes
_CYCLING_COST = 15  # outcomes, for each outcome under policy iteration

_Moves = tuple[Ints, Ints, Floats]
"""Arcs own moves, each with its place in a ring of layers and its chance."""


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


class Layers:
    """The allowed pairs and the stops, as in `Stopping`. Each outcome moves by its size in layers.

    Attributes:
        most: How many layers are worth the effort.
        proved: Whether every layer so far is proved optimal.
    """

    def __init__(self, stage: Stage, sizes: Ints, allowed: Bools, stops: Ints, effort: float, clock: Clock) -> None:
        free, self._clock, self.proved = sizes == 0, clock, True
        self.arcs = arcs = Stopping(stage, allowed, free, stops)
        usual = (free == (stage.reward == 0)).all()
        self._groups = free_order(stage) if usual else graph.in_order(graph.edges(stage, free))
        cycling = np.bincount(self._groups[1], minlength=len(stops)) > 0
        work = len(sizes) + _CYCLING_COST * cycling[stage.source].sum() + _LAYER_OVERHEAD
        self.most = min(effort, 100) * _AFFORDABLE_WORK / work
        self._rows = int(min(sizes.max(), self.most)) + 2

        outcome, arc = expand(stage.first_outcome, arcs.pair)
        source, target = stage.source[outcome], stage.target[outcome]
        circles = free[outcome] & np.where(cycling[source], cycling[target], source == target)
        kept, chance = ~circles & ~arcs.stop[arc], stage.probability[outcome]
        out = sums(arc, chance * kept)
        # A state that only comes back to itself is solved by counting each arc as often as it is tried.
        loops = (sums(arc, circles & ~cycling[source]) > 0) & ~arcs.stop
        self._open = ~loops | (out > 0)
        self.repeats = 1 / np.where(loops & self._open, out, 1.0)
        arc, size = arc[kept], sizes[outcome[kept]]
        chance, ahead = chance[kept] * self.repeats[arc], np.minimum(size, self._rows - 1)
        self._moves = group(arc, len(out)), target[kept] - ahead * len(stops), chance
        self._overshoot = sums(arc, chance * (size - ahead), len(out))
        self._inner, self._node = expand(arcs.first, self._groups[1])
        if len(self._inner):
            self._inner_moves = sparse.csr_array(arcs.moves[self._inner][:, self._groups[1]])
            self._inner_leak = np.where(arcs.stop, 1.0, out)[self._inner]
            self._whole = self._cycles(np.arange(len(self._inner)))

    def sweep(self, scores: Sequence[Score], pairs: Ints) -> Iterator[tuple[list[Floats], Ints]]:
        """For the layers 0, 1, 2, …: each score's values, and the arcs that are best for the scores in turn.

        Ties go to a stop, else to these pairs, and later to the arc of the layer before. The arrays are reused.
        """
        arcs, size, (stop,) = self.arcs, len(pairs), np.nonzero(self.arcs.stop)
        require_memory(8.0 * self._rows * size * len(scores), "the table of values")
        past = np.arange(-self._rows, 0.0)[:, None]
        rings = [(np.zeros(size) + own.beyond + own.slope * past).ravel() for own in scores]
        bases = [
            (0.0 if own.reward is None else own.reward[arcs.pair] * self.repeats) - own.slope * self._overshoot
            for own in scores
        ]
        choice, worth, node = self.first_choice(pairs), np.empty(len(arcs.pair)), owners(arcs.first)
        for layer in itertools.count():
            if layer > self.most:
                raise TooLargeError(f"the wealth has more than {self.most:,.0f} layers")
            self._clock.tick("value iteration", layer / (layer + 1000))
            row, allowed = layer % self._rows * size, self._open
            for score, ring, base in zip(scores, rings, bases, strict=True):
                base[stop], problem = score.resting(layer), (arcs.first, self._moves, base, allowed, ring, row, worth)
                _settle(self._groups[0], *problem, choice)
                tied = self._settle_cycles(problem, choice) if len(self._inner) else allowed[:0]
                _settle(self._groups[2], *problem, choice)
                if score is not scores[-1]:
                    best, earlier = worth[choice][node], allowed[self._inner]
                    allowed = allowed & (best - worth <= TIE * np.abs(best))
                    allowed[self._inner] = earlier & tied
            yield [ring[row : row + size] for ring in rings], choice

    def follow(self, start: Floats, choices: Callable[[int], Ints]) -> Iterator[tuple[Floats, Floats]]:
        """For each layer away from the start: how often each state takes its chosen arc, and the mass further out."""
        if self._overshoot.any():
            raise TooLargeError(f"the wealth has more than {self.most:,.0f} layers")
        ring, size, cycling = np.zeros(self._rows * len(start)), len(start), self._groups[1]
        ring[:size], chain, known = start, None, b""
        for layer in range(int(self.most) + 1):
            self._clock.tick("following a policy", layer / (layer + 1000))
            row, choice = -layer % self._rows * size, choices(layer)
            _carry(self._groups[2], choice, self._moves, ring, row)
            if len(cycling):
                if chain is None or known != choice[cycling].tobytes():
                    own, known = self._among_cycles(choice), choice[cycling].tobytes()
                    chain = Chain(self._inner_moves[own], self._inner_leak[own])
                ring[row + cycling] = chain.visits(ring[row + cycling])
                _carry(cycling, choice, self._moves, ring, row)
            _carry(self._groups[0], choice, self._moves, ring, row)
            visits, ring[row : row + size] = ring[row : row + size] * self.repeats[choice], 0
            yield visits, ring
        raise TooLargeError(f"the wealth has more than {self.most:,.0f} layers")

    def first_choice(self, pairs: Ints) -> Ints:
        """The stops and the arcs of these pairs, as far as they lead off a layer."""
        choice = self.arcs.arcs(pairs, self._open)
        if len(self._inner):
            choice[self._groups[1]] = self._inner[self._whole.ending(self._among_cycles(choice))]
        return choice

    def _among_cycles(self, choice: Ints) -> Ints:
        cycling = self._groups[1]
        return choice[cycling] - self.arcs.first[cycling] + offsets(np.diff(self.arcs.first)[cycling])[:-1]

    def _cycles(self, used: Ints) -> Arcs:
        return Arcs(group(self._node[used], len(self._groups[1])), self._inner_moves[used], self._inner_leak[used])

    def _settle_cycles(self, problem: tuple[Ints, _Moves, Floats, Bools, Floats, int, Floats], choice: Ints) -> Bools:
        """Solve the states on and between cycles, and give those of their arcs that are as good as the best."""
        (_, _, _, allowed, ring, row, worth), cycling = problem, self._groups[1]
        _settle(cycling, *problem, choice.copy())
        (used,), tied = np.nonzero(allowed[self._inner]), np.zeros(len(self._inner), bool)
        arcs = self._whole if len(used) == len(tied) else self._cycles(used)
        found = arcs.optimize(worth[self._inner[used]], np.searchsorted(used, self._among_cycles(choice)), self._clock)
        ring[row + cycling] = np.sign(found.values) * np.maximum(np.abs(found.values), RAREST)
        choice[cycling], self.proved = self._inner[used[found.choice]], self.proved and not found.slack
        tied[used], tied[used[found.choice]] = found.gain >= -found.noise * found.scale, True
        return tied


@kernel
def _settle(
    states: Ints,
    first: Ints,
    moves: _Moves,
    base: Floats,
    allowed: Bools,
    ring: Floats,
    row: int,
    worth: Floats,
    choice: Ints,
) -> None:
    first_move, place, chance = moves
    for own in states:
        state = np.uint64(own)
        best, greatest = choice[state], -np.inf
        for arc in range(np.uint64(first[state]), np.uint64(first[state + np.uint64(1)])):
            total = base[arc]
            for move in range(np.uint64(first_move[arc]), np.uint64(first_move[arc + np.uint64(1)])):
                total += chance[move] * ring[row + place[move]]  # a negative place wraps round
            worth[arc] = total
            if total > greatest and allowed[arc]:
                best, greatest = np.int64(arc), total
        if greatest - worth[choice[state]] > MARGIN * abs(greatest):
            choice[state] = best
        value = worth[choice[state]]
        ring[row + own] = value if abs(value) >= RAREST else np.sign(value) * RAREST


@kernel
def _carry(states: Ints, choice: Ints, moves: _Moves, ring: Floats, row: int) -> None:
    first_move, place, chance = moves
    for turn in range(len(states) - 1, -1, -1):
        arc, mass = choice[states[turn]], ring[row + states[turn]]
        if mass > RAREST:
            for move in range(first_move[arc], first_move[arc + 1]):
                ring[row + place[move]] += chance[move] * mass
