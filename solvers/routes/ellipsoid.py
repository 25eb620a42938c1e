"""Rewards with a covariance, by the SOCP.

It is not on the engine, since the deviation of the mean return is a norm of the flow, and not linear in it.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...formulations.criteria.uncertain.ellipsoid import MeanLessDeviations, arc_loading
from ...formulations.flows import Network
from ...formulations.flows.cyclic import ending_network
from ...formulations.program import Program
from ...models.evaluation import Evaluation, gaussian_moments
from ...models.policies import MeanPlan, policy_for
from ...models.process import MDP
from ...support import Floats, Ints
from ..answer import Answer, Settings
from ..backends import Units
from ..dp import best_arcs, best_mean
from .route import programs_of, route

_LOG = logging.getLogger(__name__)
_CONIC_NOISE = 1e-6  # of a value: what an interior-point solver leaves in its flow and its duals
_LEAST_SIZE = 0.01  # of the unit of reward: a value near 0 still has the noise of one this large
_TIDYING_COST = 0.01  # of the noise: what dropping the traces of flow may lose


class _Candidate(NamedTuple):
    """A policy, with the mean and the standard deviation of its expected return."""

    evaluation: Evaluation
    mean: float
    deviation: float


@programs_of.register
def _(criterion: MeanLessDeviations, mdp: MDP, settings: Settings) -> list[Program]:
    plan = best_mean(mdp, settings.clock)
    return [criterion.program(plan, ending_network(plan, [mdp], settings.clock))]


@route(MeanLessDeviations)
def by_socp(criterion: MeanLessDeviations, mdp: MDP, settings: Settings) -> Answer:
    _LOG.info("solving %s", criterion.formulation)
    plan = best_mean(mdp, settings.clock)
    network = ending_network(plan, [mdp], settings.clock)
    program = criterion.program(plan, network)
    loading = arc_loading(mdp, network)
    units = _units(criterion, mdp, program, loading)
    solution = settings.solver.solve(program, None, units)

    # The duals are the worst rewards in the ellipsoid. No policy is worth more than its mean under any rewards in
    # there, so the best such mean bounds the optimum. Rounding may leave the duals just outside, so they are pulled in.
    worst_shift = solution.require_duals()[program.constraints["exposure"].span]
    length = np.linalg.norm(worst_shift) or 1
    worst_shift = worst_shift * min(criterion.deviations / length, 1)
    reply = best_arcs(network, network.reward + loading @ worst_shift, _CONIC_NOISE)

    # An interior-point solver leaves a trace of flow on every arc. Drop it wherever that costs nothing.
    flow = solution.require_values()[program.variables["x"].span]
    tidy = _candidate(plan, network.within(reply.best), flow, reply.choice)
    raw = _candidate(plan, network, flow, reply.choice)
    noise = _CONIC_NOISE * (abs(tidy.mean) + criterion.deviations * tidy.deviation + _LEAST_SIZE * units.objective)
    if criterion.value(tidy.mean, tidy.deviation) >= criterion.value(raw.mean, raw.deviation) - _TIDYING_COST * noise:
        chosen = tidy
    else:
        _LOG.info("keeping the solver's small flows, since the policy is worse without them")
        chosen = raw
    details = {"formulation": criterion.formulation, "mean": chosen.mean, "standard_deviation": chosen.deviation}
    return Answer(chosen.evaluation, solution.objective, reply.value, noise, details=details)


def _units(criterion: MeanLessDeviations, mdp: MDP, program: Program, loading: sparse.csr_array) -> Units:
    """The flow keeps its unit. The cone gets one in which its part of the objective is about 1."""
    reward_unit = mdp.typical_reward
    if loading.nnz:
        usual_loading = float(np.median(np.abs(loading.data)))
        reward_unit = max(reward_unit, criterion.deviations * usual_loading)
    cone_unit = reward_unit / (criterion.deviations or 1)
    columns = np.full(program.columns, cone_unit)
    columns[program.variables["x"].span] = 1
    rows = np.full(program.rows, cone_unit)
    rows[: program.constraints["exposure"].span.start] = 1
    return Units(columns, rows, reward_unit)


def _candidate(plan: MeanPlan, network: Network, flow: Floats, otherwise: Ints) -> _Candidate:
    """The policy that follows the flow on the network's open arcs, and takes `otherwise` where there is none."""
    shares = network.shares(flow, otherwise, 0.0)
    policy = policy_for(plan.mdp, network.rules(shares, plan))
    mean, deviation = gaussian_moments(plan.mdp, policy)
    return _Candidate(Evaluation(plan.mdp, policy), mean, deviation)
