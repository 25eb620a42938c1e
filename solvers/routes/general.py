"""Any criterion of the return, by its own program. A criterion that knows a better way registers that."""

import math
from functools import partial

import numpy as np

from ...formulations.criteria import CVaR, ReturnCriterion, Threshold
from ...formulations.program import Program
from ...formulations.program.duality import dual_bound
from ...models.evaluation.level import QuantileLevel
from ...models.process import MDP
from ...support import InfeasibleError, InputError
from ...support.limits import Clock
from ...support.tolerances import LP_NOISE
from ..answer import Answer, Settings
from ..backends import Units
from ..backends.backend import WIDEST_TRUSTED
from ..dp.indefinite import infinite_optimum
from ..dp.policy_iteration import UNPROVED
from ..searches import GridAnswer, SolvableFlow, bracket_over_flows
from .route import programs_of, route


def infinite_answer(criterion: ReturnCriterion, mdp: MDP, clock: Clock) -> Answer | None:
    """The answer if the best quantile or CVaR is infinite."""
    if not isinstance(criterion.aim, QuantileLevel) or not (found := infinite_optimum(mdp, criterion.aim, clock)):
        return None
    evaluation, value, proved = found
    return Answer(evaluation, value, value if proved else None, notes=(UNPROVED,) * (not proved), value=value)


def require_finite(criterion: ReturnCriterion, mdp: MDP, clock: Clock) -> None:
    if (infinite := infinite_answer(criterion, mdp, clock)) is not None:
        raise InputError(f"the best {criterion} is {infinite.claim}, so there is no program for it")


@programs_of.register
def _(criterion: ReturnCriterion, mdp: MDP, settings: Settings) -> list[Program]:
    require_finite(criterion, mdp, settings.clock)
    trims = type(criterion) in (Threshold, CVaR)  # another criterion may tell all totals apart
    return [criterion.program(SolvableFlow.on_one_grid(mdp, settings, criterion.aim, trims))]


@route(ReturnCriterion)
def by_its_program(criterion: ReturnCriterion, mdp: MDP, settings: Settings) -> Answer:
    def solve(flow: SolvableFlow) -> GridAnswer:
        program = criterion.program(flow)
        if not program.objective.maximize:
            raise InputError(f"the program of {criterion.name} must maximise its value")
        usual = 1.0 if criterion.unit == "chance" else mdp.typical_reward
        program.rare_events = flow.network.rarest < 1e-5
        solution = settings.solver.solve(program, None, Units(np.ones(program.columns), np.ones(program.rows), usual))
        if solution.status == "infeasible":
            raise InfeasibleError(f"no policy meets the constraints of {criterion.name}")
        x, size, bound = solution.require_values()[flow.x.span], max(abs(solution.objective), usual), math.inf
        if program.kind == "LP":
            bound = dual_bound(program, solution.require_duals(), (flow.p, *[flow.x] * (not mdp.indefinite)))
        elif solution.bound is not None and np.abs(flow.returns).max() <= WIDEST_TRUSTED * max(
            size, mdp.typical_reward
        ):
            bound = solution.bound
        policy = partial(flow.randomised_policy, x, flow.usual)
        return GridAnswer(policy, solution.objective, bound, finished=solution.finished, noise=LP_NOISE * size)

    return bracket_over_flows(criterion, mdp, settings, solve, lambda flow: solve(flow).bound, alternative="")
