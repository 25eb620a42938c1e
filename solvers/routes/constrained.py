"""The best mean under bounds on other means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, cast

from ...formulations.criteria import Constrained
from ...formulations.criteria.constrained import joined_bounds
from ...formulations.criteria.expected import Expected
from ...formulations.criteria.measures import Constraint
from ...formulations.criteria.posed import PosedProblem
from ...formulations.flows import Bound
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.policies import Policy
from ...models.process import MDP
from ...support import Clock, InfeasibleError, Ints, OutOfTimeError, first_maximum
from ...support.tolerances import LP_NOISE, NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Solution, SolverError
from ..dp import best_arcs
from ..searches.mean_flow import SolvableMeanFlow
from .problem import solve_problem
from .route import programs_of, route

_MOST_CUTS = 20
_DOUBTFUL_DISCOUNT = 0.9999  # from here on, 1 / (1 − γ) times a solver's tolerance lets visible flow past a binary


@programs_of.register
def _(criterion: Constrained, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(_flow(criterion, mdp, settings.clock), criterion.maximize, criterion.bounds)]


@route(Constrained, "dp", when=lambda criterion: not criterion.deterministic)
def by_column_generation(criterion: Constrained, mdp: MDP, settings: Settings) -> Answer:
    bounds = criterion.bounds
    limits = [Constraint(Expected().of(own.name), cast(Any, own.sense), own.value) for own in bounds]
    problem = PosedProblem.of(mdp, [Expected().of(criterion.maximize)], limits, (0.0,))
    try:
        answer = solve_problem(problem, settings, explicit=False)
    except InfeasibleError as error:
        found: Any = error.details
        conflict = {
            own: found["attainable"].get(str(limit))
            for own, limit in zip(bounds, limits, strict=True)
            if str(limit) in found["conflict"]
        }
        raise _explained(criterion, conflict) from None
    names = {str(Expected().of(name)): name for name in (criterion.maximize, *(own.name for own in bounds))}
    prices: Any = answer.details.get("shadow_price", {})
    values = {names[text]: own for text, own in (answer.values or {}).items()}
    return replace(answer, values=values, details={"shadow_price": {names[text]: own for text, own in prices.items()}})


@route(Constrained)
def by_programs(criterion: Constrained, mdp: MDP, settings: Settings) -> Answer:
    flow, bounds = _flow(criterion, mdp, settings.clock), criterion.bounds
    relaxed = replace(criterion, deterministic=False)
    found = _solve(relaxed, flow, criterion.maximize, 1.0, bounds, settings)
    if found is None:
        raise _conflict(relaxed, flow, settings)
    policy, solution = found
    prices = flow.prices(solution, bounds)
    reply = flow.relax(criterion.maximize, bounds, prices)
    by_name = dict.fromkeys((own.name for own in bounds), 0.0)
    for own, price in zip(bounds, prices.tolist(), strict=True):
        by_name[own.name] += price
    answer = _answer(criterion, flow, policy, solution.objective, reply.value, solution.finished)
    if not criterion.deterministic:
        return replace(answer, details={"shadow_price": by_name})
    likeliest = flow.network.busiest(solution.require_values(), reply.choice)
    return _deterministic(criterion, flow, [likeliest, reply.choice], reply.value, settings)


def _deterministic(
    criterion: Constrained, flow: SolvableMeanFlow, guesses: list[Ints], bound: float, settings: Settings
) -> Answer:
    """Solve the MILP. Simple policies can show that the solver is wrong and, with a warm start, stand in."""
    mdp, network, bounds = flow.plan.mdp, flow.network, criterion.bounds
    guesses += [best_arcs(network, flow.rewards[own.name] * (1 if own.sense == ">=" else -1)).choice for own in bounds]
    kept = [own for own in (flow.policy(network.sure(g)) for g in guesses) if not flow.broken(own, bounds, 1e-11)]
    worth = cache(lambda policy: flow.means(policy, [criterion.maximize])[criterion.maximize])
    simple = max(kept, key=worth, default=None)
    stand_in = simple if settings.warm_start else None
    trusted, finished, found = mdp.horizon is not None or mdp.discount < _DOUBTFUL_DISCOUNT, True, None
    try:
        found = _solve(criterion, flow, criterion.maximize, 1.0, bounds, settings)
    except OutOfTimeError:
        if stand_in is None:
            raise
        finished = False
    policy = max(filter(None, [found and found[0], stand_in]), key=worth, default=None)
    if policy is None and simple is None and trusted:
        raise _conflict(criterion, flow, settings)
    if policy is None:
        reason = "though there is one" if simple else "which at this discount proves nothing"
        raise SolverError(f"the solver found no deterministic policy, {reason}")

    answer = _answer(criterion, flow, policy, worth(policy), bound, finished and (found is None or found[1].finished))
    notes = [f"the search is over policies that take one action for each {'time and ' * bool(mdp.horizon)}state"]
    if found is None or worth(found[0]) < worth(policy) - 10 * answer.noise:
        notes.append("the solver found no policy as good as this one, which is rounded from the LP's")
    said = found[1].bound if found is not None and trusted else None
    if said is None or said < worth(max(filter(None, [policy, simple]), key=worth)) - 10 * answer.noise:
        notes.append("the bound is that of randomised policies, since the MILP proved none")
        return replace(answer, notes=tuple(notes))
    return replace(answer, bound=min(bound, said), noise=10 * answer.noise, notes=tuple(notes))


def _answer(
    criterion: Constrained, flow: SolvableMeanFlow, policy: Policy, claim: float, bound: float, finished: bool
) -> Answer:
    values = flow.means(policy, [criterion.maximize, *(own.name for own in criterion.bounds)])
    noise = LP_NOISE * flow.size(policy, criterion.maximize)
    return Answer(Evaluation(flow.plan.mdp, policy), claim, bound, noise, (), finished, values)


def _solve(
    criterion: Constrained,
    flow: SolvableMeanFlow,
    objective: str,
    sign: float,
    bounds: Sequence[Bound],
    settings: Settings,
) -> tuple[Policy, Solution] | None:
    """A policy that is checked to keep the bounds, with its solution; or None if there is none."""
    program, network = criterion.program(flow, objective, bounds, sign), flow.network
    for cut in range(_MOST_CUTS):
        solution = flow.solve(program, bounds, settings)
        if solution.status == "infeasible":
            return None
        values = solution.require_values()
        x = values[program.variables["x"].span]
        if not criterion.deterministic:
            otherwise = flow.relax(objective, bounds, flow.prices(solution, bounds)).choice
            policy = flow.policy(network.shares(x, otherwise, NEGLIGIBLE_FLOW / 1000))
            flow.require_kept(policy, bounds)
            return policy, solution
        d = program.variables["d"]
        choice = first_maximum(network.first_arc, values[d.span])
        if not flow.broken(policy := flow.policy(network.sure(choice)), bounds, 1e-11):
            return policy, solution
        # The solver's tolerances let this policy through. Rule it out, in the nodes that it comes to.
        used = network.sure(choice[network.visited(choice)])
        program.add_constraints(f"cut{cut}", (), "", "", {d: used[None, :]}, "<=", used.sum() - 1)
    raise SolverError("the solver's tolerances keep letting through policies that break a bound")


def _conflict(criterion: Constrained, flow: SolvableMeanFlow, settings: Settings) -> InfeasibleError:
    """A set of bounds that cannot all hold though any fewer can, and how far each can go given the others."""
    conflict, attainable = criterion.bounds, dict[Bound, float | None]()
    for bound in criterion.bounds:
        rest = [other for other in conflict if other != bound]
        if _solve(criterion, flow, criterion.maximize, 1.0, rest, settings) is None:
            conflict = rest
    confirmed = False
    for bound in conflict:
        rest, sign = [other for other in conflict if other != bound], 1.0 if bound.sense == ">=" else -1.0
        if (found := _solve(criterion, flow, bound.name, sign, rest, settings)) is not None:
            attainable[bound] = best = flow.means(found[0], [bound.name])[bound.name]
            most = sign * best  # for randomised policies, the prices prove how far this mean can go
            if not criterion.deterministic:
                most = flow.relax(bound.name, rest, flow.prices(found[1], rest), sign).value
            confirmed |= most < sign * bound.value - 1e-13 * abs(most)
    if not confirmed:
        raise SolverError("the solver found no policy that keeps the bounds, but could not show that there is none")
    return _explained(criterion, {bound: attainable.get(bound) for bound in conflict})


def _explained(criterion: Constrained, conflict: Mapping[Bound, float | None]) -> InfeasibleError:
    """From how far each bound's mean can go, given the others."""
    sentences, attainable = [], {bound: best for bound, best in conflict.items() if best is not None}
    for bound, best in attainable.items():
        given = f"with {joined_bounds([own for own in conflict if own != bound])}, " * (len(conflict) > 1)
        sentences.append(f"{given}{bound.name} is at {'most' if bound.sense == '>=' else 'least'} {best:.10g}")
    message = f"no {'deterministic ' * criterion.deterministic}policy has {joined_bounds([*conflict])}"
    details = {"conflict": [*map(str, conflict)], "attainable": {str(own): best for own, best in attainable.items()}}
    return InfeasibleError(f"{message}: {'; '.join(sentences)}", dict(details))


def _flow(criterion: Constrained, mdp: MDP, clock: Clock) -> SolvableMeanFlow:
    return SolvableMeanFlow(
        mdp, criterion.maximize, [(own.name, 1.0 if own.sense == ">=" else -1.0) for own in criterion.bounds], clock
    )
