"""The register of methods for a problem with one measure and nothing else, and what they share.

Such a method is only a faster way: a measure without one is solved by the general search.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...formulations.measures.posed import PosedProblem
from ...formulations.measures.term import Term
from ...models.evaluation import Evaluation, QuantileLevel, Tail
from ...models.evaluation.following.means import return_spread
from ...models.policies import Grid
from ...models.process import MDP
from ...support import Clock, InputError, OutOfTimeError, TooLargeError, option
from ...support.tolerances import SOLVER_SLIP
from ..answer import Answer, Settings
from ..dp import UNPROVED, best_mean
from ..dp.indefinite import infinite_optimum
from ..notes import Note
from ..searches.refinement import LONG, GridSolver, refine

_FIRST_LOOK = 0.002  # of the range of the return: a rounding error that often shows a gain already

MeasureMethod = Callable[[Any, PosedProblem, Settings], Answer]
_METHODS: dict[type[Term], MeasureMethod] = {}


def one_pass(*measures: type[Term]) -> Callable[[MeasureMethod], MeasureMethod]:
    """Register a method for exactly these measures. One that extends them may mean something else."""

    def register(method: MeasureMethod) -> MeasureMethod:
        _METHODS.update(dict.fromkeys(measures, method))
        return method

    return register


def method_for(problem: PosedProblem) -> MeasureMethod | None:
    return None if problem.lone is None else _METHODS.get(type(problem.lone))


def infinite_answer(mdp: MDP, level: QuantileLevel, clock: Clock, tail: Tail | None = None) -> Answer | None:
    """The answer if the best quantile, or the best mean of the tail from there, is infinite."""
    found = infinite_optimum(mdp, level, clock, tail)
    if found is None:
        return None
    evaluation, value, is_proved = found
    answer = Answer(evaluation, value, value, value=value)
    return answer if is_proved else replace(answer, bound=None).noting(UNPROVED)


def require_finite(title: str, mdp: MDP, level: QuantileLevel, clock: Clock, tail: Tail | None = None) -> None:
    infinite = infinite_answer(mdp, level, clock, tail)
    if infinite is not None:
        raise InputError(f"the best {title} is {infinite.claim}, so there is no program for it")


def refined(measure: Term, mdp: MDP, solver: GridSolver, settings: Settings) -> Answer:
    """The best policy with a bound, and a note if the gap leaves it open whether it beats that of the best mean."""
    answer = refine(mdp, measure.unit, solver, settings)
    has_gap = SOLVER_SLIP / 10 * abs(answer.claim) + answer.noise < answer.gap < math.inf
    if not has_gap or not answer.finished or measure.unit == "chance" or mdp.indefinite:
        return answer
    try:
        gains = _beats_the_mean(measure, answer, settings.clock)
    except (OutOfTimeError, TooLargeError):
        return answer
    return answer if gains else answer.noting(Note.GAP_HIDES_GAIN(tolerance=option("tolerance")))


def _beats_the_mean(measure: Term, answer: Answer, clock: Clock) -> bool:
    mdp = answer.evaluation.mdp
    plan, rough = best_mean(mdp, clock), _FIRST_LOOK * return_spread(mdp)

    def beats(allowed: float, share_of_error: float) -> bool:
        policy = replace(plan.policy, grid=Grid.within(mdp, allowed))
        usual = Evaluation(mdp, policy, clock, neglect=answer.evaluation.neglect)
        error = usual.measured(lambda distribution: distribution.error)
        return measure.score(answer.evaluation) > measure.score(usual) + share_of_error * error

    is_worth_a_look = rough > 10 * answer.gap and Grid.within(mdp, answer.gap).depth <= LONG
    # Rounding takes off about half of the most that it can.
    return (is_worth_a_look and beats(rough, 1.0)) or beats(3 * answer.gap, 0.5)
