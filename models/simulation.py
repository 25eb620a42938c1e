"""Seeded Monte Carlo runs of a policy, all episodes at once."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .absorption import Bands
from .arrays import Floats, Ints, pick
from .controller import Controller
from .errors import TooLargeError, check_integer
from .evaluation import Evaluation
from .limits import MAX_HORIZON, require_memory
from .mdp import MDP
from .policy import Policy
from .scale import REWARD_CODE
from .stage import NO_ACTION

_NEGLIGIBLE_WEIGHT = 1e-12  # an infinite episode stops when the discount has fallen to this


class Step(NamedTuple):
    """One decision of an episode. `wealth` is as the policy keeps it, and `level` is its `running_level`."""

    time: int
    state: Hashable
    wealth: Any
    level: float | None
    action: Hashable
    reward: Any
    next_state: Hashable


class _Batch(NamedTuple):
    """One step of the episodes that are still under way."""

    state: Ints
    wealth: Floats
    pair: Ints
    outcome: Ints


def simulate(mdp: MDP, policy: Policy, episodes: int = 10_000, *, seed: int = 0) -> NDArray[Any]:
    """The return of each of `episodes` independent episodes. It is infinite for one that earns for ever."""
    returns = ranked_returns(mdp, policy, episodes, seed)
    return returns if mdp.scale is None else np.fromiter(map(mdp.label, returns), object)


def ranked_returns(mdp: MDP, policy: Policy, episodes: int, seed: int) -> Floats:
    """The same, with any labels as their ranks."""
    check_integer("episodes", episodes, 1)
    require_memory(100.0 * episodes, f"simulating {episodes:,} episodes", "ask for fewer")
    returns = np.zeros(episodes)
    for _ in run(Evaluation(mdp, policy).controller, returns, seed):
        pass
    return returns


def trace(mdp: MDP, policy: Policy, *, seed: int = 0) -> Iterator[Step]:
    """The decisions of one episode, with the running quantile level if the policy has a target."""
    evaluation = Evaluation(mdp, policy)
    for time, ((state,), (wealth,), (pair,), (outcome,)) in enumerate(run(evaluation.controller, np.zeros(1), seed)):
        stage = mdp.stage(time)
        if stage.action[pair] == NO_ACTION:
            continue
        level = None if policy.target is None else evaluation.level(state, time, wealth)
        kept, reward = float(wealth), float(stage.reward[outcome])
        shown: tuple[Any, Any] = (kept, reward) if mdp.scale is None else (None, None)
        if mdp.scale is not None and mdp.scale.combined is not None:
            situation: Any = mdp.states[state]
            shown = situation.wealth, mdp.scale.rewards[int(stage.rewards[REWARD_CODE][outcome])]
        action, following = mdp.actions[stage.action[pair]], mdp.own_state(stage.target[outcome])
        yield Step(time, mdp.own_state(state), shown[0], level, action, shown[1], following)


def run(controller: Controller, returns: Floats, seed: int) -> Iterator[_Batch]:
    """Run one episode for each entry of `returns`, and add its rewards there."""
    mdp, policy = controller.mdp, controller.policy
    rng = np.random.default_rng(check_integer("the seed", seed, 0))
    episode, wealth = np.arange(len(returns)), np.zeros(len(returns))
    state = rng.choice(len(mdp.states), len(returns), p=mdp.initial)
    bands = Bands(controller) if mdp.endless else None
    for time in range(mdp.horizon or _steps_that_matter(mdp.discount)):
        if bands is not None:
            to_come = bands.settled_totals(state, wealth)
            going = np.isnan(to_come)
            returns[episode[~going]] += to_come[~going]
            episode, state, wealth = episode[going], state[going], wealth[going]
            if not len(episode):
                return
        stage, rules = mdp.stage(time), controller.rules(time)
        rule = rules.find(state, policy.lenient(wealth))
        entry = pick(rules.first_entry, rules.probability, rule, rng.random(len(rule))) if rules.randomised else rule
        pair = rules.choice[entry]
        outcome = pick(stage.first_outcome, stage.probability, pair, rng.random(len(pair)))
        yield _Batch(state, wealth, pair, outcome)
        returns[episode] += mdp.discount**time * stage.reward[outcome]
        state, wealth = stage.target[outcome], wealth + policy.credit(stage.reward[outcome], time)
    if bands is not None:
        raise TooLargeError(f"some episodes are not over after {MAX_HORIZON:,} steps; give a --horizon")
    returns += mdp.discount ** (mdp.horizon or 0) * mdp.terminal_reward[state]


def _steps_that_matter(discount: float) -> int:
    if discount == 1:
        return MAX_HORIZON
    return math.ceil(math.log(_NEGLIGIBLE_WEIGHT, discount)) if discount else 1
