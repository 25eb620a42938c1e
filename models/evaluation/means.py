"""Recursions over states alone: a policy's mean, and the least and greatest returns.

A value at time t is discounted to time t.
"""

import math

import numpy as np

from ...support import Floats, Ints, kernel
from ...support.tolerances import TIE
from ..policies import Controller
from ..process import MDP, edges
from .backups import backup, discounted_sum

LUCK = np.minimum, np.maximum
"""The functions that pick the worst luck and the best."""

_MOST_SWEEPS = 1000


def policy_means(controller: Controller, start: int, guess: Floats | None = None) -> Floats:
    """The mean return from each state at time `start`, where the rules from then on ignore wealth.

    A guess at it only shortens the solve of an infinite horizon.
    """
    mdp = controller.mdp
    end, values = mdp.horizon, mdp.terminal_reward
    if end is None:
        end, stage, weights = controller.settled, mdp.stages[0], controller.weights(controller.settled)
        moves = weights @ stage.matrix if weights.nnz > len(values) else stage.matrix[weights.indices]
        values = discounted_sum(moves, weights @ stage.mean_reward, mdp.discount, guess)
    for time in reversed(range(start, end)):
        rules = controller.rules(time)
        if len(rules.choice) == len(values):
            values = mean_backup(mdp, time, values, rules.choice)[0]
        else:
            values = controller.weights(time) @ mdp.stage(time).scores(mdp.discount, values)
    return values


def extreme_returns(mdp: MDP, start: int, luck: np.ufunc, controller: Controller | None = None) -> Floats:
    """The return from each state at time `start` with the worst (`np.minimum`) or best (`np.maximum`) luck.

    The controller chooses the actions, or else the best are chosen. Over an infinite horizon the result errs
    on the side of `luck`.
    """
    end, values = mdp.horizon, mdp.terminal_reward
    if end is None:
        # No run does worse, or better, than to earn at every step the extreme reward that it can reach.
        values = for_ever = _extreme_reachable_rewards(mdp, luck, controller) / (1 - mdp.discount)
        fading = 10 + math.log(max(np.abs(mdp.reward_values).max() / mdp.ordinary_reward, 1))
        sweeps = min(math.ceil(-fading / math.log(mdp.discount)), _MOST_SWEEPS) if mdp.discount else 1
        end = max(start, controller.settled if controller else 0) + sweeps
    for time in reversed(range(start, end)):
        stage = mdp.stage(time)
        by_pair = luck.reduceat(stage.reward + mdp.discount * values[stage.target], stage.first_outcome[:-1])
        if controller is None:
            values = np.maximum.reduceat(by_pair, stage.first_pair[:-1])
        else:
            rules = controller.rules(time)
            values = luck.reduceat(by_pair[rules.choice], rules.first[:-1])
    if mdp.horizon is None:
        # Where a run can stay on that reward, the sweeps have added only rounding.
        return np.where(np.abs(values - for_ever) <= TIE * np.abs(for_ever), for_ever, values)
    return values


def _extreme_reachable_rewards(mdp: MDP, luck: np.ufunc, controller: Controller | None) -> Floats:
    """The least or greatest reward that each state can come to, by the controller's lasting rules or by any action."""
    stage = mdp.stages[0]
    by_pair = luck.reduceat(stage.reward, stage.first_outcome[:-1])
    if controller is None:
        by_state = luck.reduceat(by_pair, stage.first_pair[:-1])
        moves = edges(stage)
    else:
        rules = controller.rules(controller.settled)
        by_state = luck.reduceat(by_pair[rules.choice], rules.first[:-1])
        taken = np.zeros(len(by_pair), bool)
        taken[rules.choice] = True
        moves = edges(stage, taken[stage.pair])
    extreme_first = np.argsort(by_state if luck is np.minimum else -by_state)
    entering = moves.tocsc()
    return by_state[
        _first_reachable(entering.indptr.astype(np.int64), entering.indices.astype(np.int64), extreme_first)
    ]


@kernel
def _first_reachable(first_entering: Ints, source: Ints, order: Ints) -> Ints:
    """For each state, the first state in this order that it can come to, which may be itself."""
    found = np.full(len(order), -1)
    waiting = np.empty(len(order), np.int64)
    for goal in order:
        if found[goal] >= 0:  # it leads to an earlier goal, and so does every state that leads to it
            continue
        found[goal] = goal
        waiting[0] = goal
        count = 1
        while count:
            count -= 1
            state = waiting[count]
            for move in range(first_entering[state], first_entering[state + 1]):
                if found[source[move]] < 0:
                    found[source[move]] = goal
                    waiting[count] = source[move]
                    count += 1
    return found


def return_spread(mdp: MDP, controller: Controller | None = None) -> float:
    """The distance from the best sure return to the best possible one; positive even where they are equal."""
    if mdp.indefinite:  # it has no bound, so this is only a first guess at the scale
        return 10 * mdp.typical_reward
    starts = mdp.initial > 0
    sure = extreme_returns(mdp, 0, np.minimum, controller)[starts].min()
    possible = extreme_returns(mdp, 0, np.maximum, controller)[starts].max()
    sure, possible = np.clip([sure, possible], -abs(mdp.cap or np.inf), abs(mdp.cap or np.inf))
    return float(max(possible - sure, 1e-3 * abs(sure), 1e-3 * mdp.typical_reward))


def mean_backup(mdp: MDP, time: int, following: Floats, only: Ints | None = None) -> tuple[Floats, Ints]:
    stage = mdp.stage(time)
    return backup(stage.matrix, stage.mean_reward, mdp.discount, following, stage.first_pair, only)
