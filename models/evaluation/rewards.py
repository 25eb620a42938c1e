"""A policy's mean on each of a model's rewards."""

from contextlib import suppress

from ...support import InputError
from ..process import MDP
from ..process.transformations import with_reward
from .evaluation import Evaluation
from .long_run import LongRunEvaluation


def reward_means(mdp: MDP, evaluation: Evaluation, totals: bool = True) -> dict[str, float]:
    """By name, wherever they are defined: the mean `totals`, or else the long-run averages per step.

    The evaluation may be under any one of the rewards, or its negative.
    """
    own, found = evaluation.mdp, {}
    for name in mdp.stages[0].all_rewards if mdp.scale is None else ():
        with suppress(InputError):
            if not totals:
                found[name] = LongRunEvaluation.of(evaluation).average(name)
            elif own.own_reward == name:
                found[name] = evaluation.mean * (1 if own.costs == mdp.costs else -1) + 0.0
            else:
                found[name] = Evaluation(with_reward(mdp, name), evaluation.policy).mean + 0.0
    return found
