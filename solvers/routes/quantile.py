"""The best quantile alone, and the program of `Quantile`."""

import math
from functools import partial

from ...formulations.criteria import Quantile
from ...formulations.measures import LowerQuantile, UpperQuantile
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.evaluation import QuantileLevel
from ...models.process import MDP
from ..answer import Answer, Settings
from ..dp import Induction, Payoff, ValueIteration
from ..searches.accuracy import GridAnswer, Request
from ..searches.bisection import QuantileSearch
from ..searches.focus import on_quantile
from ..searches.refinement import GridSolver
from ..searches.slack import prefer_mean, spend_slack
from ..searches.wealth_flow import SolvableFlow, over_flows
from .one_pass import infinite_answer, one_pass, refined, require_finite
from .route import programs_of


@programs_of.register
def _(criterion: Quantile, mdp: MDP, settings: Settings) -> list[Program]:
    measure = criterion.measure
    require_finite(str(criterion), mdp, measure.test, settings.clock)
    flow = SolvableFlow.on_one_grid(mdp, settings, on_quantile(measure.test), trims=True)
    return [QuantileSearch(flow, measure, f"the best {criterion}").milp()]


@one_pass(LowerQuantile, UpperQuantile)
def best_quantile(measure: LowerQuantile, problem: PosedProblem, settings: Settings) -> Answer:
    mdp, level = problem.mdp, measure.test
    if settings.by_programs:
        search, by_milp = (
            partial(QuantileSearch, measure=measure, title=f"the best {problem}"),
            problem.stated.form == "milp",
        )
        solver = over_flows(
            on_quantile(level),
            settings,
            lambda flow: search(flow).run(settings, by_milp),
            lambda flow: search(flow).optimum,
        )
    else:
        solver = GridSolver(
            partial(_by_layers if mdp.indefinite else _by_induction, level, settings), tail=measure.tail, shifts=True
        )
    answer = infinite_answer(mdp, level, settings.clock) or refined(measure, mdp, solver, settings)
    if not problem.stated.prefers_mean:
        return answer
    return prefer_mean(answer, measure, settings, measure.tail, partial(spend_slack, level, answer.evaluation))


def _by_layers(level: QuantileLevel, settings: Settings, request: Request) -> GridAnswer:
    iteration = ValueIteration(request.discretised, request.effort, settings.clock)
    goal = iteration.quantile(level)
    best = float(request.discretised.grid.amount(goal))
    return GridAnswer(lambda: iteration.policy(goal, best), best, best if iteration.proved else math.inf)


def _by_induction(level: QuantileLevel, settings: Settings, request: Request) -> GridAnswer:
    discretised, grid = request.discretised, request.discretised.grid
    targets = int(grid.at_least(request.low)), int(grid.at_least(request.high))
    induction = settings.reuse(
        (discretised.mdp, grid, level.miss, targets, request.cut),
        lambda: Induction(discretised, Payoff(level.miss), targets, request.effort, settings.clock, cut=request.cut),
    )
    goal, most = induction.quantile(level)
    best, bound = float(grid.amount(goal)), float(grid.amount(most))
    policy = partial(induction.policy, goal, best)
    return GridAnswer(policy, best, bound, work=induction.effort, cut=induction.cut, is_loose=induction.loose)
