"""The best mean of one tail alone, and the programs of `CVaR`."""

import logging
from functools import cache, partial

import numpy as np

from ...formulations.criteria import CVaR
from ...formulations.flows import WealthFlow
from ...formulations.measures import LowerTail, UpperTail
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Objective, Program
from ...models.evaluation import Distribution, QuantileLevel, Tail
from ...models.policies import Policy
from ...models.process import MDP
from ...support import Floats, Ints
from ...support.limits import Clock
from ...support.tolerances import NEGLIGIBLE_FLOW, SOLVER_SLIP
from ..answer import Answer, Settings
from ..backends import Start
from ..backends.backend import TOO_WIDE, WIDEST_TRUSTED, SolverError
from ..backends.registry import Solver
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.choosing import SMALL_NETWORK
from ..dp.pricing.pricer import Pricer
from ..notes import Note
from ..searches.accuracy import GridAnswer, Request
from ..searches.cvar import lower_by_flow, shortfall_utility, tails_for, upper_by_flow
from ..searches.focus import on_tail
from ..searches.refinement import GridSolver
from ..searches.slack import break_tail_ties, prefer_mean
from ..searches.tails import lower_cutoffs
from ..searches.wealth_flow import SolvableFlow, over_flows
from .one_pass import infinite_answer, one_pass, refined, require_finite
from .route import programs_of

_LOG = logging.getLogger(__name__)


@programs_of.register
def _(criterion: CVaR, mdp: MDP, settings: Settings) -> list[Program]:
    require_finite(str(criterion), mdp, QuantileLevel(criterion.tau, criterion.tail), settings.clock, criterion.tail)
    return [
        criterion.program(SolvableFlow.on_one_grid(mdp, settings, on_tail(criterion.tau, criterion.tail), trims=True))
    ]


@one_pass(LowerTail)
def best_lower_tail(measure: LowerTail, problem: PosedProblem, settings: Settings) -> Answer:
    mdp, tau = problem.mdp, measure.level
    if settings.by_programs:
        solve = partial(_lower_by_lps, tau, settings)
        solver = over_flows(on_tail(tau, "lower"), settings, solve, lambda flow: lower_by_flow(flow, tau).value)
    else:
        solver = GridSolver(partial(_by_dp, tau, "lower", settings), tail=tau, shifts=True)
    infinite = infinite_answer(mdp, QuantileLevel(tau), settings.clock, "lower")
    answer = infinite or refined(measure, mdp, solver, settings)
    if not problem.stated.prefers_mean:
        return answer
    return prefer_mean(answer, measure, settings, tau, partial(break_tail_ties, tau))


@one_pass(UpperTail)
def best_upper_tail(measure: UpperTail, problem: PosedProblem, settings: Settings) -> Answer:
    mdp, tau = problem.mdp, measure.level
    if settings.by_programs:
        solve = partial(_upper_by_program, measure, problem, settings)
        solver = over_flows(on_tail(tau, "upper"), settings, solve, lambda flow: upper_by_flow(flow, tau).bound)
    else:
        solver = GridSolver(partial(_by_dp, tau, "upper", settings), shifts=True)
    infinite = infinite_answer(mdp, QuantileLevel(tau, "upper"), settings.clock, "upper")
    answer = infinite or refined(measure, mdp, solver, settings)
    if not problem.stated.prefers_mean or problem.stated.deterministic or mdp.indefinite:
        return answer
    return prefer_mean(answer, measure, settings, 0.0, partial(_break_upper_ties, measure, settings.clock))


def _by_dp(tau: float, tail: Tail, settings: Settings, request: Request) -> GridAnswer:
    key = request.discretised.mdp, request.discretised.grid, tail, request.cut
    return settings.reuse(key, lambda: tails_for(request, tail, settings.clock)).guaranteed(tau)


def _lower_by_lps(tau: float, settings: Settings, flow: SolvableFlow) -> GridAnswer:
    @cache
    def solved(z: float) -> tuple[float, Ints]:
        return flow.maximize(f"the least expected shortfall below {z:.12g}", shortfall_utility(flow, z), settings)

    def utility(z: float) -> float:
        least, _ = solved(z)
        return least

    best = lower_by_flow(flow, tau)
    (z,) = [best.z] if settings.warm_start else lower_cutoffs(flow.returns, tau, utility)
    _, choice = solved(z)
    return GridAnswer(lambda: flow.policy(choice, z), z + utility(z) / tau, best.value)


def _upper_by_program(measure: UpperTail, problem: PosedProblem, settings: Settings, flow: SolvableFlow) -> GridAnswer:
    deterministic, share = problem.stated.deterministic, measure.tail
    mixture = upper_by_flow(flow, measure.level)
    program = measure.program(flow.program(f"the best {problem}"), flow, deterministic)
    is_warm = settings.warm_start and not flow.network.timeless
    start = _upper_start(share, program, flow, mixture.first) if is_warm else None
    # A solver's tolerances are absolute, so it gets the returns from the optimum, in a unit of their own size.
    offset, usual = mixture.bound, max(abs(mixture.bound), flow.discretised.mdp.typical_reward)
    unit = min(usual, float(np.ptp(flow.returns)) or usual)
    _, beyond = flow.beyond(1 / (unit * share))
    costs = {program.variables["q"]: (flow.returns - offset) / (unit * share), **beyond}
    solution = settings.solver.solve(program.with_objective(Objective("", costs)), start)
    x, claim = solution.require_values()[flow.x.span], offset + unit * solution.objective
    if not deterministic:
        return GridAnswer(lambda: flow.randomised_policy(x, mixture.first), claim, mixture.bound)
    choice = flow.network.busiest(x, mixture.first)
    achieved = measure.of(Distribution(flow.returns, flow.distribution(choice), np.nan))
    is_trusted = np.ptp(flow.returns) <= WIDEST_TRUSTED * unit
    bound = offset + unit * min(solution.bound, 0) if is_trusted and solution.bound is not None else mixture.bound
    if solution.finished and abs(bound - achieved) <= SOLVER_SLIP / 10 * unit:
        bound = achieved
    notes: tuple[str, ...] = (Note.ONLY_DETERMINISTIC(place="time, state and wealth"),)
    if not is_trusted and bound > achieved:
        notes += (TOO_WIDE,)
    return GridAnswer(lambda: flow.policy(choice, None), claim, bound, notes, solution.finished)


def _upper_start(share: float, program: Program, flow: WealthFlow, choice: Ints) -> Start:
    """The deterministic policy of these arcs with its own best tail, as a basis or, for the MILP, as a point."""
    blocks, p = program.variables, flow.distribution(choice)
    above = np.cumsum(p[::-1])[::-1] - p
    tail: Floats = np.clip(share - above, 0, p)
    chosen = np.isin(np.arange(flow.x.size), choice)
    if "d" in blocks:
        point = {flow.x: flow.network.occupancy(choice), flow.p: p, blocks["q"]: tail, blocks["d"]: chosen}
        return Start(point=program.vector(point))
    edge = np.flatnonzero(tail)[0]
    slack = np.zeros(program.rows, bool)
    slack[program.constraints["part"].span] = np.arange(len(p)) <= edge
    basic = program.vector({flow.x: chosen, flow.p: 1, blocks["q"]: np.arange(len(p)) >= edge})
    return Start(basic=basic > 0, slack=slack)


def _break_upper_ties(measure: UpperTail, clock: Clock, pricer: Pricer, goal: int) -> Policy | None:
    """By the upper tail's own LP, where that is small: first for the tail, and then for the mean."""
    if not isinstance(pricer, NetworkPricer) or pricer.flow is None:
        return None
    flow, solver = pricer.flow, Solver("highs", clock, {})
    program = measure.program(flow.program("the ties of the upper tail"), flow, deterministic=False)
    if program.nonzeros > 2 * SMALL_NETWORK:
        return None
    try:
        best = solver.solve(program)
        best.require_values()
        tail = {block: costs[None, :] for block, costs in program.objective.terms.items()}
        program.add_constraints("keep", (), "", "", tail, ">=", best.objective)
        x = solver.solve(program.maximize("", {flow.x: pricer.arc_means[0]})).require_values()[flow.x.span]
    except SolverError as error:
        _LOG.info("the ties of the upper tail are left as they are: %s", error)
        return None
    shares = flow.network.shares(x, flow.network.preferred, NEGLIGIBLE_FLOW / 1000)
    return pricer.policy([(1.0, pricer.column(shares))])
