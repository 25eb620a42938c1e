"""Several quantiles in order of priority: MQO (Li and Sun, Algorithm 2).

It is no plain chain of objectives. Each level finds its best quantile, and then holds the best chance of reaching it.
"""

import bisect
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...formulations.criteria import MultiQuantile
from ...formulations.flows.discretised import DiscretisedMDP
from ...formulations.flows.linear import Linear, Penalty
from ...formulations.measures import Chance
from ...formulations.measures.blends import Blend
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.distributions.level import QuantileLevel
from ...models.process import MDP
from ...models.process.stopping import reward_sign
from ...models.process.transformations import without_dominated
from ...support import Clock, OutOfTimeError
from ...support.tolerances import EXACT_SHARE, NEGLIGIBLE_FLOW, OPTIMAL
from ..answer import Answer, Settings
from ..backends import SolverError
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.choosing import furthest_quantile, network_pricer, wealth_pricer
from ..dp.pricing.pricer import Pricer
from ..notes import Note
from ..searches.accuracy import Request, negligible, on_one_grid, rounding_notes
from ..searches.branching import Best
from ..searches.explicit import NetworkMaster
from ..searches.focus import on_quantile
from ..searches.masters import Master
from ..searches.priorities import Priorities, Stage
from ..searches.wealth_flow import AFFORDABLE_NONZEROS, SolvableFlow
from ..searches.witnesses import Witnesses
from .engine import in_time
from .one_pass import require_finite
from .route import programs_of, route
from .search import required


class _Level(NamedTuple):
    """A best quantile, the least chance of falling below it, and the function that holds that chance."""

    quantile: float
    below: float
    function: Linear


@programs_of.register
def _(criterion: MultiQuantile, mdp: MDP, settings: Settings) -> list[Program]:
    problem, flow = criterion.pose(mdp).without_tie_break(), _flow(criterion, mdp, settings)
    pricer = NetworkPricer(flow.discretised.plan, flow, [], settings.clock)
    levels, programs = _Search(criterion, Priorities(problem, Master(pricer)), settings).levels(), []
    for stage, level in enumerate(levels):
        programs.append(criterion.program(flow, stage, level.quantile))
        best_so_far, _ = pricer.restricted([earlier.function for earlier in levels[: stage + 1]])
        flow.blocks.fixed = {"x": ~best_so_far.open}
        flow.blocks.add_constraints(
            f"keep{stage + 1}",
            (),
            "an earlier level keeps its optimum",
            f"Σ_(v < {level.quantile:.12g}) p[v] ≤ {level.below:.12g}",
            {flow.p: (flow.returns < level.quantile).astype(float)[None, :]},
            "<=",
            level.below + NEGLIGIBLE_FLOW,
        )
    return programs


@route(MultiQuantile, "dp")
def by_dp(criterion: MultiQuantile, mdp: MDP, settings: Settings) -> Answer:
    problem = _posed(criterion, mdp)

    def solve(request: Request) -> Answer:
        priorities = Priorities(problem, Master(_pricer(criterion, problem, request, settings.clock)))
        return _Search(criterion, priorities, settings).answer(request.discretised)

    on_a_grid = partial(on_one_grid, problem.mdp, settings.tolerance, settings.clock, solve)
    answer = in_time(on_a_grid, problem, settings, Witnesses(problem, settings.clock))
    if answer.finished or answer.values is None:
        return answer
    *_, last = answer.values.values()
    return replace(answer, claim=last, value=last, bound=None)  # the bound was that of the first level


@route(MultiQuantile)
def by_programs(criterion: MultiQuantile, mdp: MDP, settings: Settings) -> Answer:
    problem, flow = _posed(criterion, mdp), _flow(criterion, mdp, settings)
    if mdp.indefinite:  # the flow ends where wealth ceases to matter, so it does not show the mean
        problem = problem.without_tie_break()
    pricer = NetworkPricer(flow.discretised.plan, flow, [flow.discretised.mdp] if problem.means else [], settings.clock)
    return _Search(criterion, Priorities(problem, NetworkMaster(pricer, settings)), settings).answer(flow.discretised)


def _posed(criterion: MultiQuantile, mdp: MDP) -> PosedProblem:
    return criterion.pose(without_dominated(mdp))


def _pricer(criterion: MultiQuantile, problem: PosedProblem, request: Request, clock: Clock) -> Pricer:
    discretised, models = request.discretised, problem.models
    if criterion.taus[-1] == 1 and not problem.mdp.indefinite:  # only a network keeps the rarest events possible
        return network_pricer(discretised, models, request.effort * AFFORDABLE_NONZEROS, clock)
    furthest = [_furthest_level(criterion, problem.mdp)] if problem.mdp.indefinite else []
    reach = furthest_quantile(discretised, furthest, request.effort, clock)
    return wealth_pricer(discretised, models, negligible(problem.tails), request.effort, clock, reach)


def _furthest_level(criterion: MultiQuantile, mdp: MDP) -> QuantileLevel:
    """Without a horizon: the level whose best quantile lies furthest from 0."""
    return QuantileLevel(criterion.taus[-1] if reward_sign(mdp) > 0 else criterion.taus[0], criterion.side)


def _flow(criterion: MultiQuantile, mdp: MDP, settings: Settings) -> SolvableFlow:
    level = _furthest_level(criterion, mdp) if mdp.indefinite else QuantileLevel(criterion.taus[0])
    require_finite(f"{level.side} {level.tau:.12g}-quantile of the return", mdp, level, settings.clock)
    return SolvableFlow.on_one_grid(mdp, settings, on_quantile(level))


class _Search:
    def __init__(self, criterion: MultiQuantile, priorities: Priorities, settings: Settings) -> None:
        self._criterion, self._priorities, self._pricer = criterion, priorities, priorities.master.pricer
        self._probes_by_dp = settings.warm_start or not settings.by_programs

    def levels(self) -> list[_Level]:
        found, low = [], 0
        for tau in self._criterion.taus:
            level = QuantileLevel(tau, self._criterion.side)
            rank = self._best_rank(level, low)
            best = self._finished(self._priorities.advance(self._chance(level, rank)))
            self._priorities.hold()
            function = self._priorities.held[-1]
            most = self._priorities.master.price(self._priorities.held[:-1], function).values[-1]
            found.append(_Level(self._amount(rank), function.constant - most + 0.0, function))
            low = self._rank_of_next_quantile(best, tau, rank)
        return found

    def answer(self, discretised: DiscretisedMDP) -> Answer:
        levels, problem, grid = self.levels(), self._priorities.problem, discretised.grid
        best = self._finished(self._priorities.advance(problem.tie_break or Blend(())))
        policy = replace(self._pricer.policy(best.mixture), target=levels[0].quantile)
        evaluation = Evaluation(problem.mdp, policy, Clock())
        values = problem.figures(problem.achieved(evaluation))
        below = {name: evaluation.distribution.chance_below(value) for name, value in values.items()}
        for level, name in zip(levels, values, strict=True):
            is_least = (
                evaluation.distribution.chance_below(level.quantile) <= level.below * (1 + OPTIMAL / 10) + EXACT_SHARE
            )
            if values[name] < level.quantile - grid.resolution or not is_least:
                raise SolverError(
                    f"the solver's policy does not achieve the best {name} with the least chance below it"
                )
        last = levels[-1].quantile
        answer = Answer(evaluation, last, last, grid.resolution, values=values, details={"chance_below": below})
        answer = replace(answer, value=list(values.values())[-1])
        if grid.exact:
            return answer
        return replace(answer, bound=None, is_guarantee=True).noting(
            *rounding_notes(discretised), Note.ROUNDED_QUANTILES()
        )

    def _best_rank(self, level: QuantileLevel, low: int) -> int:
        """The highest total that passes the level under what is held, searched upwards from one that does."""
        count, held = len(self._pricer.totals), self._priorities.held
        if self._pricer.shifts_goals and not held:
            scores = self._pricer.price_shifted([self._score(level, low)], range(count - low)).shifted
            assert scores is not None
            return low + int(level.passes(scores[1:]).sum())

        def fails(rank: int) -> bool:
            if rank >= count:
                return True
            if self._probes_by_dp:
                return not level.passes(self._pricer.price([*held, self._score(level, rank)]).values[-1])
            outcome = self._finished(self._priorities.trial(self._chance(level, rank))).outcome
            return not level.passes(self._score(level, rank).value(outcome))

        stride = 1
        while not fails(low + stride):
            low, stride = low + stride, 4 * stride
        return bisect.bisect(range(low + stride), False, low + 1, key=fails) - 1

    def _rank_of_next_quantile(self, best: Best, tau: float, rank: int) -> int:
        """Where the next level's search can begin: at that quantile of the policy at hand."""
        later = [level for level in self._criterion.taus if level > tau]
        if not later:
            return rank
        outcome = best.outcome
        total = Distribution(outcome.totals.astype(float), outcome.chances, math.nan).quantile(
            later[0], self._criterion.side
        )
        return min(max(rank, bisect.bisect_left(self._pricer.totals, total)), len(self._pricer.totals) - 1)

    def _chance(self, level: QuantileLevel, rank: int) -> Blend:
        """The chance of reaching a total, less 1 where that makes it the small tail."""
        return Blend.single(Chance(self._amount(rank))) + level.miss

    def _score(self, level: QuantileLevel, rank: int) -> Linear:
        return Linear(1 + level.miss, penalties=(Penalty(int(self._pricer.totals[rank]), 1.0),))

    def _amount(self, rank: int) -> float:
        assert self._pricer.grid is not None
        return float(self._pricer.grid.amount(int(self._pricer.totals[rank])))

    def _finished(self, stage: Stage) -> Best:
        if not stage.finished:
            raise OutOfTimeError
        if self._priorities.master.fell_short:
            raise SolverError(Note.FELL_SHORT())
        return required(stage)
