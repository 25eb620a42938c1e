"""The zero-sum game of quantilal control, laid over a network."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...models.evaluation.following.visits import Visits
from ...models.policies import MeanPlan, Policy, policy_for
from ...models.process import MDP, reachable
from ...support import Clock, Floats, InfeasibleError, Ints
from ..program import Axis
from .network import Network
from .unfolding import state_network


@dataclass(frozen=True, eq=False)
class Game:
    """The policy chooses arcs, and the adversary penalises *cells*: states, or states with an action.

    Attributes:
        given, reference: The reference as the user gave it, and its share of the time in every cell.
        cell, weight, reward: Each arc's cell, the weight of its time, and its reward, which includes that weight.
        cells: The cells that have a penalty to be chosen.
    """

    visits: Visits
    plan: MeanPlan
    network: Network
    given: Any
    reference: Floats
    cell: Ints
    weight: Floats
    reward: Floats
    cells: Ints

    @classmethod
    def build(cls, visits: Visits, given: Any, plan: MeanPlan, clock: Clock) -> Self:
        mdp, network = visits.mdp, state_network(plan, clock, everywhere=True)
        time = network.time[network.node]
        weight = np.ones(len(time)) if network.timeless else visits.weights[time]
        spans = np.split(network.pair, network.first_arc[network.first_node[1:-1]])
        reward = weight * np.concatenate([mdp.stage(now).mean_reward[pairs] for now, pairs in enumerate(spans)])
        cell = visits.cell(network.state[network.node], network.action)
        reference = visits.of_reference(given)
        return cls(visits, plan, network, given, reference, cell, weight, reward, np.unique(cell[weight > 0]))

    @property
    def mdp(self) -> MDP:
        return self.visits.mdp

    @property
    def start_weight(self) -> float:
        """The factor that makes the occupancies, times their weights, sum to 1."""
        return 1 - self.mdp.discount if self.network.timeless else 1.0

    @cached_property
    def zeta(self) -> Floats:
        return self.reference[self.cells]

    @cached_property
    def charges(self) -> sparse.csr_array:
        """The weight with which each cell's penalty falls on each arc."""
        (arc,) = np.nonzero(self.weight)
        shape = (len(self.cells), len(self.cell))
        return sparse.csr_array((self.weight[arc], (np.searchsorted(self.cells, self.cell[arc]), arc)), shape)

    @cached_property
    def arc_units(self) -> Floats:
        """The most flow that each arc can have without being used more than the reference uses it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.weight > 0, np.minimum(self.reference[self.cell] / self.weight, 1), 1.0)

    @cached_property
    def node_units(self) -> Floats:
        return np.maximum.reduceat(self.arc_units, self.network.first_arc[:-1])

    @property
    def subscript(self) -> str:
        return "s,a" if self.visits.by_action else "s"

    @property
    def cell_axes(self) -> tuple[Axis, ...]:
        state, action = self.visits.split(self.cells)
        axes = Axis("state", self.mdp.states, state), Axis("action", self.mdp.action_labels, action)
        return axes if self.visits.by_action else axes[:1]

    def within_support(self) -> Self:
        """The game without the arcs that risk a cell which the reference never visits, however small the risk."""
        network = self.network
        forbidden = (self.weight > 0) & (self.reference[self.cell] == 0)
        while True:
            trapped = np.logical_and.reduceat(forbidden, network.first_arc[:-1])
            risky = (network.moves @ trapped.astype(float) > 0) & ~forbidden
            if not risky.any():
                break
            forbidden |= risky
        if len(doomed := np.flatnonzero(trapped & (network.start > 0))):
            start = self.mdp.states[network.state[doomed[0]]]
            raise InfeasibleError(
                f"from {start!r} every policy risks a state that the reference never visits, at any penalty"
            )
        (safe,) = np.nonzero(~forbidden)
        nodes = reachable(network.leaving[:, safe] @ network.moves[safe], network.start > 0)
        (arcs,) = np.nonzero(~forbidden & nodes[network.node])
        cell, weight = self.cell[arcs], self.weight[arcs]
        cells, reward = np.unique(cell[weight > 0]), self.reward[arcs]
        return replace(self, network=network.part(arcs), cell=cell, weight=weight, reward=reward, cells=cells)

    def policy(self, shares: Floats) -> Policy:
        return policy_for(self.mdp, self.network.rules(shares, self.plan))

    def describe(self, penalty: Floats) -> dict[str, float]:
        """The penalty by label. It has no bound where the reference never goes."""
        whole = np.where(self.reference == 0, math.inf, 0.0)
        whole[self.cells] = penalty
        return {self.visits.label(cell): float(whole[cell]) for cell in self.visits.cells.tolist()}
