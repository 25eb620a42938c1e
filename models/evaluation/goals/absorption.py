"""The distribution of a stationary policy's total reward over an indefinite horizon.

This forward pass goes by wealth. It stands apart from the one that goes by time because a run may take any number of
steps, while its wealth, with rewards of one sign, passes each layer only once.
"""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ....support import Clock, Floats, InputError
from ....support.tolerances import UNIT_ROUNDING
from ...policies import Controller, Grid
from ...process import reward_sign
from ...process.stopping import free_order
from ..distributions.distribution import Distribution, OpenDistribution
from .intervals import IntervalChains
from .layers import ChainFlow, OrderedFlow, Pending, Settled

_LOG = logging.getLogger(__name__)

_MOST_TAIL_LAYERS = 200_000  # a few seconds of them
_TYPICAL_LAYERS = 1000  # their number is not known beforehand, so the progress shows a half after so many


def total_distribution(
    controller: Controller, grid: Grid, start: Floats, wealth: float, clock: Clock, head: bool = False
) -> Distribution:
    """The distribution of the total, found layer by layer away from `wealth`, until next to no mass still moves.

    The `head` stops as soon as it is past the policy's target and its last breakpoint, if the mean is finite.
    """
    mdp = controller.mdp
    policy = controller.policy
    intervals = IntervalChains(controller)
    sign = reward_sign(mdp)
    if not sign:
        raise InputError("with rewards of both signs and no horizon the totals cannot be listed; simulate the policy")
    pending = Pending(start, int(np.abs(grid.count(mdp.reward_values, 0)).max()))
    push = _pusher(intervals, grid)
    origin = int(grid.count(policy.lenient(np.array([wealth])), 0).item())
    tail_begins = max(sign * (policy.target or 0), 0)
    layers_between_looks = 32 + len(pending.mass) // 8  # a look at what is left reads the whole ring

    atoms: dict[float, float] = defaultdict(float)
    mean = wealth
    infinite = lumped = 0.0
    tail_layers = 0
    for turn in itertools.count():
        clock.tick("evaluating the policy", turn / (turn + _TYPICAL_LAYERS))
        layer_wealth = float(grid.amount(origin + sign * pending.layer))
        interval_number = int(intervals.find(np.array([layer_wealth])).item())
        if interval_number == intervals.last and sign * layer_wealth > tail_begins:
            tail_layers += 1
        if tail_layers and (head or tail_layers % layers_between_looks == 0):
            moving = pending.mass.sum(axis=0)
            last = intervals[interval_number]
            head = head and not infinite and math.isfinite(last.mean(moving))
            far_enough = moving.sum() < UNIT_ROUNDING or tail_layers > _MOST_TAIL_LAYERS
            # Totals that have a bound are listed to their end, so that the extreme one is right.
            if head or (far_enough and last.unbounded[moving > 0].any()):
                # The rules no longer change, so the mean of the rest is that of one chain. The rest is lumped there.
                lumped = float(moving.sum())
                to_come = last.mean(moving)
                mean_wealth = layer_wealth + sign * float(grid.step) * pending.mean_distance()
                atoms[mean_wealth + to_come / lumped] += lumped
                mean += to_come
                break
        settled = push(pending, layer_wealth, interval_number)
        if settled.resting:
            atoms[layer_wealth] = settled.resting
        mean += settled.mean
        infinite += settled.infinite
        if not pending.advance():
            break

    if infinite:
        atoms[sign * math.inf] += infinite
        mean = sign * math.inf
    values, probabilities = np.array(sorted(atoms.items())).T
    error = rounding_error(mdp.reward_values, grid, values)
    if lumped:
        return OpenDistribution(values, probabilities, mean, error, edge=layer_wealth, lumped=lumped, infinite=infinite)
    return Distribution(values, probabilities, mean, error)


def _pusher(intervals: IntervalChains, grid: Grid) -> Callable[[Pending, float, int], Settled]:
    """The function that pushes on the present layer, given its wealth and the number of its interval."""
    controller = intervals.controller
    stage = controller.mdp.stages[0]
    distance = np.abs(grid.count(stage.reward, 0))
    order, cycling, _ = free_order(stage)
    rounded_away = (distance == 0) & (stage.reward != 0)  # such moves stay on their layer, but are not in the order

    if len(cycling) or rounded_away.any():
        _LOG.debug("each layer of wealth is solved as a chain, since moves that stay on it may go in cycles")

        @lru_cache(1)  # wealth never comes back to an interval
        def chain_flow(number: int) -> ChainFlow:
            return ChainFlow(intervals[number], grid, number == intervals.last)

        return lambda pending, _, number: chain_flow(number).push(pending)

    flow = OrderedFlow(controller, distance, order[::-1].copy())
    no_state = np.zeros(len(order), bool)

    def push_in_order(pending: Pending, wealth: float, number: int) -> Settled:
        # Before the last interval, a state that keeps earning comes to other rules, which may yet stop it.
        restless = intervals[number].restless if number == intervals.last else no_state
        return flow.push(pending, float(controller.policy.lenient(np.array([wealth])).item()), restless)

    return push_in_order


def rounding_error(rewards: Floats, grid: Grid, values: Floats) -> float:
    """Rounding takes off a share of each reward, and so at most the greatest such share of the listed totals."""
    counted = grid.amount(grid.count(rewards, 0))
    rounded = rewards > counted
    if grid.exact or not rounded.any():
        return 0.0
    if not counted[rounded].all():  # a reward that counts as 0 may be earned any number of times unseen
        return math.inf
    share = ((rewards - counted)[rounded] / np.abs(counted[rounded])).max()
    return float(share * np.abs(values[np.isfinite(values)]).max(initial=0))
