"""Which master, over which pricer, suits a problem and a grid."""

import logging
from dataclasses import replace

import numpy as np

from ...formulations.flows.cyclic import CyclicNetwork
from ...formulations.flows.wealth_flow import WealthFlow
from ...formulations.measures.posed import PosedProblem
from ...formulations.measures.term import ANYWHERE
from ...models.process.stopping import reward_sign
from ...support.limits import Clock
from ..answer import Settings
from ..dp.mean import best_mean
from ..dp.pricing.by_average import AveragePricer
from ..dp.pricing.by_layer import ENDLESS, LayerPricer
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.choosing import furthest_quantile, mean_pricer, network_pricer, wealth_pricer
from ..dp.pricing.pricer import Pricer
from .accuracy import Request, negligible
from .explicit import LongRunMaster, NetworkMaster
from .masters import Master
from .priorities import Priorities
from .wealth_flow import AFFORDABLE_NONZEROS

_LOG = logging.getLogger(__name__)
_KEPT_MASTERS = 4  # the grids that round up and down, in the last two rounds


def master_for(problem: PosedProblem, request: Request | None, settings: Settings) -> Master:
    """There is a request if the problem needs wealth.

    Column generation keeps its policies for the next problem on the same models, as in a sweep or a frontier.
    """
    if settings.by_programs and problem.per_step:
        return LongRunMaster(AveragePricer(problem.mdp, problem.models, settings.clock), settings)
    if settings.by_programs:
        return NetworkMaster(flow_pricer(problem, request, settings), settings)
    kept = settings.reuse((problem.mdp, *problem.models), dict)
    left_out = negligible(problem.tails, is_exact=request is None or request.discretised.grid.exact)
    reach = _reach(problem, request, settings.clock) if request is not None and problem.mdp.indefinite else 0
    key = request and request.discretised.grid, left_out, reach
    if key not in kept:
        for old in list(kept)[: 1 - _KEPT_MASTERS]:
            del kept[old]
        kept[key] = Master(_pricer(problem, request, left_out, reach, settings.clock))
        _LOG.info("generating columns with the %s", type(kept[key].pricer).__name__)
    return kept[key]


def _pricer(problem: PosedProblem, request: Request | None, left_out: float, reach: int, clock: Clock) -> Pricer:
    if problem.per_step:
        return AveragePricer(problem.mdp, problem.models, clock)
    if request is None:
        return mean_pricer(best_mean(problem.mdp, clock), problem.models, clock)
    return wealth_pricer(request.discretised, problem.models, left_out, request.effort, clock, reach)


def flow_pricer(problem: PosedProblem, request: Request | None, settings: Settings) -> NetworkPricer:
    """The pricer over the network whose flow is the problem's program."""
    models, clock = problem.models, settings.clock
    if request is None:
        return NetworkPricer(best_mean(problem.mdp, clock), None, models, clock)
    if not problem.mdp.indefinite:
        return network_pricer(request.discretised, models, request.effort * AFFORDABLE_NONZEROS, clock)
    return NetworkPricer(request.discretised.plan, _cyclic_flow(problem, request, settings), models, clock)


def _reach(problem: PosedProblem, request: Request, clock: Clock) -> int:
    """Without a horizon: how far from 0 a cut-off can lie. A constraint can push that of a cost anywhere.

    A cut-off is a quantile of the policy's return, so it is never above the best quantile at its level.
    """
    levels = [term.cutoff_level for term in problem.risky if term.has_cutoff]
    furthest = furthest_quantile(request.discretised, levels, request.effort, clock)
    return furthest if reward_sign(problem.mdp) > 0 else ENDLESS


def _cyclic_flow(problem: PosedProblem, request: Request, settings: Settings) -> WealthFlow:
    """The flow that follows wealth further than column generation has found it to matter."""
    master = master_for(problem, request, replace(settings, by_programs=False))
    priorities = Priorities(problem, master)
    priorities.complete()
    if problem.tie_break is not None and priorities.can_go_on:
        priorities.advance(problem.tie_break)
    layered, discretised = master.pricer, request.discretised
    assert isinstance(layered, LayerPricer)
    grid = discretised.grid
    fixed = [term.linear(grid, ANYWHERE) for term in problem.risky if not term.has_cutoff]
    goals = [penalty.goal for function in fixed for penalty in function.penalties]
    goals += [grid.goal(limit.target) for limit in problem.chance_limits]
    for stage in priorities.stages:  # a limit that does not bind is never priced, but its cut-off must be a total too
        if stage.search.best is not None:
            box = stage.search.relaxation.box_of(stage.search.best.outcome)
            goals += [layered.totals[position] for (position,) in box.values()]
    furthest = max(layered.furthest, layered.totals[-1], *(layered.sign * goal for goal in goals))
    follows_losses = layered.sign < 0 and any(term.follows_losses for term in problem.risky)
    network = CyclicNetwork.build(
        discretised,
        layered.layers.arcs,
        1 << int(furthest).bit_length(),
        request.effort * AFFORDABLE_NONZEROS,
        np.zeros(len(problem.mdp.states)) if follows_losses else None,
        onward=bool(problem.models),
    )
    _LOG.info("the program follows wealth for %d steps of the grid", network.cap)
    return WealthFlow(discretised, network)
