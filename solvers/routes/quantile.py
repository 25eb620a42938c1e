"""The best quantile."""

import math
from functools import partial

from ...formulations.criteria import Quantile
from ...formulations.program import Program
from ...models.process import MDP
from ..answer import Answer, Settings
from ..dp import Induction, Payoff, ValueIteration
from ..searches import GridAnswer, GridSolver, Request, SolvableFlow, bracket_over_flows
from ..searches.bisection import QuantileSearch
from ..searches.bracket import bracket
from ..searches.slack import prefer_mean, spend_slack
from .general import infinite_answer, require_finite
from .route import programs_of, route


@programs_of.register
def _(criterion: Quantile, mdp: MDP, settings: Settings) -> list[Program]:
    require_finite(criterion, mdp, settings.clock)
    return [QuantileSearch(SolvableFlow.on_one_grid(mdp, settings, criterion.aim, trims=True), criterion).milp()]


@route(Quantile, "dp", when=lambda criterion: criterion.form == "bisection")
def by_dp(criterion: Quantile, mdp: MDP, settings: Settings) -> Answer:
    def solve(request: Request) -> GridAnswer:
        grid, level = request.discretised.grid, criterion.aim
        if mdp.indefinite:
            iteration = ValueIteration(request.discretised, request.effort, settings.clock)
            best = float(grid.amount(goal := iteration.quantile(level)))
            return GridAnswer(lambda: iteration.policy(goal, best), best, best if iteration.proved else math.inf)
        targets = int(grid.at_least(request.low)), int(grid.at_least(request.high))
        induction = settings.reuse(
            (mdp, grid, level.miss, targets, request.cut),
            lambda: Induction(
                request.discretised, Payoff(level.miss), targets, request.effort, settings.clock, cut=request.cut
            ),
        )
        goal, most = induction.quantile(level)
        best, bound = float(grid.amount(goal)), float(grid.amount(most))
        return GridAnswer(
            lambda: induction.policy(goal, best),
            best,
            bound,
            work=induction.effort,
            cut=induction.cut,
            modest=induction.loose,
        )

    solver = GridSolver(solve, tail=min(criterion.tau, 1 - criterion.tau), shifts=True)
    answer = infinite_answer(criterion, mdp, settings.clock) or bracket(criterion, mdp, settings, solver)
    return _then(criterion, answer, settings)


@route(Quantile)
def by_programs(criterion: Quantile, mdp: MDP, settings: Settings) -> Answer:
    answer = infinite_answer(criterion, mdp, settings.clock) or bracket_over_flows(
        criterion,
        mdp,
        settings,
        lambda flow: QuantileSearch(flow, criterion).run(settings),
        lambda flow: float(flow.returns[QuantileSearch(flow, criterion).best]),
    )
    return _then(criterion, answer, settings)


def _then(criterion: Quantile, answer: Answer, settings: Settings) -> Answer:
    spend = partial(spend_slack, criterion.aim, answer.evaluation)
    return prefer_mean(answer, criterion, settings, min(criterion.tau, 1 - criterion.tau), spend)
