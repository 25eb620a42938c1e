"""Recursions over states alone: a policy's mean, and the least and greatest returns.

A value at time t is discounted to time t.
"""

import logging
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support import Floats, Ints, kernel
from ....support.tolerances import TIE
from ...policies import Controller
from ...process import MDP, edges
from ..chains.backups import backup, discounted_sum
from ..chains.elimination import Log

_LOG = logging.getLogger(__name__)

_MOST_SWEEPS = 1000  # the extremes are true bounds after any number of sweeps, and more only tighten them
_FADING = 10  # the sweeps go on until the discount has shrunk the error of their start by e to this power
_LEAST_SPREAD = 1e-3  # of the size of a return or a reward: a scale to go by where the return is sure


class ReturnRange(NamedTuple):
    """The least and the greatest return from the start."""

    least: float
    greatest: float


def policy_means(controller: Controller, start: int, guess: Floats | None = None, log: Log = _LOG.debug) -> Floats:
    """The mean return from each state at time `start`, where the rules from then on ignore wealth.

    A guess at it only shortens the solve of an infinite horizon.
    """
    mdp = controller.mdp
    if mdp.horizon is None:
        end = controller.settled
        reward = controller.weights(end) @ mdp.stages[0].mean_reward
        values = discounted_sum(lasting_moves(controller), reward, mdp.discount, guess, log)
    else:
        end = mdp.horizon
        values = mdp.terminal_reward
    for time in reversed(range(start, end)):
        rules = controller.rules(time)
        if len(rules.choice) == len(values):  # each state takes one pair, so the others need no score
            values, _ = mean_backup(mdp, time, values, rules.choice)
        else:
            values = controller.weights(time) @ mdp.stage(time).scores(mdp.discount, values)
    return values


def lasting_moves(controller: Controller) -> sparse.csr_array:
    """The probability of moving from state to state, once the rules no longer change."""
    weights = controller.weights(controller.settled)
    matrix = controller.mdp.stages[0].matrix
    is_randomised = weights.nnz > weights.shape[0]
    return sparse.csr_array(weights @ matrix) if is_randomised else matrix[weights.indices]


def mean_backup(mdp: MDP, time: int, following: Floats, only: Ints | None = None) -> tuple[Floats, Ints]:
    """Each state's best mean given the values one step later, and its pair. With `only`, it has just that pair."""
    stage = mdp.stage(time)
    return backup(stage.matrix, stage.mean_reward, mdp.discount, following, stage.first_pair, only)


def extreme_returns(mdp: MDP, start: int, luck: np.ufunc, controller: Controller | None = None) -> Floats:
    """The return from each state at time `start` with the worst (`np.minimum`) or best (`np.maximum`) luck.

    The controller chooses the actions, or else the best are chosen. Over an infinite horizon the result errs
    on the side of `luck`.
    """
    if mdp.horizon is not None:
        return _extreme_backups(mdp, mdp.terminal_reward, range(start, mdp.horizon), luck, controller)
    # No run does worse, or better, than to earn at every step the extreme reward that it can reach. A backup of such
    # a bound is again one, and closer by the discount.
    for_ever = _extreme_reachable_rewards(mdp, luck, controller) / (1 - mdp.discount)
    settled = max(start, controller.settled) if controller else start
    values = _extreme_backups(mdp, for_ever, range(start, settled + _sweeps_to_fade(mdp)), luck, controller)
    # Where a run can stay on that reward, the backups have added only rounding.
    return np.where(np.abs(values - for_ever) <= TIE * np.abs(for_ever), for_ever, values)


def return_range(mdp: MDP, controller: Controller | None = None) -> ReturnRange:
    """What the controller, or else the best policy, gets from the start with the worst luck and with the best."""
    starts = mdp.initial > 0
    least = extreme_returns(mdp, 0, np.minimum, controller)[starts].min()
    greatest = extreme_returns(mdp, 0, np.maximum, controller)[starts].max()
    return ReturnRange(float(least), float(greatest))


def return_spread(mdp: MDP, controller: Controller | None = None) -> float:
    """The distance from the best sure return to the best possible one; positive even where they are equal."""
    if mdp.indefinite:  # it has no bound, so this is only a first guess at the scale
        return 10 * mdp.typical_reward
    cap = abs(mdp.cap or np.inf)
    sure, possible = np.clip(return_range(mdp, controller), -cap, cap)
    return float(max(possible - sure, _LEAST_SPREAD * abs(sure), _LEAST_SPREAD * mdp.typical_reward))


def _extreme_backups(mdp: MDP, values: Floats, times: range, luck: np.ufunc, controller: Controller | None) -> Floats:
    """The extreme returns at the first of these times, from those after the last."""
    for time in reversed(times):
        stage = mdp.stage(time)
        by_pair = luck.reduceat(stage.reward + mdp.discount * values[stage.target], stage.first_outcome[:-1])
        if controller is None:
            values = np.maximum.reduceat(by_pair, stage.first_pair[:-1])
        else:  # which of a state's rules holds, and what it draws, is counted as luck
            rules = controller.rules(time)
            values = luck.reduceat(by_pair[rules.choice], rules.first[:-1])
    return values


def _sweeps_to_fade(mdp: MDP) -> int:
    """The steps after which even the largest reward counts for little beside an ordinary one."""
    if not mdp.discount:
        return 1
    largest_to_ordinary = max(np.abs(mdp.reward_values).max() / mdp.ordinary_reward, 1)
    fading = _FADING + math.log(largest_to_ordinary)
    return min(math.ceil(-fading / math.log(mdp.discount)), _MOST_SWEEPS)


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
    goal = _first_reachable(entering.indptr.astype(np.int64), entering.indices.astype(np.int64), extreme_first)
    return by_state[goal]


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
