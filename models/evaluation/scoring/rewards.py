"""A policy's mean on each of a model's rewards."""

import logging

from ....support import InputError
from ...process import MDP
from ...process.transformations import with_reward
from .facts import Evaluation
from .long_run import LongRunEvaluation

_LOG = logging.getLogger(__name__)


def reward_means(mdp: MDP, evaluation: Evaluation, totals: bool = True) -> dict[str, float]:
    """By name, wherever they are defined: the mean `totals`, or else the long-run averages per step.

    The evaluation may be under any one of the rewards, or its negative.
    """
    if mdp.scale is not None:  # labels have no mean
        return {}
    means = {}
    for name in mdp.stages[0].all_rewards:
        if name in mdp.derived or (name == mdp.duration and not totals):
            continue
        try:
            means[name] = (
                _mean_total(mdp, evaluation, name) if totals else LongRunEvaluation.of(evaluation).average(name)
            )
        except InputError as error:
            _LOG.info("the mean of the reward %r is left out, since %s", name, error)
    return means


def _mean_total(mdp: MDP, evaluation: Evaluation, name: str) -> float:
    if evaluation.mdp.own_reward != name:
        mean = evaluation.mean_under(with_reward(mdp, name))
    elif evaluation.mdp.costs == mdp.costs:
        mean = evaluation.mean
    else:
        mean = -evaluation.mean
    return mean + 0.0  # never −0
