"""The structure of a stationary MDP, whatever its probabilities: what can be reached, and where it can stay."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Bools, Ints, first_maximum
from .stage import Stage


def edges(stage: Stage, outcomes: Bools | None = None) -> sparse.csr_array:
    """The moves from state to state, by all outcomes or by those chosen."""
    chosen = slice(None) if outcomes is None else outcomes
    size, source = len(stage.first_pair) - 1, stage.state[stage.pair[chosen]]
    return sparse.csr_array((np.ones(len(source)), (source, stage.target[chosen])), (size, size))


def reachable(moves: sparse.sparray, sources: Bools) -> Bools:
    """The states that some path leads to from the sources, these included."""
    return np.isfinite(_distance(moves, sources))


def states_with(stage: Stage, pairs: Bools) -> Bools:
    """The states that have one of these pairs."""
    return np.logical_or.reduceat(pairs, stage.first_pair[:-1])


def pairs_with(stage: Stage, outcomes: Bools) -> Bools:
    """The pairs that have one of these outcomes."""
    return np.logical_or.reduceat(outcomes, stage.first_outcome[:-1])


def end_components(stage: Stage, allowed: Bools) -> Bools:
    """The allowed pairs that a policy can go on taking for ever, using allowed pairs only."""
    import networkx as nx

    while True:
        component = np.empty(len(stage.first_pair) - 1, np.int64)
        for number, members in enumerate(nx.strongly_connected_components(_graph(edges(stage, allowed[stage.pair])))):
            component[list(members)] = number
        kept = allowed & ~pairs_with(stage, component[stage.target] != component[stage.state[stage.pair]])
        if (kept == allowed).all():
            return kept
        allowed = kept


def longest_episode(stage: Stage, start: Bools) -> int | None:
    """The most steps that can pass before the last reward, or None if a cycle can come before one."""
    import networkx as nx

    moves, earning = edges(stage), np.any([reward != 0 for reward in stage.rewards.values()], axis=0)
    live = reachable(moves, start) & reachable(moves.T, states_with(stage, pairs_with(stage, earning)))
    graph = _graph(moves[live][:, live])
    return nx.dag_longest_path_length(graph) + 1 if nx.is_directed_acyclic_graph(graph) else None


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
    distance = _distance(edges(stage, allowed[stage.pair]).T, states_with(stage, goals))
    closer = distance[stage.target] < distance[stage.state[stage.pair]]
    progress = np.add.reduceat(stage.probability * closer, stage.first_outcome[:-1])
    return first_maximum(stage.first_pair, np.where(goals, 2.0, np.where(allowed, progress, -1.0)))


def _distance(moves: sparse.sparray, sources: Bools) -> Any:
    if not sources.any():
        return np.full(len(sources), np.inf)
    return sparse.csgraph.dijkstra(moves, indices=np.flatnonzero(sources), unweighted=True, min_only=True)


def _graph(moves: sparse.csr_array) -> Any:
    import networkx as nx

    graph = nx.empty_graph(moves.shape[0], nx.DiGraph)
    graph.add_edges_from(zip(*(ends.tolist() for ends in moves.nonzero()), strict=True))
    return graph
