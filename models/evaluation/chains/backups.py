"""One step of a mean, and the linear system of its fixed point: v = reward + discount · moves v.

This is where a solver is chosen for that system. Each of the four is the only good one somewhere:

- state elimination is precise at a discount near 1, but needs each state's chance of leaving;
- a sparse LU factorisation takes any matrix, and is quickest on a small one, but fills in a large one;
- sweeps are quickest on a large chain that mixes quickly;
- BiCGSTAB copes with a large chain that does not.
"""

import logging
from functools import partial

import numpy as np
from scipy import sparse

from ....support import Floats, Ints, in_parts, kernel
from ....support.tolerances import RESIDUAL, TIE
from ...process import components
from .elimination import Chain, Log
from .sweeps import MOST_SWEEPS, Swept, fixed_point

_LOG = logging.getLogger(__name__)

DIRECT_SOLVE = 500
"""The most states to solve for directly. Beyond that, factorising a random sparse matrix fills it in."""

_SPARSE_COST = 6  # of an entry, in multiply-adds over a dense row
_NEAR_ONE = 0.9999
_LARGEST_COMPONENT = 2000  # states: if they all lead to each other, eliminating them takes a few seconds
_MOST_CORRECTIONS = 8  # each settles values some 14 digits smaller than the last did
_PATIENCE = 8  # sweeps: few, since BiCGSTAB takes over from where they got to
_GAIN_OF_A_RUN = 1e-8  # of BiCGSTAB: two such runs come down to rounding
_KRYLOV_RUNS = 3  # those two, and one that may fail
_KRYLOV_STEPS = 300  # a chain that needs more is mostly long and thin, and then factorises well


def backup(
    moves: sparse.csr_array, reward: Floats, discount: float, following: Floats, first: Ints, only: Ints | None = None
) -> tuple[Floats, Ints]:
    """For each segment of rows, the greatest `reward + discount · moves following`, and the first row to have it.

    With `only`, each segment has just that one row.
    """
    values = np.empty(len(first) - 1)
    best = np.empty(len(first) - 1, np.int64)
    rows = (first[:-1], first[1:], 0) if only is None else (only, only, 1)
    entries = moves.indptr, moves.indices, moves.data
    back_up_states = partial(_backup, entries, reward, float(discount), following, rows, values, best)
    in_parts(back_up_states, first, _SPARSE_COST * moves.nnz / len(reward))
    return values, best


@kernel
def _backup(
    moves: tuple[Ints, Ints, Floats],
    reward: Floats,
    discount: float,
    following: Floats,
    rows: tuple[Ints, Ints, int],
    values: Floats,
    best: Ints,
    states: tuple[int, int],
) -> None:
    """A state's rows run from `begin_row` to `extra_rows` past `end_row`. Unsigned indices need no test for a sign."""
    first, target, probability = moves
    begin_row, end_row, extra_rows = rows
    begin_state, end_state = states
    for state in range(np.uint64(begin_state), np.uint64(end_state)):
        greatest = -np.inf
        chosen = begin_row[state]
        for row in range(np.uint64(chosen), np.uint64(end_row[state] + extra_rows)):
            total = 0.0
            for entry in range(np.uint64(first[row]), np.uint64(first[row + np.uint64(1)])):
                total += probability[entry] * following[np.uint64(target[entry])]
            score = reward[row] + discount * total
            chosen = np.int64(row) if score > greatest else chosen
            greatest = max(greatest, score)
        values[state] = greatest
        best[state] = chosen


def near_one(discount: float) -> bool:
    """Whether the noise of one step, repeated 1 / (1 − γ) times, is more than noise."""
    return discount > _NEAR_ONE


def needs_elimination(moves: sparse.csr_array, discount: float) -> bool:
    """Whether only state elimination is precise at this discount, and it is affordable on these moves."""
    return near_one(discount) and np.bincount(components(moves)).max() <= _LARGEST_COMPONENT


def discounted_sum(
    moves: sparse.csr_array, reward: Floats, discount: float, guess: Floats | None = None, log: Log = _LOG.debug
) -> Floats:
    """Solve v = reward + discount · moves v."""
    if needs_elimination(moves, discount):
        log("the chain is solved by state elimination, since nothing else is precise at a discount so near 1")
        return Chain.discounted(moves, discount, log).totals(reward)
    if near_one(discount):
        log("the chain is not solved by state elimination, since too many of its states lead to each other")
    return iterated_sum(moves, reward, discount, guess, log)


def iterated_sum(
    moves: sparse.csr_array, reward: Floats, discount: float, guess: Floats | None = None, log: Log = _LOG.debug
) -> Floats:
    """Solve v = reward + discount · moves v at any size, with each state's residual small against its own terms."""
    zeros = np.zeros(len(reward))
    least_reward = np.abs(reward).min(where=reward != 0, initial=np.inf)
    values = _solve(moves, reward, discount, zeros if guess is None else guess, log)
    # A solve is precise only against the largest value, so huge ones can drown the rest. Solving again for just the
    # residuals that are more than rounding leaves the huge values out.
    for _ in range(_MOST_CORRECTIONS):
        residual = reward + discount * (moves @ values) - values
        size_of_terms = np.abs(reward) + moves @ np.abs(values) + least_reward
        residual[np.abs(residual) <= 3 * RESIDUAL * size_of_terms] = 0  # the residual has three terms
        if not residual.any():
            break
        values = values + _solve(moves, residual, discount, zeros, _LOG.debug)
    return values


def _solve(moves: sparse.csr_array, reward: Floats, discount: float, guess: Floats, log: Log) -> Floats:
    """One solve, by the first method that is precise against the largest value."""
    if len(reward) <= DIRECT_SOLVE:
        log("the chain is solved by factorisation, since it is small")
        return sparse.linalg.spsolve(_system(moves, discount).tocsc(), reward)

    values, converged = iterate(moves, reward, discount, guess, MOST_SWEEPS)
    if converged:
        log("the chain is solved by sweeps, since it is large and mixes quickly")
        return values

    system = _system(moves, discount)
    # This is SciPy's BiCGSTAB, and not `krylov.refined`. Only a full solution will do here, and on the visits of a
    # chain that drifts one way, SciPy's reaches that where the other stalls or takes half as long again.
    with np.errstate(all="ignore"):  # a breakdown shows in the residual
        for _ in range(_KRYLOV_RUNS):
            residual = reward - system @ values
            correction, _ = sparse.linalg.bicgstab(system, residual, rtol=_GAIN_OF_A_RUN, maxiter=_KRYLOV_STEPS)
            values = values + correction
            if np.abs(reward - system @ values).max() <= RESIDUAL * np.abs(values).max() < np.inf:
                log("the chain is solved by BiCGSTAB, since it is large and mixes too slowly for sweeps")
                return values

    log("the chain is solved by factorisation, since neither sweeps nor BiCGSTAB converge on it")
    return sparse.linalg.spsolve(system.tocsc(), reward)


def _system(moves: sparse.csr_array, discount: float) -> sparse.csr_array:
    return sparse.eye_array(moves.shape[0], format="csr") - discount * moves


def iterate(moves: sparse.csr_array, reward: Floats, discount: float, values: Floats, most: int) -> Swept:
    """Iterate v = reward + discount · moves v for as long as that gains quickly, and say whether it converged."""
    row_sums = moves @ np.ones(len(values))
    rate = discount * row_sums.max()
    if rate >= 1 or np.ptp(row_sums) >= TIE:  # then no one share of a constant is passed on and fades
        rate = 0.0

    def step(following: Floats) -> Floats:
        return reward + discount * (moves @ following)

    def is_close(found: Floats, least_change: float, greatest_change: float) -> bool:
        return max(-least_change, greatest_change) <= RESIDUAL * max(-found.min(), found.max())

    return fixed_point(step, values, rate=rate, is_close=is_close, patience=_PATIENCE, most_sweeps=most)
