"""Pricing over an explicit network: for small models, few totals, and stationary policies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....formulations.flows.cyclic import mean_network
from ....formulations.flows.linear import Linear, Outcome
from ....formulations.flows.network import Network
from ....formulations.flows.wealth_flow import WealthFlow
from ....models.policies.controller import policy_for
from ....models.policies.plan import MeanPlan
from ....models.policies.policy import Policy
from ....models.process.mdp import MDP
from ....support.arrays import Floats, Ints, first_maximum
from ....support.limits import Clock
from ..network import Optimum, best_arcs
from .pricer import Column, Priced, TotalPricer


class _Routing(NamedTuple):
    """A policy on a network: the flow on each arc, and each arc's share of its node, even where no flow comes."""

    flow: Floats
    shares: Floats


class NetworkPricer(TotalPricer):
    """A column's form is a `_Routing`. Without a `flow` over wealth, nodes are states."""

    def __init__(self, plan: MeanPlan, flow: WealthFlow | None, models: Sequence[MDP], clock: Clock) -> None:
        super().__init__(plan, None if flow is None else flow.discretised.grid, models, clock)
        self.flow = flow
        self.network = mean_network(plan, models, clock) if flow is None else flow.network
        self._last_choice: Ints | None = None

    @property
    def totals(self) -> Ints:
        return self.network.totals

    @cached_property
    def arc_means(self) -> Floats:
        """By reward and arc, what a unit of flow adds to the mean."""
        parts = []
        for time, (_, arcs, _) in enumerate(self.network.layers):
            by_pair = self.pair_means(time)
            if time + 1 == self.depth:
                by_pair = by_pair + (self.mdp.stage(time).matrix @ self.final_means.T).T
            parts.append(by_pair[:, self.network.pair[arcs]])
        return np.concatenate(parts, axis=1)

    def arc_rewards(self, function: Linear) -> Floats:
        """What a unit of flow on each arc adds to the function, apart from the payoff of the totals."""
        further = 0.0 if self.network.beyond is None else function.slope * self.network.beyond
        return function.weighted(self.arc_means) + further

    def restricted(self, functions: Sequence[Linear]) -> tuple[Network, list[Optimum]]:
        """The network of the arcs that are best for each function in turn, and the optimum of each."""
        network = self.network
        optima = []
        for function in functions:
            self.clock.tick("pricing", 0.0)
            # A constant alone changes no choice, and a network without totals has nowhere to pay it.
            shift = 0.0 if function.penalties else function.constant
            payoff = network.endings @ (function.payoff(network.totals) - shift)
            reward = self.arc_rewards(function)
            size = np.maximum(function.weighted(np.abs(self.arc_means)), np.abs(reward)) + np.abs(payoff)
            optimum = best_arcs(network, reward + payoff, magnitude=size, start=self._last_choice)
            self._last_choice = optimum.choice
            network = network.within(optimum.best)
            optima.append(replace(optimum, value=optimum.value + shift))
        return network, optima

    def price(self, functions: Sequence[Linear]) -> Priced:
        network, optima = self.restricted(functions)
        return Priced([optimum.value for optimum in optima], lambda: self.column(network.sure(optima[-1].choice)))

    def column(self, shares: Floats) -> Column:
        """Of the policy that takes each arc with its share."""
        flow = self.network.flow(shares)
        totals, chances = self.network.outcome(flow)
        possible = chances > 0
        return Column(Outcome(self.arc_means @ flow, totals[possible], chances[possible]), _Routing(flow, shares))

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        network = self.network
        flow = np.sum([weight * column.form.flow for weight, column in mixture], axis=0)
        _, first_column = mixture[0]
        where_no_flow = first_maximum(network.first_arc, first_column.form.shares)
        shares = network.shares(flow, where_no_flow, 0.0)
        if self.flow is None:
            return policy_for(self.mdp, network.rules(shares, self.plan))
        return network.policy(shares, self.flow.discretised, None)
