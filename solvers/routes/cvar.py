"""The best mean of a tail."""

from contextlib import suppress
from functools import partial

import numpy as np

from ...formulations.criteria import CVaR
from ...formulations.flows import WealthFlow
from ...formulations.program import Objective, Program
from ...models.evaluation import Distribution
from ...models.process import MDP
from ...support import Floats, Ints
from ...support.limits import Clock
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Start
from ..backends.backend import TOO_WIDE, WIDEST_TRUSTED, SolverError
from ..backends.registry import Solver
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.choosing import SMALL_NETWORK
from ..dp.pricing.pricer import Column, Pricer
from ..searches import GridAnswer, GridSolver, Request, SolvableFlow, bracket_over_flows
from ..searches.bracket import bracket
from ..searches.cvar import induct_lower, induct_upper, tails_for
from ..searches.slack import break_tail_ties, prefer_mean
from ..searches.tails import best_lower_tail
from .general import infinite_answer
from .route import route


@route(CVaR, "dp", when=lambda criterion: not (criterion.deterministic and criterion.tail == "upper"))
def by_dp(criterion: CVaR, mdp: MDP, settings: Settings) -> Answer:
    def solve(request: Request) -> GridAnswer:
        key = mdp, request.discretised.grid, criterion.tail, request.cut
        tails = settings.reuse(key, lambda: tails_for(request, criterion.tail, settings.clock))
        best, policy = tails.solve(criterion.tau)
        return tails.answer(GridAnswer(policy, best, best), criterion.tau)

    solver = GridSolver(solve, tail=criterion.tau * (criterion.tail == "lower"), shifts=True)
    answer = infinite_answer(criterion, mdp, settings.clock) or bracket(criterion, mdp, settings, solver)
    return _then(criterion, answer, settings)


@route(CVaR)
def by_programs(criterion: CVaR, mdp: MDP, settings: Settings) -> Answer:
    def bound(flow: SolvableFlow) -> float:
        return induct_lower(flow, criterion.tau)[0] if lower else induct_upper(flow, criterion.tau).bound

    lower = criterion.tail == "lower"
    solve = partial(_solve_lower if lower else _solve_upper, criterion, settings)
    infinite = infinite_answer(criterion, mdp, settings.clock)
    return _then(criterion, infinite or bracket_over_flows(criterion, mdp, settings, solve, bound), settings)


def _then(criterion: CVaR, answer: Answer, settings: Settings) -> Answer:
    if criterion.tail == "upper" and answer.evaluation.mdp.indefinite:
        return answer
    if criterion.tail == "lower":
        return prefer_mean(answer, criterion, settings, criterion.tau, partial(break_tail_ties, criterion.tau))
    return prefer_mean(answer, criterion, settings, 0.0, partial(_break_upper_ties, criterion, settings.clock))


def _break_upper_ties(criterion: CVaR, clock: Clock, pricer: Pricer, goal: int) -> Column | None:
    """By the upper tail's own LP, where that is small: first for the tail, and then for the mean."""
    if criterion.deterministic or not isinstance(pricer, NetworkPricer) or pricer.flow is None:
        return None
    program, solver, network = criterion.program(pricer.flow), Solver("highs", clock, {}), pricer.network
    if program.nonzeros > 2 * SMALL_NETWORK:
        return None
    with suppress(SolverError):
        best, tail = solver.solve(program), {block: cost[None, :] for block, cost in program.objective.terms.items()}
        program.add_constraints("keep", (), "", "", tail, ">=", best.objective if best.values is not None else 0)
        flow = solver.solve(program.maximize("", {pricer.flow.x: pricer.arc_means[0]})).require_values()
        return pricer.column(network.shares(flow[pricer.flow.x.span], network.preferred, NEGLIGIBLE_FLOW / 1000))
    return None


def _solve_lower(criterion: CVaR, settings: Settings, flow: SolvableFlow) -> GridAnswer:
    best, z, _ = induct_lower(flow, criterion.tau)
    candidates = np.array([z]) if settings.warm_start else flow.returns

    def least_shortfall(z: float) -> tuple[float, Ints]:
        title = f"the least expected shortfall below {z:.12g}"
        return flow.maximize(title, np.minimum(flow.returns - z, 0), settings)

    claim, z, choice = best_lower_tail(candidates, criterion.tau, least_shortfall)
    return GridAnswer(lambda: flow.policy(choice, z), claim, best)


def _solve_upper(criterion: CVaR, settings: Settings, flow: SolvableFlow) -> GridAnswer:
    mixture, program = induct_upper(flow, criterion.tau), criterion.program(flow)
    warm = settings.warm_start and not flow.network.timeless
    start = _upper_start(criterion, program, flow, mixture.first) if warm else None
    # A solver's tolerances are absolute, so it gets the returns from the optimum, in a unit of their own size.
    offset, usual = mixture.bound, max(abs(mixture.bound), flow.discretised.mdp.typical_reward)
    unit = min(usual, float(np.ptp(flow.returns)) or usual)
    costs = {program.variables["q"]: (flow.returns - offset) / (unit * (1 - criterion.tau))}
    costs |= flow.beyond(1 / (unit * (1 - criterion.tau)))[1]
    solution = settings.solver.solve(program.with_objective(Objective("", costs)), start)
    values, claim = solution.require_values(), offset + unit * solution.objective
    if not criterion.deterministic:
        return GridAnswer(lambda: flow.randomised_policy(values[flow.x.span], mixture.first), claim, mixture.bound)
    choice = flow.network.busiest(values[flow.x.span], mixture.first)
    achieved = Distribution(flow.returns, flow.distribution(choice), np.nan).cvar(criterion.tau, "upper")
    trusted = np.ptp(flow.returns) <= WIDEST_TRUSTED * unit
    bound = mixture.bound if solution.bound is None or not trusted else offset + unit * min(solution.bound, 0)
    bound = achieved if solution.finished and abs(bound - achieved) <= 1e-6 * unit else bound
    notes: tuple[str, ...] = ("value and bound are for policies that take one action for each time, state and wealth",)
    notes += (TOO_WIDE,) * (not trusted and bound > achieved)
    return GridAnswer(lambda: flow.policy(choice, None), claim, bound, notes, solution.finished)


def _upper_start(criterion: CVaR, program: Program, flow: WealthFlow, choice: Ints) -> Start:
    """The deterministic policy of these arcs with its own best tail, as a basis and as a point."""
    blocks, p = program.variables, flow.distribution(choice)
    tail: Floats = np.clip(1 - criterion.tau - (np.cumsum(p[::-1])[::-1] - p), 0, p)
    edge = np.flatnonzero(tail)[0]
    chosen = np.isin(np.arange(flow.x.size), choice)
    if criterion.deterministic:
        point = {flow.x: flow.network.occupancy(choice), flow.p: p, blocks["q"]: tail, blocks["d"]: chosen}
        return Start(point=program.vector(point))
    slack = np.zeros(program.rows, bool)
    slack[program.constraints["part"].span] = np.arange(len(p)) <= edge
    basic = program.vector({flow.x: chosen, flow.p: 1, blocks["q"]: np.arange(len(p)) >= edge})
    return Start(basic=basic > 0, slack=slack)
