"""The structure of a stationary MDP, whatever its probabilities: what can be reached, and where it can stay."""

import functools
import weakref
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from scipy import sparse

from ...support import FAR, Bools, Ints, expand, first_maximum, kernel, offsets, owners, read_only
from ...support.arrays import Floats, sums
from .stage import Stage

_Found = TypeVar("_Found")


def edges(stage: Stage, outcomes: Bools | None = None) -> sparse.csr_array:
    """The moves from state to state, by all outcomes or by those chosen. A move may be listed several times."""
    first, target = stage.first_outcome[stage.first_pair], stage.target.copy()
    if outcomes is not None:
        first, target = offsets(outcomes)[first], target[outcomes]
    return sparse.csr_array((np.ones(len(target)), target, first), (len(first) - 1,) * 2)


def reachable(moves: sparse.sparray, sources: Bools) -> Bools:
    """The states that some path leads to from the sources, these included."""
    return distance(moves, sources) < FAR


def distance(moves: sparse.sparray, sources: Bools) -> Ints:
    """The fewest moves that lead from a source to each state; FAR where none do."""
    if not sources.any():
        return np.full(len(sources), FAR)
    rows = moves.tocsr()
    return _breadth_first(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), np.flatnonzero(sources).copy())


def components(moves: sparse.csr_array) -> Ints:
    """The number of each state's strongly connected component."""
    pattern = sparse.csr_array((np.ones(moves.nnz), moves.indices, moves.indptr), moves.shape, copy=True)
    pattern.sum_duplicates()
    return sparse.csgraph.connected_components(pattern, connection="strong")[1].astype(np.int64)


def states_with(stage: Stage, pairs: Bools) -> Bools:
    """The states that have one of these pairs."""
    found = np.zeros(len(stage.first_pair) - 1, bool)
    found[stage.state[pairs]] = True
    return found


def pairs_with(stage: Stage, outcomes: Bools) -> Bools:
    """The pairs that have one of these outcomes."""
    found = np.zeros(len(stage.action), bool)
    found[stage.pair[outcomes]] = True
    return found


def remembered(work: Callable[[Stage], _Found]) -> Callable[[Stage], _Found]:
    """Do the work once for each stage."""
    found = weakref.WeakKeyDictionary[Stage, _Found]()
    return functools.wraps(work)(lambda stage: found[stage] if stage in found else found.setdefault(stage, work(stage)))


@remembered
def lasting_pairs(stage: Stage) -> Bools:
    """The pairs that a policy can go on taking for ever."""
    return read_only(_shrunk(stage, np.ones(len(stage.action), bool)))


def end_components(stage: Stage, allowed: Bools) -> Bools:
    """The allowed pairs that a policy can go on taking for ever, using allowed pairs only."""
    return _shrunk(stage, allowed & lasting_pairs(stage))


def _shrunk(stage: Stage, allowed: Bools) -> Bools:
    leaving = stage.target != stage.source
    while (allowed[stage.pair] & leaving).any():
        component = components(edges(stage, allowed[stage.pair]))
        kept = allowed & ~pairs_with(stage, component[stage.target] != component[stage.source])
        if (kept == allowed).all():
            break
        entering = stage.matrix.tocsc()
        _drop_dead_ends(entering.indptr.astype(np.int64), entering.indices.astype(np.int64), stage.state, kept)
        allowed = kept
    return allowed


def in_order(moves: sparse.csr_array) -> tuple[Ints, Ints, Ints]:
    """The states in three groups: those that cannot come to a cycle, those on or between cycles, and the others.

    A state leads only to itself and to states that are listed before it, or else within the middle group.
    """
    source, component = owners(moves.indptr), components(moves)
    if (component[moves.indices] > component[source]).any():  # SciPy numbers them from the last on, but need not
        component[:] = 0
    order, cycling = np.argsort(component, kind="stable"), np.bincount(component)[component] > 1
    before, after = reachable(moves.T, cycling)[order], reachable(moves, cycling)[order]
    return order[~before], order[before & after], order[before & ~after]


def longest_episode(stage: Stage, start: Bools, rewards: Iterable[str]) -> int | None:
    """The most steps that can pass before the last of these rewards, or None if a cycle can come before one."""
    moves, earning = edges(stage), np.any([stage.all_rewards[name] != 0 for name in rewards], axis=0)
    live = reachable(moves, start) & reachable(moves.T, states_with(stage, pairs_with(stage, earning)))
    moves, steps = moves[live][:, live], 1
    if moves.diagonal().any() or len(np.unique(components(moves))) < live.sum():
        return None
    waiting = np.bincount(moves.indices, minlength=live.sum())
    layer = np.flatnonzero(waiting == 0)
    while len(entered := moves.indices[expand(moves.indptr, layer)[0]]):  # each state joins after all before it
        np.subtract.at(waiting, entered, 1)
        layer, steps = np.unique(entered[waiting[entered] == 0]), steps + 1
    return steps


def surely_reaching(stage: Stage, goals: Bools) -> Bools:
    """The pairs after which some policy still reaches a goal state with probability 1."""
    safe = np.ones(len(stage.action), bool)
    while True:
        able = reachable(edges(stage, safe[stage.pair]).T, goals)
        kept = safe & ~pairs_with(stage, ~able[stage.target])
        if (kept == safe).all():
            return safe
        safe = kept


def heading_for(stage: Stage, goals: Bools, allowed: Bools) -> Ints:
    """For each state a goal pair; or else the allowed pair most likely to move closer to one; or else any."""
    away = distance(edges(stage, allowed[stage.pair]).T, states_with(stage, goals))
    closer = away[stage.target] < away[stage.source]
    progress = np.add.reduceat(stage.probability * closer, stage.first_outcome[:-1])
    return first_maximum(stage.first_pair, np.where(goals, 2.0, np.where(allowed, progress, -1.0)))


def leading_out(first: Ints, moves: sparse.csr_array, leak: Floats, shares: Floats, allowed: Bools) -> Floats:
    """Each node's shares of its arcs; or, where those would circle for ever, an allowed arc that heads for a leak."""
    node = owners(first)

    def away(used: Bools) -> Ints:
        chosen = sparse.csr_array((used * 1.0, np.arange(len(used)), first), copy=True)
        chosen.eliminate_zeros()
        return distance((chosen @ moves).T, sums(node, used * leak) > 0)

    if not (stuck := away(shares > 0) == FAR).any():
        return shares
    arc, steps = owners(moves.indptr), away(allowed)
    progress = leak + sums(arc, moves.data * (steps[moves.indices] < steps[node[arc]]), len(node))
    heading = first_maximum(first, np.where(allowed, progress, -1.0))
    return np.where(stuck[node], np.arange(len(node)) == heading[node], shares)


@kernel
def _breadth_first(first: Ints, target: Ints, sources: Ints) -> Ints:
    found, queue, end = np.full(len(first) - 1, FAR), np.empty(len(first) - 1, np.int64), 0
    for state in sources:
        found[state], queue[end], end = 0, state, end + 1
    for at in range(len(queue)):
        if at == end:
            break
        for move in range(first[queue[at]], first[queue[at] + 1]):
            if found[target[move]] == FAR:
                found[target[move]], queue[end], end = found[queue[at]] + 1, target[move], end + 1
    return found


@kernel
def _drop_dead_ends(first: Ints, entering: Ints, state: Ints, kept: Bools) -> None:
    """Drop the pairs that may enter a state without any pair, until there are no more."""
    left, queue, end = np.zeros(len(first) - 1, np.int64), np.empty(len(first) - 1, np.int64), 0
    for pair in range(len(kept)):
        left[state[pair]] += kept[pair]
    for source in range(len(left)):
        if left[source] == 0:
            queue[end], end = source, end + 1
    while end:
        end -= 1
        for entry in range(first[queue[end]], first[queue[end] + 1]):
            pair = entering[entry]
            if kept[pair]:
                kept[pair], left[state[pair]] = False, left[state[pair]] - 1
                if left[state[pair]] == 0:
                    queue[end], end = state[pair], end + 1
