"""A policy that depends on wealth, unrolled into the Markov chain over time, state and wealth that it induces.

The chain is a model with one action. It pays the reward that is scored, whichever reward the wealth is counted in.
This walk stands apart from the forward pass because it keeps every node and move, and carries no probability.
"""

from typing import NamedTuple

import numpy as np

from ....support import Clock, Floats, InputError, Ints, TooLargeError, distinct, expand, group, require_memory
from ...policies import Controller, Grid, Policy, Rules, policy_for
from ...process import MAIN_REWARD, MDP, Labels, Stage, reward_sign

_BYTES_PER_OUTCOME = 150  # in the chain, and in the passes over it


class _Outcomes(NamedTuple):
    """The outcomes of some nodes: where each starts and ends, its probability and its reward."""

    source: Ints
    target: Ints
    probability: Floats
    reward: Floats


class _Budget:
    def __init__(self, most_outcomes: float) -> None:
        self._most = most_outcomes
        self._spent = 0.0

    def spend(self, outcomes: float) -> None:
        self._spent += outcomes
        require_memory(_BYTES_PER_OUTCOME * self._spent, "following two rewards at once")
        if self._spent > self._most:
            raise TooLargeError("the two rewards have too many pairs of totals")


def unrolled(controller: Controller, grid: Grid, most_outcomes: float, clock: Clock) -> tuple[MDP, Policy]:
    """The chain for wealth on this grid, and its only policy."""
    mdp = controller.mdp
    budget = _Budget(most_outcomes)
    if mdp.indefinite:
        outcomes, start_nodes = _by_layer(controller, grid, budget)
    else:
        outcomes, start_nodes = _by_time(controller, grid, budget, clock)
    size = int(outcomes.source[-1]) + 1
    only_action = np.zeros(size, np.int64)
    stage = Stage(
        first_pair=np.arange(size + 1),
        action=only_action,
        first_outcome=group(outcomes.source, size),
        target=outcomes.target,
        probability=outcomes.probability,
        rewards={MAIN_REWARD: outcomes.reward},
    )
    initial = np.zeros(size)
    initial[start_nodes] = mdp.initial[mdp.initial > 0]
    terminal_reward = np.zeros(size)
    terminal_reward[-len(mdp.states) :] = mdp.terminal_reward  # the last layer has a node for each state
    chain = MDP(Labels(range(size)), Labels([0]), (stage,), initial, terminal_reward, mdp.horizon, mdp.discount)
    return chain, policy_for(chain, [Rules.plain(only_action)])


def _by_time(controller: Controller, grid: Grid, budget: _Budget, clock: Clock) -> tuple[_Outcomes, Ints]:
    """All outcomes, and the nodes of the start, with a layer of nodes for each time.

    Once wealth is no longer counted the nodes are the states, and the last layer leads to itself.
    """
    mdp = controller.mdp
    depth = min(grid.depth, mdp.horizon or grid.depth)
    last_time = mdp.horizon or max(depth, controller.settled)
    (state,) = np.nonzero(mdp.initial)
    wealth = np.zeros_like(state)
    start_nodes = np.arange(len(state))
    layers = []
    first_node = 0
    for time in range(last_time + 1):
        clock.tick("evaluating the policy", time / last_time)
        outcomes, wealth_after = _outcomes(controller, grid, time, state, wealth, budget)
        next_first_node = first_node + len(state) if time < last_time else first_node
        if time + 1 < depth:
            state, wealth, node = distinct(outcomes.target, wealth_after)
        else:
            state = np.arange(len(mdp.states))
            wealth = np.zeros_like(state)
            node = outcomes.target
        layers.append(outcomes._replace(source=first_node + outcomes.source, target=next_first_node + node))
        first_node = next_first_node
    return _Outcomes(*map(np.concatenate, zip(*layers, strict=True))), start_nodes


def _by_layer(controller: Controller, grid: Grid, budget: _Budget) -> tuple[_Outcomes, Ints]:
    """All outcomes, and the nodes of the start, with a layer of nodes for each wealth that the rules tell apart.

    Wealth moves one way only, so one layer past the farthest breakpoint stands for all that lie beyond it.
    """
    mdp = controller.mdp
    size = len(mdp.states)
    sign = reward_sign(controller.steering)
    if not sign:
        raise InputError("the rewards have both signs, so a policy that depends on wealth needs a horizon")
    breakpoints = controller.rules(0).wealth
    farthest = int((sign * grid.at_least(breakpoints[np.isfinite(breakpoints)])).max(initial=0))
    layers = farthest + 2
    budget.spend(float(layers) * size)
    layer, state = np.divmod(np.arange(layers * size), size)
    outcomes, wealth_after = _outcomes(controller, grid, 0, state, sign * layer, budget)
    layer_after = np.clip(sign * wealth_after, 0, layers - 1)
    return outcomes._replace(target=layer_after * size + outcomes.target), np.flatnonzero(mdp.initial)


def _outcomes(
    controller: Controller, grid: Grid, time: int, state: Ints, wealth: Ints, budget: _Budget
) -> tuple[_Outcomes, Ints]:
    """The outcomes of these nodes under the policy, each to a state; and the wealth after each."""
    stage = controller.mdp.stage(time)
    rules = controller.rules(time)
    rule = rules.find(state, controller.policy.lenient(grid.amount(wealth)))
    entry, node = expand(rules.first_entry, rule)
    pair = rules.choice[entry]
    budget.spend(np.diff(stage.first_outcome)[pair].sum())
    outcome, origin = expand(stage.first_outcome, pair)
    source = node[origin]
    probability = rules.probability[entry][origin] * stage.probability[outcome]
    gain = grid.count(controller.steering.stage(time).reward[outcome], time)
    return _Outcomes(source, stage.target[outcome], probability, stage.reward[outcome]), wealth[source] + gain
