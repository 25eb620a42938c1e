"""The best chance of a target alone, and the program of `Threshold`."""

import logging
import math
from dataclasses import replace
from functools import partial

from ...formulations.criteria import Threshold
from ...formulations.measures import Chance
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.process import MDP
from ...models.process.transformations import CUT, THINNEST_TAIL
from ...support.limits import Clock
from ..answer import Answer, Settings
from ..dp import Cut, Induction, Payoff, ValueIteration
from ..searches.accuracy import CHANCE_NOISE, GridAnswer, Request
from ..searches.focus import on_target
from ..searches.refinement import GridSolver
from ..searches.slack import break_chance_ties, prefer_mean
from ..searches.wealth_flow import SolvableFlow, over_flows
from .one_pass import one_pass, refined
from .route import programs_of

_LOG = logging.getLogger(__name__)
_SMALL_CHANCE = 1e-6  # the least that the first pass expects


@programs_of.register
def _(criterion: Threshold, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(SolvableFlow.on_one_grid(mdp, settings, on_target(criterion.measure.level), trims=True))]


@one_pass(Chance)
def best_chance(measure: Chance, problem: PosedProblem, settings: Settings) -> Answer:
    mdp, target = problem.mdp, measure.level
    if settings.by_programs:
        solve = partial(_by_lp, target, f"the best {problem}", settings)
        solver = over_flows(on_target(target), settings, solve, lambda flow: flow.best(flow.reaching(target)))
    else:
        solver = GridSolver(
            partial(_by_layers if mdp.indefinite else _by_induction, target, settings.clock), tail=_SMALL_CHANCE
        )
    answer = refined(measure, mdp, solver, settings)
    if mdp.truncated and answer.bound is not None and answer.bound < THINNEST_TAIL:
        return replace(answer, bound=answer.bound + 2 * CUT)  # the episodes that were cut off might reach the target
    if not problem.stated.prefers_mean:
        return answer
    chance = min(max(answer.claim, 0), 1)
    return prefer_mean(answer, measure, settings, min(chance, 1 - chance), partial(break_chance_ties, chance))


def _by_layers(target: float, clock: Clock, request: Request) -> GridAnswer:
    goal = request.discretised.grid.goal(target)
    iteration = ValueIteration(request.discretised, request.effort, clock)
    chance = iteration.chance(goal)
    return GridAnswer(lambda: iteration.policy(goal, target), chance, chance if iteration.proved else math.inf)


def _by_induction(target: float, clock: Clock, request: Request) -> GridAnswer:
    goal = request.discretised.grid.goal(target)
    induction = Induction(request.discretised, Payoff(), (goal, goal), request.effort, clock, cut=request.cut)
    _, chances = induction.from_start.steps(0)
    is_sure = goal < induction.from_start.low[0]
    chance = float(chances[0]) if len(chances) else float(is_sure)
    if chance < induction.cut.tail:
        _LOG.info("the chance is smaller than the cuts allowed for, so it is worked out again without them")
        return _by_induction(target, clock, replace(request, cut=Cut()))
    less, more = map(float, induction.cut.margins(chance, 0.0))
    policy = partial(induction.policy, goal, target)
    return GridAnswer(policy, chance - less, min(chance + more, 1.0), cut=induction.cut, is_loose=induction.loose)


def _by_lp(target: float, title: str, settings: Settings, flow: SolvableFlow) -> GridAnswer:
    reaching = flow.reaching(target)
    claim, choice = flow.maximize(title, reaching, settings)
    fell_short = bool(flow.distribution(choice) @ reaching < flow.best(reaching) * (1 - CHANCE_NOISE))
    return GridAnswer(lambda: flow.policy(choice, target), claim, flow.best(reaching), fell_short=fell_short)
