"""Among the policies that are best for one measure, a deterministic one with a good mean.

A quantile needs only that the chance of reaching it passes its level, so there is slack to spend: the search is over
the multiplier λ in mean + λ · chance. A best chance or CVaR leaves only ties to break.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...formulations.flows.discretised import DiscretisedMDP
from ...formulations.flows.linear import Linear, Penalty
from ...formulations.measures.term import Term
from ...models.evaluation.distributions.level import QuantileLevel
from ...models.evaluation.scoring.facts import Evaluation
from ...models.policies.policy import Policy
from ...support.errors import TooLargeError
from ...support.limits import OutOfTimeError
from ...support.tolerances import TIE
from ..answer import Answer, Settings
from ..dp.mean import best_mean
from ..dp.pricing.by_layer import AFFORDABLE_CELLS
from ..dp.pricing.choosing import wealth_pricer
from ..dp.pricing.pricer import Priced, Pricer
from ..notes import Note
from .accuracy import negligible
from .tails import lower_cutoffs

MEAN = Linear(means=((0, 1.0),))

_LOG = logging.getLogger(__name__)
_EFFORT = 3.0  # times what a pass may take by default, since the solve before it has been affordable
_QUICK_ROUNDS = 40
_SLOW_ROUNDS = 8
_CLOSE_ENOUGH = 0.1  # where passes are slow: the share of what the quantile costs in the mean that may be wasted
_MOST_TIES = 50
_GUESS = 0.1  # of the multiplier that surely passes: the one that just passes was 0.05 to 0.1 of it, where tried
_ONE_PASS_WORK = 1e9  # atoms in an evaluation: beyond these, each multiplier takes about as long as the solve did

Choose = Callable[[Pricer, int], Policy | None]
"""Gives the better policy, if there is one, from a pricer and the target in steps."""


def prefer_mean(answer: Answer, measure: Term, settings: Settings, tail: float, choose: Choose) -> Answer:
    """The answer, with the chosen policy if that has the same value and a better mean.

    `tail` is the chance that the measure hinges on.
    """
    old = answer.evaluation
    mdp = old.mdp
    if not answer.finished or mdp.scale is not None or (mdp.indefinite and math.isinf(old.mean)):
        return answer
    try:
        policy = _chosen(answer, settings, tail, choose)
    except (OutOfTimeError, TooLargeError) as error:
        return answer.noting(mean_not_improved(error))
    if policy is None:
        return answer
    new = Evaluation(mdp, policy, neglect=old.neglect)
    gain = measure.score(new) - measure.score(old)
    is_as_good = gain >= -answer.noise / 2 and (answer.is_guarantee or gain <= answer.noise / 2)
    return replace(answer, evaluation=new) if is_as_good and new.mean > old.mean + TIE * abs(old.mean) else answer


def mean_not_improved(error: OutOfTimeError | TooLargeError) -> str:
    _LOG.info("the mean is left as it is: %r", error)
    cause = "the time limit passed" if isinstance(error, OutOfTimeError) else "the model is too large"
    return Note.MEAN_NOT_IMPROVED(cause=cause)


def _chosen(answer: Answer, settings: Settings, tail: float, choose: Choose) -> Policy | None:
    mdp, policy = answer.evaluation.mdp, answer.evaluation.policy
    if policy.grid is None:
        return None
    discretised = DiscretisedMDP(best_mean(mdp, settings.clock), policy.grid)
    if math.isinf(discretised.plan.value):
        return None
    goal = policy.grid.goal(policy.target or 0.0)
    if mdp.indefinite and abs(goal) * len(mdp.states) > AFFORDABLE_CELLS:
        raise TooLargeError("the table of choices would be too large")
    left_out = max(negligible([tail]), answer.evaluation.neglect)
    effort = _EFFORT if settings.tolerance is None else math.inf
    pricer = wealth_pricer(discretised, [mdp], left_out, effort, settings.clock, loose=answer.is_guarantee)
    chosen = choose(pricer, goal)
    return None if chosen is None else replace(chosen, target=policy.target)


class _Tradeoff(NamedTuple):
    """A policy's expected score for reaching the quantile, and its mean."""

    score: float
    mean: float


def spend_slack(level: QuantileLevel, old: Evaluation, pricer: Pricer, goal: int) -> Policy | None:
    """The deterministic policy of the least multiplier that still passes, as far as the rounds reach."""
    score = Linear(1 + level.miss, penalties=(Penalty(goal, 1.0),))
    if level.tau == 0:
        return pricer.best_policy([score, MEAN])
    if old.work > _ONE_PASS_WORK:
        return _at_a_guess(level, old, pricer, score)
    column = pricer.price([MEAN]).column()
    failing = _Tradeoff(score.value(column.outcome), MEAN.value(column.outcome))
    if level.passes(failing.score):
        return pricer.policy([(1.0, column)])
    target = old.policy.target or 0.0
    old_score = old.measured(lambda returns: -returns.chance_below(target) if level.miss else returns.chance(target))
    passing, best = _Tradeoff(old_score, old.mean), None
    bound = best_of_all = failing.mean
    for _ in range(_SLOW_ROUNDS if pricer.is_slow else _QUICK_ROUNDS):
        if failing.mean <= passing.mean or passing.score <= failing.score:
            break
        # At this multiplier the two policies tie. If none beats them there, none lies above the line between them.
        multiplier = (failing.mean - passing.mean) / (passing.score - failing.score)
        tie = passing.mean + multiplier * passing.score
        try:
            priced = pricer.price([Linear.sum([(1.0, MEAN), (multiplier, score)])])
            if priced.values[0] <= tie + 10 * TIE * (abs(tie) + abs(passing.mean)):
                break
            column = priced.column()
        except OutOfTimeError:
            if best is None:
                raise
            break
        found = _Tradeoff(score.value(column.outcome), MEAN.value(column.outcome))
        if level.passes(found.score):
            passing, best = found, column
        else:
            failing = found
        bound = min(bound, priced.values[0] - multiplier * level.cutoff)  # by weak duality
        if pricer.is_slow and bound - passing.mean <= _CLOSE_ENOUGH * (best_of_all - bound):
            break
    return None if best is None else pricer.policy([(1.0, best)])


def _at_a_guess(level: QuantileLevel, old: Evaluation, pricer: Pricer, score: Linear) -> Policy | None:
    """The policy of a single multiplier, which the caller checks.

    At λ, a policy gives up no more chance than the mean that it gains, divided by λ. So the most that is to gain,
    divided by the slack, is a multiplier that surely passes.
    """
    _LOG.info("trying one multiplier for the mean, since an evaluation alone moves %.1g atoms", old.work)
    returns = old.distribution
    slack = level.tau - returns.chance_below(returns.quantile(level.tau, level.side))
    to_gain = best_mean(old.mdp, pricer.clock).value - old.mean
    if slack <= 0 or to_gain <= 0:
        return None
    return pricer.best_policy([Linear.sum([(1.0, MEAN), (_GUESS * to_gain / slack, score)])])


def break_chance_ties(best: float, pricer: Pricer, goal: int) -> Policy:
    """The chance is written for its small tail, so that a tie is judged on all that tail's digits."""
    chance = Linear(1.0 if best < 0.5 else 0.0, penalties=(Penalty(goal, 1.0),))
    return pricer.best_policy([chance, MEAN])


def break_tail_ties(tau: float, pricer: Pricer, goal: int) -> Policy:
    """Where the totals are listed, over every z at which the CVaR is best; else at the z that was found."""

    def functions(z: float) -> list[Linear]:
        return [Linear(penalties=(Penalty(int(z), jump=0.0, slope=1.0),)), MEAN]

    @cache
    def priced_at(z: float) -> Priced:
        return pricer.price(functions(z))

    if not isinstance(pricer.totals, np.ndarray):
        return pricer.best_policy(functions(goal))
    ties = lower_cutoffs(pricer.totals.astype(float), tau, lambda z: priced_at(z).values[0], _MOST_TIES)
    best = max(map(priced_at, ties), key=lambda priced: priced.values[-1])
    return pricer.policy([(1.0, best.column())])
