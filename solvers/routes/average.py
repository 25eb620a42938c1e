"""The best long-run average."""

from dataclasses import replace

import numpy as np

from ...formulations.criteria.average import Average, ReducedAverage
from ...formulations.flows import Bound
from ...formulations.flows.long_run import LongRunFlow
from ...formulations.program import Program
from ...models.evaluation.long_run import LongRunEvaluation
from ...models.policies import Rules, policy_for
from ...models.process import MDP, NO_ACTION, edges, reachable
from ...models.process.graph import states_with
from ...support import Floats, InputError, rounded_up
from ...support.tolerances import LP_NOISE
from ..answer import Answer, Settings
from ..backends import SolverError
from ..dp.average import AveragePlan, best_average
from ..searches.long_run import LongRunSearch
from .route import programs_of, route

_NOISE = 1e-9
_LINKING_FLOW = 1e-6


@programs_of.register
def _(criterion: ReducedAverage, mdp: MDP, settings: Settings) -> list[Program]:
    search = LongRunSearch(criterion, mdp, settings)
    program = criterion.program(search.flow, search.main, criterion.bounds)
    program.notes += criterion.notes
    return [program]


@route(Average, "dp", when=lambda criterion: not criterion.bounds)
def by_dp(criterion: ReducedAverage, mdp: MDP, settings: Settings) -> Answer:
    plan = best_average(mdp, mdp.stages[0].mean_reward, settings.clock)
    policy = policy_for(mdp, [Rules.plain(mdp.stages[0].action[plan.pairs])])
    evaluation = LongRunEvaluation(mdp, policy, plan.relative_values)
    return _answer(criterion, evaluation, float(mdp.initial @ plan.gain), plan, _NOISE)


@route(Average)
def by_lp(criterion: ReducedAverage, mdp: MDP, settings: Settings) -> Answer:
    search = LongRunSearch(criterion, mdp, settings)
    if criterion.bounds:
        return _within_limits(criterion, search)
    solution = search.solve(search.main, [])
    shares = search.flow.shares(solution.require_values(), randomised=False)
    evaluation = LongRunEvaluation(mdp, search.flow.policy(shares))
    answer = _answer(criterion, evaluation, solution.objective, search.plan, _NOISE)
    notes = answer.notes + _left_to_dp(evaluation, shares)
    return replace(answer, notes=notes, finished=answer.finished and solution.finished)


def _within_limits(criterion: ReducedAverage, search: LongRunSearch) -> Answer:
    bounds, flow, notes = criterion.bounds, search.flow, tuple[str, ...]()
    if (solution := search.solve(search.main, bounds)).status == "infeasible":
        raise search.conflict()
    prices, values = search.prices(solution, bounds), solution.require_values()
    relaxed = search.relax(search.main, bounds, prices)
    flow.otherwise = relaxed.pairs
    shares = flow.shares(values, randomised=True)
    evaluation, claim = LongRunEvaluation(flow.mdp, flow.policy(shares)), solution.objective

    if (broken := _broken(evaluation, bounds)) or evaluation.average() < claim - _noise(evaluation, LP_NOISE):
        if _classes_in(evaluation, flow.parts(values)[0]) > 1:
            split = "the optimum shares its time between several recurrent classes"
            linked = search.solve(search.main, bounds, least=_links(flow, values))
            if linked.status != "infeasible":
                other_shares = flow.shares(linked.require_values(), randomised=True)
                other = LongRunEvaluation(flow.mdp, flow.policy(other_shares))
                if not _broken(other, bounds) and (broken or other.average() > evaluation.average()):
                    evaluation, shares, broken = other, other_shares, None
            if broken:
                raise InputError(
                    f"{split}, in proportions that no stationary policy was found to keep: the nearest breaks "
                    f"{broken}. Limits are safe where every policy has one recurrent class"
                )
            claim, notes = evaluation.average(), (f"{split}, and may need a policy that depends on time",)
        elif broken:
            achieved = evaluation.average(broken.name)
            raise SolverError(f"the solver's tolerances let its policy break {broken}: it achieves {achieved:.12g}")

    answer = _answer(criterion, evaluation, claim, relaxed, LP_NOISE)
    by_name = {own.name: float(prices[[other.name == own.name for other in bounds]].sum()) for own in bounds}
    return replace(
        answer,
        notes=answer.notes + notes + _left_to_dp(evaluation, shares),
        finished=answer.finished and solution.finished,
        values={name: evaluation.average(name) for name in (search.main, *by_name)},
        details={"shadow_price": by_name},
    )


def _answer(
    criterion: ReducedAverage, evaluation: LongRunEvaluation, claim: float, plan: AveragePlan, share: float
) -> Answer:
    """`plan` proves the bound, and values that differ by this share count as equal."""
    mdp, value, notes = evaluation.mdp, evaluation.average(), criterion.notes
    bound, noise, cancelled = float(mdp.initial @ plan.upper), share * abs(value), 1e-15 * evaluation.size()
    if max(abs(bound - value), cancelled) > noise:
        noise = _noise(evaluation, share)
    if abs(claim - value) > noise and abs(claim - value) < LP_NOISE * mdp.typical_reward:
        claim = value  # a solver's tolerances are absolute, so they show where the average is next to nothing
    if cancelled > noise:
        bound += 2 * cancelled
        notes += (f"where such large gains and losses cancel, the average is known to within {rounded_up(cancelled)}",)
    elif plan.finished and mdp.initial @ (plan.upper - plan.gain) > noise:
        notes += ("the model is too large, for how slowly it settles, to prove a closer bound",)
    if (error := evaluation.error()) > noise:
        notes += (f"the policy's true average may be up to {rounded_up(error)} higher",)
    if not value and _surely_ends(evaluation):
        notes += ("the policy ends in a terminal state, which earns 0 for ever; for the total, use expected",)
    return Answer(evaluation, claim, bound, noise, notes, plan.finished)


def _noise(evaluation: LongRunEvaluation, share: float) -> float:
    """A share of the average; but where that is next to nothing, of a small part of an ordinary reward."""
    return share * max(abs(evaluation.average()), 1e-3 * evaluation.mdp.typical_reward)


def _broken(evaluation: LongRunEvaluation, bounds: list[Bound]) -> Bound | None:
    """A limit that the policy is not shown to keep."""
    for bound in bounds:
        low, size = evaluation.average(bound.name), evaluation.size(bound.name)
        if max(bound.excess(low), bound.excess(low + evaluation.error(bound.name))) > LP_NOISE * size:
            return bound
    return None


def _classes_in(evaluation: LongRunEvaluation, x: Floats) -> int:
    """How many of the policy's recurrent classes have a share of the time in a solution."""
    chain, stage = evaluation.chain, evaluation.mdp.stages[0]
    return int(reachable(chain.moves, states_with(stage, x > LP_NOISE))[chain.references].sum())


def _links(flow: LongRunFlow, values: Floats) -> Floats:
    """A little flow on every pair of the end components that a solution uses, which makes each one recurrent class."""
    stage = flow.mdp.stages[0]
    used = reachable(edges(stage, flow.lasting[stage.pair]), states_with(stage, flow.parts(values)[0] > LP_NOISE))
    return np.where(flow.lasting & used[stage.state], _LINKING_FLOW, 0.0)[flow.pairs]


def _left_to_dp(evaluation: LongRunEvaluation, shares: Floats) -> tuple[str, ...]:
    stage, visited = evaluation.mdp.stages[0], next(evaluation.controller.visited())
    count = int((visited & ~states_with(stage, shares > 0) & (np.diff(stage.first_pair) > 1)).sum())
    where = f"{count:,} state{'s' * (count > 1)} that the policy comes to"
    return (f"dp chose the action in {where}, since the solver shows next to no flow there",) * bool(count)


def _surely_ends(evaluation: LongRunEvaluation) -> bool:
    stage, references = evaluation.mdp.stages[0], evaluation.chain.references
    reached = references[next(evaluation.controller.visited())[references]]
    return bool((stage.action[stage.first_pair[reached]] == NO_ACTION).all())
