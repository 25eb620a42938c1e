"""The flow over time, state and wealth, which every criterion of the return's distribution extends."""

import numpy as np

from ...models.policies import Policy
from ...models.policies.plan import MeanPlan
from ...support import Floats, Ints
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..program import Axis, Program, Variables
from .blocks import add_flow
from .cyclic import CyclicNetwork
from .discretised import DiscretisedMDP
from .fates import DECIDED, Fates
from .network import Network


class WealthFlow:
    """The occupancies over time, state and wealth, and the distribution of the return that they give.

    Attributes:
        x: The chance of each time, state, wealth and action.
        p: The chance of each possible return.
        returns: Those returns, in increasing order.
        blocks: The program of x and p, without an objective.
    """

    def __init__(self, discretised: DiscretisedMDP, network: Network, fates: Fates | None = None) -> None:
        self.discretised, self.network, self.blocks, self.fates = discretised, network, Program(""), fates
        grid, time = discretised.grid, "" if network.timeless else "T−1,"
        self.returns: Floats = grid.amount(network.totals)
        self.x = add_flow(self.blocks, discretised.mdp, network, grid.amount(network.wealth))
        self.p = self.blocks.add_variables("p", (Axis.of("return", self.returns),), "the chance that the return is v")
        settling = "the last decision settles the return"
        if isinstance(network, CyclicNetwork):
            limit = float(grid.amount(network.sign * network.cap))
            rest = (
                "which does not change the optimum" if network.beyond is None else "and e is how much further it goes"
            )
            self.blocks.notes.append(f"a return beyond {limit:g} counts as {limit:g}, {rest}")
            settling = "an episode comes to rest, or goes past the last return"
        if fates is not None:
            settling, time = "a decision settles the return, or which end it lies past", "t,"
            low, high = grid.amount(np.array([fates.low, fates.high])).tolist()
            below = "" if fates.means is None else ", and e is how far below it goes"
            self.blocks.notes.append(
                f"nodes whose fate is decided are left out: a return below {low:.12g} or above {high:.12g} counts as "
                f"that one{below}. Deciding a fate early "
                f"moves the chances that matter by at most {DECIDED:g} of their size"
            )
        terms = {self.p: self.p.identity, self.x: -network.endings.T}
        self.blocks.add_constraints(
            "outcome", self.p.axes, settling, f"p[v] = Σ P(v − w | s,a) x[{time}s,w,a]", terms, "==", 0
        )

    def program(self, title: str) -> Program:
        """A new program with these blocks, for a criterion to extend."""
        program = self.blocks.copy()
        program.title, program.decode = title, lambda values: self.randomised_policy(values[self.x.span], self.usual)
        return program

    @property
    def usual(self) -> Ints:
        """The arcs to take where a solution has no flow."""
        return self.network.preferred

    def beyond(self, weight: float) -> tuple[str, dict[Variables, Floats]]:
        """The mathematics and the terms to add to a mean, if returns can lie past the last one."""
        if self.network.beyond is None:
            return "", {}
        return f" + {weight:.12g} Σ e x", {self.x: weight * self.discretised.grid.amount(self.network.beyond)}

    def reaching(self, target: float) -> Floats:
        """1 for each return that is at least the target."""
        return (self.network.totals >= self.discretised.grid.goal(target)).astype(float)

    def distribution(self, choice: Ints) -> Floats:
        """The chance of each return, when each node takes its chosen arc."""
        return self.network.occupancy(choice) @ self.network.endings

    def policy(self, choice: Ints, target: float | None) -> Policy:
        return self._policy(self.network.sure(choice), target)

    def randomised_policy(self, flow: Floats, otherwise: Ints, negligible: float = NEGLIGIBLE_FLOW) -> Policy:
        """The policy whose occupancies are `flow`."""
        return self._policy(self.network.shares(flow, otherwise, negligible), None)

    def _policy(self, shares: Floats, target: float | None) -> Policy:
        policy = self.network.policy(shares, self.discretised, target)
        if self.fates is None:
            return policy
        return self.fates.completed(policy, self.discretised.grid.amount, len(self.network.layers))


def flow_program(title: str, plan: MeanPlan, network: Network, flow: WealthFlow | None = None) -> Program:
    """A new program with the blocks of the flow over wealth or, without one, with the occupancies of the network."""
    if flow is not None:
        return flow.program(title)
    program = Program(title, decode=lambda values: network.markov_policy(values[: len(network.pair)], plan))
    add_flow(program, plan.mdp, network)
    return program
