"""Seeded episodes of a policy, all run at once.

This pass shares no grid and no sums with the exact ones. So it serves where they cannot, and is a check on them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....support import MAX_HORIZON, Floats, Ints, TooLargeError, check_integer, option
from ....support.arrays import pick
from ....support.tolerances import TIE
from ...policies import Controller
from ..goals.intervals import IntervalChains


class _Batch(NamedTuple):
    """One step of the episodes that are still under way."""

    state: Ints
    wealth: Floats
    pair: Ints
    outcome: Ints


def sampled_returns(controller: Controller, episodes: int, seed: int) -> Floats:
    returns = np.zeros(episodes)
    for _ in run(controller, returns, seed):
        pass
    return returns


def run(controller: Controller, returns: Floats, seed: int) -> Iterator[_Batch]:
    """Run one episode for each entry of `returns`, and add its rewards there."""
    mdp = controller.mdp
    policy = controller.policy
    rng = np.random.default_rng(check_integer("the seed", seed, 0))
    episode = np.arange(len(returns))
    state = rng.choice(len(mdp.states), len(returns), p=mdp.initial)
    wealth = np.zeros(len(returns))
    intervals = IntervalChains(controller) if mdp.indefinite else None
    for time in range(mdp.horizon or _steps_that_matter(mdp.discount)):
        if intervals is not None:  # an episode ends as soon as the rest of its return is certain
            to_come = intervals.settled_totals(state, wealth)
            going = np.isnan(to_come)
            returns[episode[~going]] += to_come[~going]
            episode = episode[going]
            state = state[going]
            wealth = wealth[going]
            if not len(episode):
                return
        stage = mdp.stage(time)
        rules = controller.rules(time)
        rule = rules.find(state, policy.lenient(wealth))
        entry = pick(rules.first_entry, rules.probability, rule, rng.random(len(rule))) if rules.randomised else rule
        pair = rules.choice[entry]
        outcome = pick(stage.first_outcome, stage.probability, pair, rng.random(len(pair)))
        yield _Batch(state, wealth, pair, outcome)
        returns[episode] += mdp.discount**time * stage.reward[outcome]
        state = stage.target[outcome]
        wealth = wealth + policy.credit(controller.steering.stage(time).reward[outcome], time)
    if intervals is not None:
        raise TooLargeError(f"some episodes are not over after {MAX_HORIZON:,} steps; give a {option('horizon')}")
    returns += mdp.discount ** (mdp.horizon or 0) * mdp.terminal_reward[state]


def _steps_that_matter(discount: float) -> int:
    """Without a horizon, the steps after which all that can still come is lost in a tie."""
    if discount == 1:
        return MAX_HORIZON
    return math.ceil(math.log(TIE, discount)) if discount else 1
