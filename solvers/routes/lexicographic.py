"""Several means in order of priority."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.criteria import Lexicographic
from ...formulations.criteria.expected import Expected
from ...formulations.criteria.posed import PosedProblem
from ...formulations.flows import Bound
from ...formulations.program import Program
from ...formulations.program.program import KEEPING_ROOM
from ...models.evaluation import Evaluation
from ...models.policies import Policy
from ...models.process import MDP
from ...models.process.transformations import with_reward
from ...support import Clock
from ...support.limits import OutOfTimeError
from ...support.tolerances import LP_NOISE, NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Solution, SolverError
from ..dp.mean import best_mean
from ..dp.network import Optimum
from ..searches.mean_flow import SolvableMeanFlow
from ..searches.priorities import priorities
from .problem import master_for, require_first_kept, required
from .route import programs_of, route


@dataclass(frozen=True, eq=False)
class _Stage:
    program: Program
    solution: Solution
    optimum: Optimum


@programs_of.register
def _(criterion: Lexicographic, mdp: MDP, settings: Settings) -> list[Program]:
    return [stage.program for stage in _solve(criterion, _flow(criterion, mdp, settings.clock), settings)]


@route(Lexicographic)
def by_programs(criterion: Lexicographic, mdp: MDP, settings: Settings) -> Answer:
    flow = _flow(criterion, mdp, settings.clock)
    stages = list(_solve(criterion, flow, settings))
    last = stages[-1]
    shares = flow.network.shares(last.solution.require_values(), last.optimum.choice, NEGLIGIBLE_FLOW / 1000)
    _require_first_kept(criterion, mdp, stages[0].optimum.value, settings)
    return _answer(criterion, flow, flow.policy(shares), last.solution.objective, [s.optimum.value for s in stages])


@route(Lexicographic, "dp")
def by_dp(criterion: Lexicographic, mdp: MDP, settings: Settings) -> Answer:
    """Without slack this is FLMDP (Li and Sun, Algorithm 1): each objective chooses among the actions that are best
    for those before."""
    names, models = criterion.objectives, [with_reward(mdp, name) for name in criterion.objectives]
    problem = PosedProblem.of(mdp, [Expected().of(name) for name in names], (), tuple(criterion.slacks))
    solved = list(priorities(problem, master := master_for(problem, None, settings, explicit=False)))
    if not solved[-1].finished:
        raise OutOfTimeError
    policy = replace(master.pricer.policy((best := required(solved[-1])).point.mixture), reward=names[-1])
    evaluations = [Evaluation(model, policy) for model in models]
    values = {name: own.mean for name, own in zip(names, evaluations, strict=True)}
    optima = {name: required(own).value for name, own in zip(names, solved, strict=True)}
    for name, slack, own in zip(names[:-1], criterion.slacks, solved, strict=False):
        if values[name] < own.search.bound - slack - 10 * own.search.noise:
            raise SolverError(
                f"the policy has {values[name]:.12g} for {name}, short of {own.search.bound - slack:.12g}"
            )
    last = solved[-1].search
    _require_first_kept(criterion, mdp, solved[0].search.bound, settings)
    return Answer(evaluations[-1], best.value, last.bound, last.noise, values=values, details={"stage_optimum": optima})


def _require_first_kept(criterion: Lexicographic, mdp: MDP, optimum: float, settings: Settings) -> None:
    if criterion.caveats(mdp):
        best = best_mean(with_reward(mdp, name := criterion.objectives[0]), settings.clock).value
        require_first_kept(name, optimum + criterion.slacks[0], best)


def _solve(criterion: Lexicographic, flow: SolvableMeanFlow, settings: Settings) -> Iterator[_Stage]:
    bounds: list[Bound] = []
    for level, (name, slack) in enumerate(zip(criterion.objectives, criterion.slacks, strict=True)):
        program = criterion.program(flow, level, bounds)
        solution = flow.solve(program, bounds, settings)
        prices = flow.prices(solution, bounds) * (np.array(criterion.slacks[:level]) > 0)
        optimum = flow.relax(name, bounds, prices)
        size = float(np.abs(flow.rewards[name]) @ solution.require_values())
        if level + 1 < len(criterion.objectives) and solution.objective < optimum.value - 1e-5 * max(
            size, abs(optimum.value), 1e-3 * flow.models[name].typical_reward
        ):
            raise SolverError(
                f"the solver stopped at {solution.objective:.10g} for {name}, short of {optimum.value:.10g}"
            )
        yield _Stage(program, solution, optimum)
        if not slack:  # by complementary slackness, these are exactly the optimal solutions
            flow.network = flow.network.within(optimum.best)
            bounds = [replace(own, sense="==") if price else own for own, price in zip(bounds, prices, strict=True)]
        reached = min(optimum.value, solution.objective)
        bounds.append(Bound(name, ">=", reached - (slack or KEEPING_ROOM * size)))


def _answer(
    criterion: Lexicographic, flow: SolvableMeanFlow, policy: Policy, claim: float, optima: list[float]
) -> Answer:
    levels = list(zip(criterion.objectives, optima, criterion.slacks, strict=True))
    flow.require_kept(policy, [Bound(name, ">=", optimum - slack) for name, optimum, slack in levels[:-1]])
    return Answer(
        Evaluation(flow.plan.mdp, policy),
        claim,
        optima[-1],
        LP_NOISE * flow.size(policy, criterion.objectives[-1]),
        values=flow.means(policy, criterion.objectives),
        details={"stage_optimum": dict(zip(criterion.objectives, optima, strict=True))},
    )


def _flow(criterion: Lexicographic, mdp: MDP, clock: Clock) -> SolvableMeanFlow:
    return SolvableMeanFlow(mdp, criterion.objectives[-1], [(name, 1.0) for name in criterion.objectives], clock)
