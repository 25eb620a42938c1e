"""Quantilal control.

It is not on the engine, since it judges where a policy spends its time, and not the distribution of its return.
"""

import logging
import math
from dataclasses import replace
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from ...formulations.criteria import Quantilal
from ...formulations.criteria.quantilal import COST_ROOM
from ...formulations.flows import Game
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...support import Clock, Floats, InfeasibleError, Ints
from ...support.tolerances import LP_NOISE, NEGLIGIBLE_FLOW, TIE
from ..answer import Answer, Settings
from ..backends import Solution, Solver, SolverError, Units
from ..dp import best_arcs, best_mean
from .rational import exact_quantilum
from .route import programs_of, route

_LOG = logging.getLogger(__name__)
_STEP_NOISE = 2 * TIE  # what one step may be off by, once in the policy's value and once in the bound
# Shares of a typical reward to add to the penalty. A solver may leave a tiny share of it out, in a state so rare that
# it matters, and how tiny depends on the solver.
_PADDINGS = (0.0, 1e-12, 1e-10, 1e-8)

_Form = Literal["primal", "dual"]


class _Solved(NamedTuple):
    """A solution of either LP, with the occupancy of each arc, and η times the penalty of each cell."""

    solution: Solution
    flow: Floats
    charge: Floats


class _Certificate(NamedTuple):
    """A bound, the penalty that proves it (whose mean under the reference is 1), and each node's best arc under it."""

    bound: float
    penalty: Floats
    reply: Ints


@programs_of.register
def _(criterion: Quantilal, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(_game(criterion, mdp, settings.clock))]


@route(Quantilal)
def by_programs(criterion: Quantilal, mdp: MDP, settings: Settings) -> Answer:
    _LOG.info("solving the %s LP of quantilal control, on the places that the reference visits", criterion.form)
    whole = _game(criterion, mdp, settings.clock)
    game = whole.within_support()
    solved = _solve(criterion, game, criterion.form, settings.solver)
    certificate = _certify(criterion, game, solved.charge)
    flow = np.where(solved.flow > NEGLIGIBLE_FLOW * game.arc_units, solved.flow, 0.0)
    shares = game.network.shares(flow, certificate.reply, 0.0)
    evaluation = Evaluation(mdp, game.policy(shares))

    mean, worst_cost = game.visits.against(evaluation.controller, game.reference)
    if criterion.max_cost is not None and worst_cost > criterion.max_cost * (1 + COST_ROOM):
        raise SolverError(f"the solver's tolerances let its policy have a worst penalty of {worst_cost:.10g}")
    divergence = math.log(max(worst_cost, 1))
    details: dict[str, object] = {"mean_reward": mean, "worst_cost": worst_cost, "renyi_divergence": divergence}
    notes: tuple[str, ...] = ()
    if criterion.exact:
        dual = solved
        if criterion.form != "dual":
            _LOG.info("solving the dual LP too, since the exact value is worked out from its basis")
            dual = _solve(criterion, game, "dual", settings.solver)
        exact = exact_quantilum(whole, game, criterion.eta, criterion.max_cost, dual.solution)
        details["exact"] = None if exact.fraction is None else str(exact.fraction)
        notes = exact.notes
    details["penalty"] = game.describe(certificate.penalty)
    noise = _noise(criterion, game, solved.charge, mean, worst_cost)
    return Answer(evaluation, solved.solution.objective, certificate.bound, noise, notes, details=details)


def _game(criterion: Quantilal, mdp: MDP, clock: Clock) -> Game:
    return Game.build(criterion.visits(mdp), criterion.reference, best_mean(mdp, clock), clock)


def _solve(criterion: Quantilal, game: Game, form: _Form, solver: Solver) -> _Solved:
    program = replace(criterion, form=form).program(game)
    solution = solver.solve(program, None, _units(criterion, game, form))
    if solution.status in ("infeasible", "unbounded") and criterion.max_cost is not None:
        _refuse_max_cost(criterion, criterion.max_cost, game, solver)
    values = solution.require_values()
    duals = solution.require_duals()
    arcs = len(game.arc_units)
    nodes = len(game.node_units)
    if form == "dual":
        return _Solved(solution, flow=values[:arcs], charge=duals[nodes:])
    return _Solved(solution, flow=game.start_weight * duals[:arcs], charge=(criterion.eta or 1) * values[nodes:])


def _units(criterion: Quantilal, game: Game, form: _Form) -> Units:
    """Everything is measured against the reference's own visits, so that a rarely visited state loses no digits."""
    reward_unit = game.mdp.typical_reward
    # With η, the dual has one more column, for the ratio, and the primal one more row, for the budget.
    ratio_unit = [] if criterion.eta is None else [1.0]
    if form == "dual":
        return Units(np.append(game.arc_units, ratio_unit), np.append(game.node_units, game.zeta), reward_unit)
    step_unit = reward_unit * game.start_weight
    penalty_unit = 1 if criterion.eta else reward_unit
    columns = np.append(step_unit / game.node_units, penalty_unit / game.zeta)
    rows = np.append(step_unit / game.arc_units, ratio_unit)
    return Units(columns, rows, reward_unit)


def _refuse_max_cost(criterion: Quantilal, max_cost: float, game: Game, solver: Solver) -> NoReturn:
    """The solver says that no policy keeps `max_cost`. That is infeasible only if a bound of our own agrees."""
    _LOG.info("the solver found no policy within max_cost, so the least worst penalty is worked out")
    # Without rewards and with η = 1, the value of a policy is the negative of its worst penalty.
    cautious = replace(criterion, eta=1.0, max_cost=None)
    unpaid = replace(game, reward=0 * game.reward)
    solved = _solve(cautious, unpaid, "dual", solver)
    proved_least = -_certify(cautious, unpaid, solved.charge).bound
    if proved_least <= max_cost * (1 + COST_ROOM):
        raise SolverError(f"a max_cost of {max_cost:g} leaves the solver no room; give slightly more")
    least = -solved.solution.objective
    message = f"no policy has a worst penalty of at most {max_cost:g}; the least is {least:.10g}"
    raise InfeasibleError(message, {"attainable": least})


def _certify(criterion: Quantilal, game: Game, charge: Floats) -> _Certificate:
    """The least bound that the solver's charge proves, with any of the paddings."""
    charge = np.maximum(charge, 0)
    certificates = [_certify_padded(criterion, game, charge, padding) for padding in _PADDINGS]
    return min(certificates, key=lambda certificate: certificate.bound)


def _certify_padded(criterion: Quantilal, game: Game, charge: Floats, padding: float) -> _Certificate:
    added = padding * game.mdp.typical_reward
    padded = charge + added / game.zeta
    spent = float(game.zeta @ padded)
    # The adversary may choose any penalty whose mean under the reference is 1. No policy is worth more than it gets
    # under that one penalty, so the best reply to it is a bound, however the penalty was found.
    penalty = padded / spent if spent else np.ones(len(padded))
    weight = spent if criterion.eta is None else criterion.eta
    penalised_reward = game.reward - weight * (penalty @ game.charges)
    reply = best_arcs(game.network, game.start_weight * penalised_reward)
    # Under max_cost the weight is a Lagrange multiplier: a policy that keeps the limit is charged at most this.
    most_charged = (criterion.max_cost or 0) * spent
    # Adding the padding only loosens the bound, and lets a smaller padding win a tie.
    return _Certificate(reply.value + most_charged + added, penalty, reply.choice)


def _noise(criterion: Quantilal, game: Game, charge: Floats, mean: float, worst_cost: float) -> float:
    precision = LP_NOISE + _STEP_NOISE / game.start_weight  # noise in one step adds up over 1 / (1 − γ) of them
    size = max(abs(mean), game.mdp.typical_reward) + (criterion.eta or 0) * worst_cost
    noise = precision * size
    if criterion.max_cost is not None:
        # A policy that uses the room above max_cost may beat the bound, by that excess at the price of the limit.
        price = float(game.zeta @ np.maximum(charge, 0))
        noise += price * max(worst_cost - criterion.max_cost, 0)
    return noise if noise < math.inf else 0.0
