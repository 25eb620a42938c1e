"""A few policies that cost little to find, and that owe nothing to the search: the best means, and the best worst case.

A verdict is held against them. They also stand in where rounding hides from the search that a limit is just met, and
when time runs out.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulations.measures.blends import Blend
from ...formulations.measures.posed import Achieved, PosedProblem
from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.following.means import extreme_returns, return_range, return_spread
from ...models.evaluation.scoring.facts import Evaluation
from ...models.policies.controller import policy_for
from ...models.policies.grid import Grid
from ...models.policies.policy import Policy
from ...models.policies.rules import Rules
from ...models.process.mdp import MDP
from ...models.process.stopping import reward_sign
from ...support.errors import InputError
from ...support.limits import Clock, OutOfTimeError
from ...support.tolerances import KEPT, TIE
from ..dp.average import best_average
from ..dp.mean import best_mean
from ..dp.worst_case import safest_policy

_LOG = logging.getLogger(__name__)
_SMALL = 500  # outcomes over all steps: up to here, whole distributions add nothing that shows to the time of a solve
_ROUGH = 0.02  # of the range of the return: the rounding at which a distribution still catches a wrong bound
_TYPICAL_EPISODE = 20  # steps


class Witness(NamedTuple):
    """A policy that keeps the constraints, with the least that it achieves on the first objective."""

    policy: Policy
    value: float


class Witnesses:
    def __init__(self, problem: PosedProblem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._achieved: dict[bool, list[tuple[Policy, Achieved]]] = {}
        self._best_means: dict[MDP, float] = {}
        mdp = problem.mdp
        lasting = 1 / (1 - mdp.discount) if mdp.discount < 1 else 0.0
        steps = mdp.horizon or max(_TYPICAL_EPISODE, lasting)
        self._is_small = len(mdp.stages[0].target) * steps <= _SMALL

    def best(self, thorough: bool = False, tolerance: float = KEPT / 2) -> Witness | None:
        """The best of those that break no constraint by more than this share of its size.

        Unless the work is to be `thorough`, a large model's policies count for no more than their worst returns.
        """
        problem, found = self._problem, []
        if not (thorough or self._is_small or (problem.risky and not problem.mdp.indefinite)):
            return None  # each would cost as much as the solve
        try:
            if thorough not in self._achieved:
                # If only worst returns count, and no mean, then no policy does better than the safest.
                needs_all = thorough or self._is_small or problem.lone is None
                policies = self._policies if needs_all else [self._safest]
                self._achieved[thorough] = [(policy, self._at_least(policy, thorough)) for policy in policies]
            for policy, achieved in self._achieved[thorough]:
                if self._is_allowed(policy, achieved) and not problem.broken(achieved, tolerance):
                    found.append(Witness(policy, problem.value(problem.objectives[0], achieved)))
        except (InputError, OutOfTimeError) as error:
            _LOG.info("the verdict is not held against every simple policy: %s", error)
        return max(found, key=lambda witness: witness.value, default=None)

    def prepare(self) -> None:
        """Find the policies now, while there is time."""
        _ = self._policies

    def stopgap(self) -> Evaluation | None:
        """The best that keeps the constraints, on a rough grid that takes little time after the limit."""
        problem, mdp = self._problem, self._problem.mdp
        is_rough = problem.risky and not self._is_small and not mdp.indefinite
        grid = Grid.within(mdp, _ROUGH / 2 * return_spread(mdp)) if is_rough else None
        worth = {}
        for policy in self._policies:
            evaluation = Evaluation(mdp, replace(policy, grid=grid))
            try:
                achieved = problem.achieved(evaluation)
                if self._is_allowed(policy, achieved) and not problem.broken(achieved):
                    worth[evaluation] = problem.value(problem.objectives[0], achieved)
            except InputError as error:
                _LOG.info("a simple policy cannot stand in: %s", error)
        return max(worth, key=worth.__getitem__, default=None)

    def ceiling(self, blend: Blend) -> float:
        """A bound that takes no search: each measure at its own best, whatever the constraints."""
        problem, mdp = self._problem, self._problem.mdp
        greatest = 0.0 if mdp.indefinite and reward_sign(mdp) < 0 else math.inf
        if not mdp.indefinite:
            greatest = return_range(mdp).greatest
        total = blend.constant
        for term, weight in blend.terms:
            best_mean_of_term = self._best_means[problem.model_of(term, weight)]
            if not term.needs_wealth:
                total += abs(weight) * best_mean_of_term
                continue
            # No return is above the greatest. And by Jensen's inequality, a concave measure is best at a sure mean.
            sure = best_mean_of_term if term.is_concave else greatest
            if math.isinf(sure):
                return math.inf
            total += weight * term.of(Distribution(np.array([sure]), np.ones(1), sure, resolution=TIE * abs(sure)))
        return total

    @cached_property
    def _policies(self) -> list[Policy]:
        mdp = self._problem.mdp
        return [replace(policy, reward=mdp.own_reward, costs=mdp.costs) for policy in self._found()]

    def _found(self) -> Iterator[Policy]:
        problem = self._problem
        for model in dict.fromkeys([*problem.means.values(), problem.mdp]):
            if problem.per_step:
                stage = model.stages[0]
                average = best_average(model, stage.mean_reward, self._clock)
                self._best_means[model] = float(model.initial @ average.upper)
                yield policy_for(model, [Rules.plain(stage.action[average.pairs])])
            else:
                plan = best_mean(model, self._clock)
                self._best_means[model] = plan.value + plan.excess
                yield plan.policy
        if problem.risky:
            yield self._safest

    @cached_property
    def _safest(self) -> Policy:
        return safest_policy(self._problem.mdp, self._clock)

    def _at_least(self, policy: Policy, thorough: bool) -> Achieved:
        """Its exact means, and a distribution that its return is at least as good as."""
        mdp = self._problem.mdp
        is_rough = not thorough and mdp.horizon is None and not mdp.indefinite
        tolerance = _ROUGH * return_spread(mdp) if is_rough and self._problem.risky else None
        evaluation = Evaluation(mdp, policy, self._clock, tolerance)
        achieved = self._problem.achieved(evaluation)
        if thorough or self._is_small:
            return achieved
        least = extreme_returns(mdp, 0, np.minimum, evaluation.controller)[mdp.initial > 0].min()
        return Achieved.of(Distribution(np.array([least]), np.ones(1), math.nan), achieved.mean)

    def _is_allowed(self, policy: Policy, achieved: Achieved) -> bool:
        """Without a horizon, a search that follows any mean is only over the policies that surely stop paying."""
        problem = self._problem
        if not problem.mdp.indefinite or problem.per_step or not problem.models:
            return True
        return all(math.isfinite(Evaluation(model, policy).mean) for model in (*problem.models, problem.mdp))
