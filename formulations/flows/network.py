"""An MDP unfolded into the nodes that its start can reach: the graph that probability flows through.

A node is a state, with a time if the horizon is finite, and with a wealth if the criterion needs one. An arc
is a node with one of its actions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...models.evaluation.chains.backups import iterated_sum, needs_elimination
from ...models.evaluation.chains.elimination import Chain
from ...models.policies import MeanPlan, Policy, Rules, policy_for
from ...models.process import reachable
from ...support import Bools, Floats, Ints, first_maximum, group, owners
from ...support.tolerances import NEGLIGIBLE_FLOW
from .discretised import DiscretisedMDP


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Nodes are sorted by time, state and wealth, and arcs by node.

    Attributes:
        first_node: Where the nodes of each time begin.
        moves: The probability with which each arc leads to each node, discounted if there are no times.
        discount: The discount that is part of the moves.
        endings: The probability with which each arc ends the episode at each of `totals`.
        reward: The expected discounted reward of each arc.
        preference: The best mean that starts with each arc, which breaks ties.
        timeless: Whether nodes have no time, so that there may be cycles.
        closed: The arcs that no policy may take. Every node keeps one that is open.
        beyond: Where the last total stands for all that lie further out, and it matters how far: the steps by which
            each arc takes the return past it, on average.
    """

    first_node: Ints
    state: Ints
    wealth: Ints
    start: Floats
    first_arc: Ints
    pair: Ints
    action: Ints
    reward: Floats
    preference: Floats
    moves: sparse.csr_array
    endings: sparse.csr_array
    totals: Ints
    timeless: bool = False
    discount: float = 1.0
    closed: Bools | None = None
    beyond: Floats | None = None

    @classmethod
    def of_states(cls, state: Ints, start: Floats, node: Ints, **arcs: Any) -> Self:
        """The network without time or wealth, whose arcs leave these nodes."""
        ends: dict[str, Any] = {"endings": sparse.csr_array((len(node), 0)), "totals": np.empty(0, np.int64)}
        firsts: dict[str, Any] = {"first_node": np.array([0, len(state)]), "first_arc": group(node, len(state))}
        return cls(state=state, wealth=0 * state, start=start[state], timeless=True, **arcs, **ends, **firsts)

    @cached_property
    def time(self) -> Ints:
        return owners(self.first_node)

    @cached_property
    def node(self) -> Ints:
        """The node of each arc."""
        return owners(self.first_arc)

    @cached_property
    def open(self) -> Bools:
        return np.ones(len(self.action), bool) if self.closed is None else ~self.closed

    @cached_property
    def leak(self) -> Floats | float:
        """Without times: the chance with which each arc ends the episode."""
        return 1 - self.discount

    @property
    def leaving(self) -> sparse.csr_array:
        """The matrix with a 1 for each node and each arc that leaves it."""
        return sparse.csr_array((np.ones(len(self.action)), np.arange(len(self.action)), self.first_arc))

    @cached_property
    def layers(self) -> list[tuple[slice, slice, sparse.csr_array]]:
        """The nodes, the arcs and the moves of each time."""
        spans = [slice(*ends) for ends in zip(self.first_node, self.first_node[1:], strict=False)]
        arcs = [slice(self.first_arc[nodes.start], self.first_arc[nodes.stop]) for nodes in spans]
        return [(nodes, layer_arcs, self.moves[layer_arcs]) for nodes, layer_arcs in zip(spans, arcs, strict=True)]

    def within(self, arcs: Bools) -> Self:
        """The same network with all other arcs closed."""
        return replace(self, closed=~arcs)

    def part(self, arcs: Ints) -> Self:
        """The network of only these arcs, in order, and their nodes. They must lead to no other node."""
        nodes, owner = np.unique(self.node[arcs], return_inverse=True)
        by_arc: dict[str, Any] = {
            name: getattr(self, name)[arcs] for name in ("pair", "action", "reward", "preference", "endings")
        }
        by_node: dict[str, Any] = {name: getattr(self, name)[nodes] for name in ("state", "wealth", "start")}
        firsts: dict[str, Any] = {
            "first_node": np.searchsorted(nodes, self.first_node),
            "first_arc": group(owner, len(nodes)),
        }
        return replace(self, moves=self.moves[arcs][:, nodes], **(by_arc | by_node | firsts))

    def visited(self, choice: Ints) -> Bools:
        """The nodes that are reached when each takes its chosen arc."""
        return reachable(self.moves[choice], self.start > 0)

    def occupancy(self, choice: Ints) -> Floats:
        """The flow on each arc when each node takes its chosen one."""
        return self.flow(self.sure(choice))

    def flow(self, shares: Floats) -> Floats:
        """The flow on each arc when each node takes its arcs with these shares."""
        if self.timeless:
            chosen = sparse.csr_array((shares, np.arange(len(shares)), self.first_arc), copy=True)
            chosen.eliminate_zeros()
            return shares * self.visits(chosen)[self.node]
        arriving, flow = self.start.copy(), np.zeros(len(self.action))
        for _, arcs, moves in self.layers:
            flow[arcs] = shares[arcs] * arriving[self.node[arcs]]
            np.add.at(arriving, moves.indices, moves.data * np.repeat(flow[arcs], np.diff(moves.indptr)))
        return flow

    def visits(self, chosen: sparse.csr_array) -> Floats:
        """Without times: the expected discounted visits to each node, given its share of each arc."""
        moves = sparse.csr_array(chosen @ self.moves)
        if needs_elimination(moves, self.discount):
            return Chain(moves, np.full(len(self.state), 1 - self.discount)).visits(self.start)
        return np.maximum(iterated_sum(sparse.csr_array(moves.T), self.start, 1.0), 0) * reachable(
            moves, self.start > 0
        )

    @property
    def rarest(self) -> float:
        """The chance of the least likely path from the start to an end; without times, of the least likely move."""
        if self.timeless:
            return float(self.moves.data.min(initial=1))
        chance = np.where(self.start > 0, self.start, 1.0)
        for _, arcs, moves in self.layers:
            np.minimum.at(chance, moves.indices, moves.data * chance[self.node[arcs]].repeat(np.diff(moves.indptr)))
        ending = self.endings.data * chance[self.node].repeat(np.diff(self.endings.indptr))
        return float(min(chance.min(), ending.min(initial=1)))

    def busiest(self, flow: Floats, otherwise: Ints) -> Ints:
        """Each node's arc with the most flow. Where a solver shows next to none, it has not chosen."""
        flow = flow * self.open
        choice = first_maximum(self.first_arc, flow)
        return np.where(flow[choice] > NEGLIGIBLE_FLOW, choice, otherwise)

    def policy(self, shares: Floats, discretised: DiscretisedMDP, target: float | None) -> Policy:
        return discretised.policy(self.rules(shares, discretised.plan, discretised.grid.amount), target)

    def outcome(self, flow: Floats) -> tuple[Floats, Floats]:
        """The totals, and their chances under a flow. One that stands for those further out lies at their mean."""
        totals, chances = self.totals.astype(float), flow @ self.endings
        if self.beyond is not None and (further := float(flow @ self.beyond)):
            totals[-(further > 0)] += further / chances[-(further > 0)]
        return totals, chances

    def sure(self, choice: Ints) -> Floats:
        """The share of each arc when each node takes its chosen one."""
        return np.bincount(choice, minlength=len(self.action)).astype(float)

    def shares(self, flow: Floats, otherwise: Ints, negligible: float) -> Floats:
        """The share of each arc in the flow of its node. A node without flow takes its arc from `otherwise`."""
        flow = np.where((flow > negligible) & self.open, flow, 0.0)
        total = np.add.reduceat(flow, self.first_arc[:-1])[self.node]
        return np.divide(flow, total, out=self.sure(otherwise), where=total > 0)

    @property
    def preferred(self) -> Ints:
        """Each node's open arc with the best mean."""
        return first_maximum(self.first_arc, np.where(self.open, self.preference, -np.inf))

    def planned(self, plan: MeanPlan) -> Ints:
        """Each node's arc under the plan."""
        actions = np.stack([plan.actions(time) for time in range(len(plan.pairs))])
        return np.flatnonzero(self.action == actions[self.time, self.state][self.node])

    def markov_policy(self, flow: Floats, plan: MeanPlan) -> Policy:
        """The policy whose occupancies are `flow`, on a network without wealth."""
        return policy_for(plan.mdp, self.rules(self.shares(flow, self.preferred, NEGLIGIBLE_FLOW), plan))

    def rules(self, shares: Floats, plan: MeanPlan, amount: Callable[[Ints], Floats] = np.zeros_like) -> list[Rules]:
        """The rules of each time. States without a node follow the plan."""
        stages, size = [], len(plan.mdp.states)
        for time, (_, arcs, _) in enumerate(self.layers):
            arc = arcs.start + np.flatnonzero(shares[arcs])
            state = self.state[self.node[arc]]
            absent = np.flatnonzero(np.bincount(state, minlength=size) == 0)
            slots = np.searchsorted(state, absent)
            wealth = np.insert(amount(self.wealth[self.node[arc]]).astype(float), slots, 0.0)
            action = np.insert(self.action[arc], slots, plan.actions(time)[absent])
            share = np.insert(shares[arc], slots, 1.0)
            stages.append(Rules.collect(size, np.insert(state, slots, absent), wealth, action, share))
        return stages
