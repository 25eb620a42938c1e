"""Undiscounted processes that stop: the linear algebra of infinite horizons without a discount."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .arrays import Bools, Floats, Ints, first_maximum, group
from .errors import InputError
from .graph import reachable
from .stage import Stage

_NOISE = 1e-13


class EndlessCycleError(InputError):
    """Policy iteration came upon a cycle that gains on average."""


class Chain:
    """A Markov chain that each state leaves with the probability `leak`, and from all states in the end."""

    def __init__(self, moves: sparse.csr_array, leak: Floats) -> None:
        onward = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
        # Adding up the ways out, in place of 1 − P(stay), keeps the digits of a rare exit. Pivoting on the
        # diagonal keeps the signs, so that a probability of 0 comes out as exactly 0.
        self._exit = leak + onward.sum(axis=1)
        system = (sparse.diags_array(self._exit) - onward).tocsc()
        options = {"SymmetricMode": True}
        self._factors = sparse.linalg.splu(system, "MMD_AT_PLUS_A", 0.0, options=options) if onward.nnz else None

    def totals(self, reward: Floats) -> Floats:
        """The expected sum of a reward per visit, from each state."""
        return reward / self._exit if self._factors is None else self._factors.solve(reward)

    def visits(self, start: Floats) -> Floats:
        """The expected number of visits to each state."""
        return start / self._exit if self._factors is None else self._factors.solve(start, "T")


class Stopping:
    """A stage's allowed pairs as arcs, followed along their `inner` outcomes; all others end the process.

    A state with a pair in `stops` (−1: none) has one more arc, which ends the process and stands for that pair.
    Every state needs an arc.
    """

    def __init__(self, stage: Stage, allowed: Bools, inner: Bools, stops: Ints) -> None:
        pair = np.concatenate([stops[stops >= 0], np.flatnonzero(allowed)])
        order = np.argsort(stage.state[pair], kind="stable")
        self.pair, self.stop = pair[order], order < (stops >= 0).sum()
        self.first = group(stage.state[self.pair], len(stops))
        kept = sparse.csr_array((stage.probability * inner, stage.target, stage.first_outcome), stage.matrix.shape)
        self.moves = sparse.csr_array(sparse.diags_array(1.0 - self.stop) @ kept[self.pair])
        self.moves.eliminate_zeros()
        outer = np.add.reduceat(stage.probability * ~inner, stage.first_outcome[:-1])
        self._leak = np.where(self.stop, 1.0, outer[self.pair])
        self._chain: tuple[bytes, Chain] | None = None

    @cached_property
    def _state(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def arcs(self, pairs: Ints) -> Ints:
        """Each state's stop if it has one, and else the arc of the given pair."""
        return first_maximum(self.first, 2.0 * self.stop + (self.pair == pairs[self._state]))

    def optimize(self, reward: Floats, choice: Ints) -> tuple[Floats, Ints]:
        """The best expected total and its arcs, by policy iteration from arcs that surely end the process."""
        while True:
            if self.moves.nnz:
                values = self._chain_of(choice).totals(reward[choice])
                scores, sizes = reward + self.moves @ values, np.abs(reward) + self.moves @ np.abs(values)
            else:
                values, scores, sizes = reward[choice], reward, np.abs(reward)
            best = first_maximum(self.first, scores)
            better = scores[best] - scores[choice] > _NOISE * (sizes[best] + sizes[choice])
            if not better.any():
                return values, choice
            choice = np.where(better, best, choice)

    def _chain_of(self, choice: Ints) -> Chain:
        if self._chain is None or self._chain[0] != choice.tobytes():
            moves, leak = self.moves[choice], self._leak[choice]
            if not reachable(moves.T, leak > 0).all():
                raise EndlessCycleError("some cycle gains on average")
            self._chain = choice.tobytes(), Chain(moves, leak)
        return self._chain[1]
