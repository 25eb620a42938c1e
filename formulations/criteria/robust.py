"""The worst expected return over a set of parameters."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from ...models.evaluation import Evaluation
from ...models.evaluation.parameters.nature import Ball, Choice, Nature
from ...models.policies import Policy
from ...models.process import MDP
from ...models.uncertainty import DirichletTransitions, IntervalTransitions, Scenarios
from ...models.uncertainty.kinds import parts, uncertain_rewards
from ...models.uncertainty.unseen import with_unseen
from ...support import InputError, check_choice, check_integer, check_number, option
from .criterion import Criterion, UncertainCriterion
from .uncertain.ellipsoid import MeanLessDeviations
from .uncertain.sets import boxes, confidence_balls, confidence_box, reward_deviations, reward_losses
from .uncertain.worst_case import WorstCase


@dataclass(frozen=True)
class Robust(UncertainCriterion):
    """Maximise the worst expected return over a confidence set of the parameters.

    A policy is judged by the parameters in the set that suit it least (Delage and Mannor, Section 2.2). For Gaussian
    rewards the set is their confidence ellipsoid, which gives an SOCP. For transitions it is the model's own intervals,
    a box around its Dirichlet counts, or an L1 ball around each state and action's probabilities.

    Args:
        confidence: The probability that the set holds the true parameters. A model's own intervals need none.
        samples: For Dirichlet transitions: how many draws size the box.
        seed: The random seed for those draws.
        ball: l1 for L1 balls, sized by the radius or else by the confidence and the counts.
        radius: The L1 distance, from 0 to 2, by which each state and action's probabilities may be off. It works on any
            model.

    Raises:
        InputError: If the confidence is outside [0, 1), there are fewer than 2 samples, or the seed is negative.

    Examples:
        >>> round(fr.solve(fr.load("machine-ring"), fr.Robust(0.99)).value, 2)
        -17.09
    """

    name = "robust"

    confidence: float | None = None
    _: KW_ONLY
    samples: int = 10_000
    seed: int = 0
    ball: Literal["l1"] | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        if self.confidence is not None:
            object.__setattr__(self, "confidence", check_number("the confidence", self.confidence, 0, 1))
        if self.confidence == 1:
            raise InputError("the confidence must be below 1")
        if self.ball is not None:
            check_choice("ball", self.ball, ("l1",))
        if self.radius is not None:
            object.__setattr__(self, "radius", check_number("the radius", self.radius, 0, 2))
        check_integer("samples", self.samples, 2)
        check_integer("the seed", self.seed, 0)

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        """Within L1 balls, the outcomes with the count 0 are possible too."""
        return super().reduce(mdp if self.ball is None and self.radius is None else with_unseen(mdp))

    def score(self, evaluation: Evaluation) -> float:
        mdp, criterion = self.reduce(evaluation.mdp)
        return criterion.score(evaluation if mdp is evaluation.mdp else Evaluation(mdp, evaluation.policy))

    def for_uncertainty(self, mdp: MDP) -> Criterion:
        rewards, moves, confidence = uncertain_rewards(mdp), parts(mdp.uncertainty)[1], self.confidence
        if mdp.scale is not None:
            raise InputError("robust needs numbers, and this model's returns are labels")
        if self.radius is None and self.ball is not None and not isinstance(moves, DirichletTransitions):
            raise InputError(f"without counts, an L1 ball needs {option('radius', 'R')}")
        counted = moves if self.radius is None and isinstance(moves, DirichletTransitions) else None
        if self.radius is None and isinstance(mdp.uncertainty, Scenarios):
            raise InputError(f"for the worst of several scenarios, use percentile with {option('epsilon', '0')}")
        if self.radius is None and moves is None and rewards is None:
            raise InputError(
                f"robust needs uncertain parameters: a column reward_variance, count or probability_low; "
                f"or {option('radius', 'R')}"
            )
        if confidence is None and (counted or rewards):
            raise InputError(f"robust needs {option('confidence')} for {counted or rewards}")
        if confidence is not None and not (counted or rewards):
            given = "a radius was given" if self.radius is not None else "the model has intervals of its own"
            raise InputError(f"{given}, so it takes no confidence")
        if rewards and moves is None and self.radius is None:
            from scipy.special import chdtri

            size = len(rewards.labels)
            radius = math.sqrt(chdtri(size, 1 - (confidence or 0)))
            return MeanLessDeviations(
                radius, str(self), f"the SOCP for the confidence ellipsoid in {size:,} dimensions"
            )
        each = 1 - (1 - (confidence or 0)) / (2 if counted and rewards else 1)
        (choices, source), deviations = self._transition_sets(mdp, moves, each), reward_deviations(mdp, each)
        if rewards:
            source += f", with each reward {deviations:.4g} standard deviations low"
        return WorstCase(Nature(choices, reward_losses(mdp, deviations)), str(self), source)

    def _transition_sets(self, mdp: MDP, moves: Any, confidence: float) -> tuple[Sequence[Choice], str]:
        if self.radius is not None:
            return [
                Ball(np.full(len(stage.action), self.radius)) for stage in mdp.stages
            ], f"L1 balls of radius {self.radius:g}"
        if isinstance(moves, IntervalTransitions):
            return boxes(mdp, moves), "the model's own intervals"
        if self.ball is not None:
            return confidence_balls(
                mdp, moves, confidence
            ), f"L1 balls that all hold with a confidence of {100 * confidence:.10g}%"
        box = confidence_box(mdp, moves, confidence, self.samples, self.seed)
        return boxes(mdp, box), f"a box that holds {100 * confidence:.10g}% of {self.samples:,} draws"

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(None if isinstance(mdp.uncertainty, IntervalTransitions) else 0.9, samples=2)

    def __str__(self) -> str:
        return self.words("return", is_cost=False)

    def words(self, total: str, is_cost: bool) -> str:
        within = "" if self.radius is None else f" within an L1 distance of {self.radius:.12g}"
        confidence = "" if self.confidence is None else f" at the confidence {self.confidence:.12g}"
        return f"worst expected {total}{within}{confidence}"


def worst_case(mdp: MDP, policy: Policy, criterion: Robust | None = None) -> float:
    """Work out a policy's worst expected return over a set of parameters.

    Args:
        mdp: The model.
        policy: A policy that does not depend on wealth.
        criterion: The `Robust` that states the set. By default it is the model's own intervals.

    Returns:
        The least expected return that any parameters in the set give.

    Raises:
        InputError: If the criterion does not apply to the model, or the policy does not fit it or depends on wealth.

    Examples:
        >>> small = fr.Policy.from_mapping({"second": "small"})
        >>> fr.uncertain.worst_case(fr.load("gamble"), small, fr.Robust(radius=0.5))
        -35.0
    """
    if not isinstance(criterion := Robust() if criterion is None else criterion, Robust):
        raise InputError(f"expected a set, such as Robust(radius=0.1), not {criterion!r}")
    return criterion.score(Evaluation(mdp, policy))
