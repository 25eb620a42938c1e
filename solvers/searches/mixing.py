"""The master LP of column generation, in exact fractions.

    maximise    t
    subject to  Σ_k soft[i,k] share[k] ≥ t,  Σ_k hard[j,k] share[k] ≥ floor[j],  Σ_k share[k] = 1,  share ≥ 0

It has a handful of rows, and it is often feasible at a single point, as when a policy just meets a limit. There a
solver's tolerances would decide the verdict. So this is the revised simplex method on the exact values of the floats.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.tolerances import LP_NOISE, MARGIN
from ..backends.backend import SolverError

_FORBIDDING = 2**400  # as a cost, more than any price can make up for
_GREEDY_PIVOTS = 100  # after so many, Bland's rule takes over, which is slower but cannot go round in circles


class Mix(NamedTuple):
    """The share of each column, and the price of each row. The prices of the soft rows add up to 1."""

    shares: Floats
    prices: Floats


def best_mix(soft: Floats, hard: Floats, floors: Floats, noise: Floats) -> Mix:
    """Some mixture must come within its `noise` of each floor.

    The floors are first lowered by that noise. This gives the LP an interior, so that rounding in its data cannot
    make a price huge. The best basis then gives the shares for the true floors, if it can.
    """
    simplex = _Simplex(soft, hard, floors - noise)
    prices = simplex.solve()
    shares = simplex.shares(floors)
    kept = _tidy(shares)
    if shares.min() < -LP_NOISE or (hard @ kept < floors - noise).any():
        kept = _tidy(simplex.shares(floors - noise))
    return Mix(kept, prices)


def _tidy(shares: Floats) -> Floats:
    kept = np.where(shares > MARGIN / 4, shares, 0.0)
    return kept / kept.sum()


class _Simplex:
    """Its variables are t, each row's surplus, the share of a forbidden column that meets every floor, and the rest."""

    def __init__(self, soft: Floats, hard: Floats, floors: Floats) -> None:
        rows, self._count = len(soft) + len(hard), soft.shape[1]
        self._soft, self._forbidden = len(soft), rows + 1
        least = np.append(-np.ones(len(soft)), np.zeros(len(hard) + 1))
        surpluses = -np.eye(rows, rows + 1)
        forbidden = self._right_side(floors + np.abs(floors) + 1)
        shares = np.vstack([soft, hard, np.ones(self._count)]).T
        self._columns = _exact(np.vstack([least, surpluses, forbidden, shares]))
        self._costs = [1, *[0] * rows, -_FORBIDDING, *[0] * self._count]
        self._floors = floors
        # At first the forbidden column is all there is. The first soft row holds t down, so it has no surplus.
        self._basis = [0, *range(2, rows + 2)]

    def solve(self) -> Floats:
        """Pivot to the optimum, and give the prices."""
        from flint import fmpq_mat

        columns, right_side = fmpq_mat(self._columns), fmpq_mat(_exact(self._right_side(self._floors)[:, None]))
        costs = fmpq_mat([[cost] for cost in self._costs])
        for pivots in itertools.count():
            self._inverse = fmpq_mat([self._columns[variable] for variable in self._basis]).transpose().inv()
            duals = fmpq_mat([[self._costs[variable] for variable in self._basis]]) * self._inverse
            gains = (costs - columns * duals.transpose()).entries()
            values = (self._inverse * right_side).entries()
            gaining = [variable for variable, gain in enumerate(gains) if gain > 0]
            if not gaining:
                break
            entering = max(gaining, key=gains.__getitem__) if pivots < _GREEDY_PIVOTS else gaining[0]
            rates = (self._inverse * fmpq_mat([self._columns[entering]]).transpose()).entries()
            limiting = [row for row in range(1, len(rates)) if rates[row] > 0]  # t has no bound, and so never leaves
            leaving = min(limiting, key=lambda row: (values[row] / rates[row], self._basis[row]))
            self._basis[leaving] = entering
        if self._forbidden in self._basis:
            raise SolverError("the policies that were found no longer keep the limits that they kept before")
        return 0.0 - _floats(duals.entries()[:-1])

    def shares(self, floors: Floats) -> Floats:
        """The shares at the last basis, under these floors."""
        from flint import fmpq_mat

        values = np.zeros(len(self._costs))
        values[self._basis] = _floats((self._inverse * fmpq_mat(_exact(self._right_side(floors)[:, None]))).entries())
        return values[-self._count :]

    def _right_side(self, floors: Floats) -> Floats:
        return np.concatenate([np.zeros(self._soft), floors, [1.0]])


def _exact(matrix: Floats) -> list[list[Any]]:
    from flint import fmpq

    return [[fmpq(*entry.as_integer_ratio()) for entry in row] for row in matrix.tolist()]


def _floats(fractions: list[Any]) -> Floats:
    return np.array([int(fraction.p) / int(fraction.q) for fraction in fractions])
