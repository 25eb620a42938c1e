"""State elimination for a chain that fills in, a panel of states at a time, by products of dense matrices.

It is the method of `elimination`, and never subtracts either. It stands apart since such products are some twenty
times quicker than following entries one by one, but take floats only, and room for every pair of states.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support import Floats, kernel

_PANEL = 48  # states


class _Panel(NamedTuple):
    """Some states, once all before them are eliminated.

    Attributes:
        states, later: Their positions, and those of the states after them.
        visits: From each to each, before the chain leaves the panel.
    """

    states: slice
    later: slice
    visits: Floats


class DenseElimination:
    """Attributes:
    is_complete: False if some state never leaves.
    """

    def __init__(self, moves: sparse.csr_array, leak: Floats) -> None:
        size = len(leak)
        # The last column is the leak. Left of a panel, a row keeps its chances of coming to the earlier panels. Right
        # of it, the row comes to hold the chances of the later state that it first comes to.
        table = np.column_stack([moves.toarray(), leak])
        self._table = table
        self._panels: list[_Panel] = []
        self.is_complete = False
        for begin in range(0, size, _PANEL):
            end = min(begin + _PANEL, size)
            states = slice(begin, end)
            visits = np.eye(end - begin)
            if not _invert(table[states, states].copy(), table[states, end:].sum(axis=1), visits):
                return
            with np.errstate(over="ignore", invalid="ignore"):  # a chain that runs too long shows in its totals
                table[states, end:] = visits @ table[states, end:]
                table[end:, end:] += table[end:, states] @ table[states, end:]
            self._panels.append(_Panel(states, slice(end, size), visits))
        self.is_complete = True

    def totals(self, reward: Floats) -> Floats:
        totals = reward.astype(float)
        for states, later, visits in self._panels:
            totals[states] = visits @ totals[states]
            totals[later] += self._table[later, states] @ totals[states]
        for states, later, _ in reversed(self._panels):
            totals[states] += self._table[states, later] @ totals[later]
        return totals

    def visits(self, start: Floats) -> Floats:
        """The transpose of `totals`, so its steps are reversed."""
        mass = start.astype(float)
        for states, later, _ in self._panels:
            mass[later] += mass[states] @ self._table[states, later]
        for states, later, visits in reversed(self._panels):
            mass[states] = (mass[states] + mass[later] @ self._table[later, states]) @ visits
        return mass


@kernel
def _invert(moves: Floats, leaving: Floats, visits: Floats) -> bool:
    """Turn the identity into the visits within a panel, by Gauss and Jordan's method. False if a state never leaves."""
    size = len(leaving)
    for state in range(size):
        no_return = leaving[state]  # which is 1 − P(return), without the subtraction
        for later in range(state + 1, size):
            no_return += moves[state, later]
        if not no_return > 0:
            return False
        leaving[state] /= no_return
        for column in range(size):
            moves[state, column] /= no_return
            visits[state, column] /= no_return
        for other in range(size):
            via = moves[other, state]
            if other != state and via > 0:
                leaving[other] += via * leaving[state]
                for column in range(state + 1, size):
                    moves[other, column] += via * moves[state, column]
                for column in range(state + 1):
                    visits[other, column] += via * visits[state, column]
    return True
