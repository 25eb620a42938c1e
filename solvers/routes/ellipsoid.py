"""Rewards with a covariance, by the SOCP."""

from typing import Any

import numpy as np

from ...formulations.criteria.uncertain.ellipsoid import MeanLessDeviations, arc_loading
from ...formulations.flows import Network
from ...formulations.flows.cyclic import ending_network
from ...formulations.program import Program
from ...models.evaluation import Evaluation, gaussian_moments
from ...models.policies import MeanPlan, policy_for
from ...models.process import MDP
from ..answer import Answer, Settings
from ..backends import Units
from ..dp import best_arcs, best_mean
from .route import programs_of, route


@programs_of.register
def _(criterion: MeanLessDeviations, mdp: MDP, settings: Settings) -> list[Program]:
    plan = best_mean(mdp, settings.clock)
    return [criterion.program(plan, ending_network(plan, [mdp], settings.clock))]


@route(MeanLessDeviations)
def by_socp(criterion: MeanLessDeviations, mdp: MDP, settings: Settings) -> Answer:
    plan = best_mean(mdp, settings.clock)
    network = ending_network(plan, [mdp], settings.clock)
    program, loading = criterion.program(plan, network), arc_loading(mdp, network)
    x, rows = program.variables["x"], program.constraints["exposure"].span
    unit = max(
        mdp.typical_reward, criterion.deviations * float(np.median(np.abs(loading.data))) if loading.nnz else 0.0
    )
    spread = unit / (criterion.deviations or 1)
    columns, units = np.full(program.columns, spread), np.full(program.rows, spread)
    columns[x.span] = units[: rows.start] = 1
    solution = settings.solver.solve(program, None, Units(columns, units, unit))

    # The duals are the worst rewards in the ellipsoid. The best policy for those rewards bounds the optimum.
    worst = solution.require_duals()[rows]
    worst = worst * min(criterion.deviations / (np.linalg.norm(worst) or 1), 1)
    reply = best_arcs(network, network.reward + loading @ worst, 1e-6)
    flow = solution.require_values()[x.span]
    # An interior-point solver leaves a trace of flow on every arc. Drop it wherever that costs nothing.
    tidy, raw = (
        _evaluate(plan, own, own.shares(flow, reply.choice, 0.0)) for own in (network.within(reply.best), network)
    )
    noise = 1e-6 * (abs(tidy[1]) + criterion.deviations * tidy[2] + 0.01 * unit)
    evaluation, mean, deviation = tidy if criterion.value(*tidy[1:]) >= criterion.value(*raw[1:]) - noise / 100 else raw
    details = {"formulation": criterion.formulation, "mean": mean, "standard_deviation": deviation}
    return Answer(evaluation, solution.objective, reply.value, noise, details=details)


def _evaluate(plan: MeanPlan, network: Network, shares: Any) -> tuple[Evaluation, float, float]:
    policy = policy_for(plan.mdp, network.rules(shares, plan))
    return Evaluation(plan.mdp, policy), *gaussian_moments(plan.mdp, policy)
