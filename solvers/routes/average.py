"""The best long-run average alone, and the program of `Average`."""

from dataclasses import replace

import numpy as np

from ...formulations.criteria.average import Average
from ...formulations.flows.long_run import LongRunFlow, stationary_policy
from ...formulations.measures.mean import MeanPerStep
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.evaluation.scoring.long_run import LongRunEvaluation
from ...models.policies import Rules, policy_for
from ...models.process import MDP, NO_ACTION
from ...models.process.graph import states_with
from ...support import Floats, rounded_up
from ...support.tolerances import LP_NOISE, MARGIN, OPTIMAL
from ..answer import Answer, Settings
from ..backends import Start, Units
from ..dp.average import AveragePlan, best_average
from ..notes import Note
from .engine import solve_problem
from .one_pass import one_pass
from .problem import long_run_flow
from .route import programs_of, route

_SMALL_AMOUNT = 1e-3  # of a typical reward: the size of an average that is next to 0


@programs_of.register
def _(criterion: Average, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(long_run_flow(mdp, settings.clock))]


@route(Average)
@route(Average, "dp")
def solve_average(criterion: Average, mdp: MDP, settings: Settings) -> Answer:
    answer = solve_problem(criterion.pose(mdp), settings)
    return answer if criterion.bounds else replace(answer, values=None)


@one_pass(MeanPerStep)
def best_per_step(measure: MeanPerStep, problem: PosedProblem, settings: Settings) -> Answer:
    mdp, stage = problem.mdp, problem.mdp.stages[0]
    plan = best_average(mdp, stage.mean_reward, settings.clock)
    if not settings.by_programs:
        policy = policy_for(mdp, [Rules.plain(stage.action[plan.pairs])])
        return _answer(LongRunEvaluation(mdp, policy, plan.relative_values), float(mdp.initial @ plan.gain), plan)
    flow = LongRunFlow(mdp, plan.pairs)
    program, costs = Average().program(flow), np.abs(stage.mean_reward[flow.pairs])
    units = Units(
        np.ones(program.columns), np.ones(program.rows), float(np.median(costs[costs > 0])) if costs.any() else 1.0
    )
    solution = settings.solver.solve(program, _basis(flow, plan) if settings.warm_start else None, units)
    shares = flow.shares(solution.require_values(), randomised=False)
    evaluation = LongRunEvaluation(mdp, stationary_policy(mdp, flow.completed(shares)))
    answer = _answer(evaluation, solution.objective, plan).noting(*_left_to_dp(evaluation, shares))
    return replace(answer, finished=answer.finished and solution.finished)


def _basis(flow: LongRunFlow, plan: AveragePlan) -> Start:
    """The plan's basis. In each recurrent class one balance row is redundant, and the least y is 0."""
    chosen, references = flow.sure(plan.pairs) > 0, plan.chain.last_reached(flow.mdp.initial)
    moving = chosen & ~np.isin(flow.mdp.stages[0].state, references)
    slack = np.append(np.isin(flow.states, references), np.zeros(len(flow.states), bool))
    return Start(np.append(chosen[flow.pairs], moving[flow.pairs]), slack)


def _answer(evaluation: LongRunEvaluation, claim: float, plan: AveragePlan) -> Answer:
    """`plan` proves the bound."""
    mdp, value, notes = evaluation.mdp, evaluation.average(), []
    bound, cancelled = float(mdp.initial @ plan.upper), MARGIN / 4 * evaluation.size()
    noise = OPTIMAL / 10 * abs(value)
    if max(abs(bound - value), cancelled) > noise:
        noise = OPTIMAL / 10 * max(abs(value), _SMALL_AMOUNT * mdp.typical_reward)
    if noise < abs(claim - value) < LP_NOISE * mdp.typical_reward:
        claim = value  # a solver's tolerances are absolute, so they show where the average is next to nothing
    if cancelled > noise:
        bound += 2 * cancelled
        notes.append(Note.CANCELLING_AVERAGE(error=rounded_up(cancelled)))
    elif plan.finished and mdp.initial @ (plan.upper - plan.gain) > noise:
        notes.append(Note.SLOW_TO_SETTLE())
    if evaluation.error() > noise:
        notes.append(Note.AVERAGE_MAY_BE_HIGHER(error=rounded_up(evaluation.error())))
    if not value and _surely_ends(evaluation):
        notes.append(Note.SEE_EXPECTED())
    return Answer(evaluation, claim, bound, noise, tuple(notes), plan.finished, value=value)


def _left_to_dp(evaluation: LongRunEvaluation, shares: Floats) -> list[str]:
    stage, visited = evaluation.mdp.stages[0], next(evaluation.controller.visited())
    count = int((visited & ~states_with(stage, shares > 0) & (np.diff(stage.first_pair) > 1)).sum())
    return [Note.DP_CHOSE_WITHOUT_FLOW(states="1 state" if count == 1 else f"{count:,} states")] if count else []


def _surely_ends(evaluation: LongRunEvaluation) -> bool:
    stage, references = evaluation.mdp.stages[0], evaluation.chain.references
    reached = references[next(evaluation.controller.visited())[references]]
    return bool((stage.action[stage.first_pair[reached]] == NO_ACTION).all())
