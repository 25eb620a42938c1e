"""The networks of an indefinite horizon. They have cycles, and arcs that come to rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...models.evaluation.chains.elimination import Chain
from ...models.policies import MeanPlan, Policy, Rules
from ...models.process import NO_ACTION, Stopping, edges, reachable, resting_pairs, reward_sign
from ...models.process.graph import lasting_pairs, leading_out, pairs_with
from ...models.process.mdp import MDP
from ...models.process.stopping import coming_to_rest
from ...models.process.transformations import horizon_advice
from ...support import Floats, InputError, Ints, expand, group
from ...support.arrays import Bools, sums
from ...support.limits import Clock
from .discretised import DiscretisedMDP
from .network import Network
from .unfolding import require_nonzeros, state_network

PARTLY_RESTING = (
    "the best policy stops for good with a chance below 1 where it could go on, which no stationary policy can do; "
    "give the model an action that ends the episode there"
)


class RestingNetwork(Network):
    """A network with cycles, whose policies must surely leave it."""

    def visits(self, chosen: sparse.csr_array) -> Floats:
        return Chain(sparse.csr_array(chosen @ self.moves), chosen @ self.leak).visits(self.start)

    def busiest(self, flow: Floats, otherwise: Ints) -> Ints:
        """Flow may circle where nothing is earned, and then shows no choice."""
        choice = super().busiest(flow, otherwise)
        return np.where(reachable(self.moves[choice].T, np.asarray(self.leak)[choice] > 0), choice, otherwise)

    def shares(self, flow: Floats, otherwise: Ints, negligible: float) -> Floats:
        shares = super().shares(flow, otherwise, negligible)
        return leading_out(self.first_arc, self.moves, np.asarray(self.leak), shares, self.open)

    def check_resting(self, shares: Floats) -> None:
        rests = self.action == NO_ACTION
        resting = sums(self.node, shares * rests)
        going = sums(self.node, shares * ~rests)
        if ((resting > 1e-6) & (going > 1e-6)).any():
            raise InputError(PARTLY_RESTING)


class TotalNetwork(RestingNetwork):
    """Nodes are the states of finite value. The arc of the plan is the one that is preferred."""

    @cached_property
    def leak(self) -> Floats:
        return 1.0 * (np.diff(self.moves.indptr) == 0)

    def planned(self, plan: MeanPlan) -> Ints:
        return self.preferred

    def rules(self, shares: Floats, plan: MeanPlan, amount: Callable[[Ints], Floats] = np.zeros_like) -> list[Rules]:
        """The rules for these shares, where an arc that comes to rest stands for a resting action."""
        self.check_resting(shares)
        return Network.rules(replace(self, action=plan.mdp.stages[0].action[self.pair]), shares, plan)


def finite_pairs(plan: MeanPlan) -> tuple[Bools, Ints]:
    """The pairs that keep the best mean finite, and each state's stop, as `Stopping` takes them."""
    stage, finite = plan.mdp.stages[0], np.isfinite(plan.values[0])
    allowed = finite[stage.state] & ~pairs_with(stage, ~finite[stage.target])
    return allowed, np.where(finite, resting_pairs(stage, stage.reward != 0), plan.pairs[0])


def mean_network(plan: MeanPlan, models: Sequence[MDP], clock: Clock) -> Network:
    """The network without wealth for the means of these models, under any horizon. By default, for the plan's own."""
    mdp, stage, values = plan.mdp, plan.mdp.stages[0], plan.values[0]
    if not mdp.indefinite:
        return state_network(plan, clock)
    allowed, rest = coming_to_rest(models) if models else finite_pairs(plan)
    arcs = Stopping(stage, allowed, np.ones(len(stage.target), bool), rest)
    (state,) = np.nonzero(reachable(edges(stage, allowed[stage.pair]), mdp.initial > 0))
    arc, node = expand(arcs.first, state)
    pair, stop = arcs.pair[arc], arcs.stop[arc]
    stopping = ((rest >= 0) & (plan.pairs[0] == rest) & (values == 0))[state][node]
    action, reward = np.where(stop, NO_ACTION, stage.action[pair]), np.where(stop, 0.0, stage.mean_reward[pair])
    planned = (pair == plan.pairs[0][state][node]) & (stop == stopping)
    by_arc = {"pair": pair, "action": action, "reward": reward, "preference": 1.0 * planned}
    return TotalNetwork.of_states(state, mdp.initial, node, moves=arcs.moves[arc][:, state], **by_arc)


def ending_network(plan: MeanPlan, models: Sequence[MDP], clock: Clock) -> Network:
    """The network for uncertain parameters. Without a horizon or a discount, every policy must end in every model."""
    for model in models if plan.mdp.indefinite else ():
        stage = model.stages[0]
        if len(endless := np.flatnonzero(lasting_pairs(stage) & plan.mdp.within_reach & (stage.action != NO_ACTION))):
            raise InputError(
                f"from state {model.states[stage.state[endless[0]]]!r} a policy can go on for ever, which these "
                f"uncertain parameters do not allow; {horizon_advice(model)}"
            )
    return mean_network(plan, (), clock)


@dataclass(frozen=True, eq=False, kw_only=True)
class CyclicNetwork(RestingNetwork):
    """Nodes (state, wealth) for wealth nearer to 0 than `cap` steps. Going further ends at `sign` times cap."""

    sign: int
    cap: int

    @classmethod
    def build(
        cls,
        discretised: DiscretisedMDP,
        arcs: Stopping,
        cap: int,
        most_nonzeros: float,
        to_come: Floats | None = None,
        onward: bool = False,
    ) -> Self:
        """With `onward` there are nodes at the cap too, which stand for all wealth from there on.

        `to_come` gives the steps that each state adds on average after that. Without it, they do not matter.
        """
        mdp, sign = discretised.mdp, reward_sign(discretised.mdp)
        layers = cap + 1 if onward else cap
        stage, size = mdp.stages[0], len(mdp.states)
        require_nonzeros(float(layers) * (len(stage.target) + len(arcs.pair)), most_nonzeros)
        # First all nodes, as state · layers + distance from 0, and after them one ending per distance.
        state_arc, node = expand(arcs.first, np.repeat(np.arange(size), layers))
        (moving,), (stop,) = np.nonzero(~arcs.stop[state_arc]), np.nonzero(arcs.stop[state_arc])
        outcome, origin = expand(stage.first_outcome, arcs.pair[state_arc[moving]])
        distance, target = node[moving][origin] % layers + np.abs(discretised.gains(0))[outcome], stage.target[outcome]
        reached = np.where(onward | (distance < cap), target * layers, size * layers) + np.minimum(distance, cap)
        arc, end = np.append(moving[origin], stop), np.append(reached, size * layers + node[stop] % layers)
        weight, count = np.append(stage.probability[outcome], np.ones(len(stop))), size * layers + cap + 1
        further = None if to_come is None else (distance >= cap) * (sign * (distance - cap) + to_come[target])
        start = np.zeros(count)
        start[: size * layers : layers] = mdp.initial
        (kept,) = np.nonzero(reachable(sparse.csr_array((weight, (node[arc], end)), (count, count)), start > 0))

        nodes, ends = kept[kept < size * layers], kept[kept >= size * layers][::sign]
        (used,) = np.nonzero(np.isin(node, nodes))
        leads = sparse.csr_array((weight, (arc, end)), (len(state_arc), count))[used]
        return cls(
            first_node=np.array([0, len(nodes)]),
            state=nodes // layers,
            wealth=sign * (nodes % layers),
            start=start[nodes],
            first_arc=group(np.searchsorted(nodes, node[used]), len(nodes)),
            action=np.where(arcs.stop, NO_ACTION, stage.action[arcs.pair])[state_arc[used]],
            reward=np.zeros(len(used)),
            preference=np.zeros(len(used)),
            moves=leads[:, nodes],
            endings=leads[:, ends],
            totals=sign * (ends - size * layers),
            timeless=True,
            sign=sign,
            cap=cap,
            pair=arcs.pair[state_arc[used]],
            beyond=None
            if further is None
            else sums(moving[origin], stage.probability[outcome] * further, len(state_arc))[used],
        )

    @cached_property
    def leak(self) -> Floats:
        return self.endings.sum(axis=1)

    def policy(self, shares: Floats, discretised: DiscretisedMDP, target: float | None) -> Policy:
        if np.abs(self.wealth).max() < self.cap:  # with one reward, resting is best for costs and worst for gains
            better = shares * ((self.action == NO_ACTION) == (self.sign < 0))
            total = sums(self.node, better)[self.node]
            shares = np.divide(better, total, out=shares.copy(), where=total > 0)
        self.check_resting(shares)
        size, (arc,) = len(discretised.mdp.states), np.nonzero(shares)
        planned = np.setdiff1d(np.arange(size), self.state[np.abs(self.wealth) == self.cap])
        state = np.append(self.state[self.node[arc]], planned)
        wealth = np.append(self.wealth[self.node[arc]], np.full(len(planned), self.sign * self.cap))
        action = discretised.mdp.stages[0].action[np.append(self.pair[arc], discretised.plan.pairs[0][planned])]
        order, share = np.lexsort((wealth, state)), np.append(shares[arc], np.ones(len(planned)))
        rules = Rules.collect(size, state[order], discretised.grid.amount(wealth[order]), action[order], share[order])
        return discretised.stationary_policy(rules, target)
