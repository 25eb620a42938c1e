"""Reductions of a problem: each makes it simpler, and maps the answer back."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.measures.blends import Blend
from ...formulations.measures.posed import PosedProblem
from ...models.evaluation import Evaluation
from ...models.evaluation.distributions.outliers import edge, uncapped
from ...models.evaluation.following.means import extreme_returns
from ...models.evaluation.scoring.long_run import LongRunEvaluation
from ...models.policies.timing import by_decision
from ...models.process.durations import uniformised
from ...models.process.transformations import capped, without_dominated
from ...support.errors import TooLargeError
from ..answer import Answer, Settings

_LOG = logging.getLogger(__name__)

Method = Callable[[PosedProblem, Settings], Answer]


class Reduction(ABC):
    """One that is `a_guess` may turn out not to serve, and the problem is then solved without it."""

    is_a_guess = False

    @abstractmethod
    def apply(self, problem: PosedProblem, settings: Settings) -> tuple[PosedProblem, Settings] | None:
        """The simpler problem and how to solve it, or None if the reduction does not apply."""

    @abstractmethod
    def invert(self, answer: Answer, problem: PosedProblem) -> Answer | None:
        """The answer to the problem that it was applied to, or None if the simpler one's does not give that."""


def through(chain: Sequence[Reduction], method: Method, problem: PosedProblem, settings: Settings) -> Answer:
    """Apply each reduction in turn, solve, and invert them in the opposite order."""
    if not chain:
        return method(problem, settings)
    reduction, *rest = chain
    simpler = reduction.apply(problem, settings)
    if simpler is not None:
        _LOG.info("%s", reduction)
        try:
            answer = reduction.invert(through(rest, method, *simpler), problem)
        except TooLargeError:
            if not reduction.is_a_guess:
                raise
            answer = None
        if answer is not None:
            return answer
        _LOG.info("that did not serve, so the problem is solved without it")
    return through(rest, method, problem, settings)


class PlainMeasure(Reduction):
    """The best a × measure + b, for a > 0, is that of the measure's best value."""

    def apply(self, problem: PosedProblem, settings: Settings) -> tuple[PosedProblem, Settings] | None:
        (objective,) = problem.objectives
        ((term, weight),) = objective.terms
        if (weight, objective.constant) == (1, 0):
            return None
        tolerance = settings.tolerance and settings.tolerance / weight
        return replace(problem, objectives=(Blend.single(term),)), replace(settings, tolerance=tolerance)

    def invert(self, answer: Answer, problem: PosedProblem) -> Answer:
        (objective,) = problem.objectives
        ((_, weight),) = objective.terms

        def scaled(figure: float | None) -> float | None:
            return None if figure is None else weight * figure + objective.constant

        claim = weight * answer.claim + objective.constant
        noise = weight * answer.noise + 2 * np.spacing(abs(objective.constant))
        return replace(answer, claim=claim, bound=scaled(answer.bound), value=scaled(answer.value), noise=noise)

    def __str__(self) -> str:
        return "the measure is solved without its weight and its constant"


class WithoutDominated(Reduction):
    """An action with a huge penalty is worse than another whatever happens, so no optimum needs it."""

    def apply(self, problem: PosedProblem, settings: Settings) -> tuple[PosedProblem, Settings] | None:
        lighter = without_dominated(problem.mdp) if problem.risky else problem.mdp
        return None if lighter is problem.mdp else (replace(problem, mdp=lighter), settings)

    def invert(self, answer: Answer, problem: PosedProblem) -> Answer:
        return answer  # states and actions keep their codes

    def __str__(self) -> str:
        return "the actions with a huge penalty are left out"


@dataclass(frozen=True)
class UnderACap(Reduction):
    """Huge rewards count as a cap, `widened` times the usual one, since no grid can count both them and the rest.

    A cap on penalties can only raise the optimum, so its answer stands if the policy really achieves it. A cap on
    prizes changes no quantile or target that lies short of it, but it would change a mean.
    """

    is_a_guess = True
    widened: int = 1

    def apply(self, problem: PosedProblem, settings: Settings) -> tuple[PosedProblem, Settings] | None:
        mdp, is_mean = problem.mdp, any(term.unit in ("mean", "score") for term in problem.risky)
        near = capped(mdp, self.widened) if problem.risky else mdp
        if near is mdp or near.cap is None or (near.cap > 0 and is_mean):
            return None
        if self.widened > 1:  # so that the mean of a tail shuns even a small chance of a penalty, if any policy can
            can_avoid = extreme_returns(mdp, 0, np.minimum)[mdp.initial > 0].min() >= edge(near.cap)
            if not (is_mean and can_avoid):
                return None
        return replace(problem, mdp=near), settings

    def invert(self, answer: Answer, problem: PosedProblem) -> Answer | None:
        (term,), policy, cap = problem.risky, answer.evaluation.policy, answer.evaluation.mdp.cap
        assert cap is not None
        returns = [policy.target] if term.unit == "chance" else [policy.target, answer.claim, answer.bound]
        if any((total or 0) / edge(cap) >= 1 for total in returns):
            return None
        evaluation = Evaluation(problem.mdp, uncapped(policy, cap))
        is_achieved = term.score(evaluation) >= term.score(answer.evaluation) - answer.noise
        return replace(answer, evaluation=evaluation) if is_achieved else None

    def __str__(self) -> str:
        return "huge rewards are counted under a cap"


class PerUnitOfTime(Reduction):
    """An average per unit of a duration is one per step of the uniformised model, whatever else is asked."""

    def apply(self, problem: PosedProblem, settings: Settings) -> tuple[PosedProblem, Settings] | None:
        if not problem.per_step or problem.whole.duration is None:
            return None
        return PosedProblem.of(uniformised(problem.whole), problem.stated, problem.title), settings

    def invert(self, answer: Answer, problem: PosedProblem) -> Answer:
        policy = by_decision(problem.mdp, answer.evaluation.policy)
        return replace(answer, evaluation=LongRunEvaluation(problem.mdp, policy))

    def __str__(self) -> str:
        return "the model is uniformised, since its averages are per unit of time"


FOR_ANY_PROBLEM = (PerUnitOfTime(),)
FOR_ONE_MEASURE = (PlainMeasure(), WithoutDominated(), UnderACap(), UnderACap(widened=10**6))
