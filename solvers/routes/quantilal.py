"""Quantilal control."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...formulations.criteria import Quantilal
from ...formulations.criteria.quantilal import COST_ROOM
from ...formulations.flows import Game
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...support import Clock, Floats, InfeasibleError
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Solution, Solver, SolverError, Units
from ..dp import best_arcs, best_mean
from .rational import exact_quantilum
from .route import programs_of, route


@programs_of.register
def _(criterion: Quantilal, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(_game(criterion, mdp, settings.clock))]


@route(Quantilal)
def by_programs(criterion: Quantilal, mdp: MDP, settings: Settings) -> Answer:
    whole = _game(criterion, mdp, settings.clock)
    game = whole.within_support()
    solution, flow, penalty = _solve(criterion, game, criterion.form, settings.solver)
    price = float(game.zeta @ np.maximum(penalty, 0))
    bound, penalty, otherwise = _certify(criterion, game, penalty)
    flow = np.where(flow > NEGLIGIBLE_FLOW * game.arc_units, flow, 0.0)
    evaluation = Evaluation(mdp, game.policy(game.network.shares(flow, otherwise, 0.0)))

    mean, ratio = game.visits.against(evaluation.controller, game.reference)
    if criterion.max_cost is not None and ratio > criterion.max_cost * (1 + COST_ROOM):
        raise SolverError(f"the solver's tolerances let its policy have a worst penalty of {ratio:.10g}")
    details: dict[str, object] = {"mean_reward": mean, "worst_cost": ratio, "renyi_divergence": math.log(max(ratio, 1))}
    notes: tuple[str, ...] = ()
    if criterion.exact:
        dual = solution if criterion.form == "dual" else _solve(criterion, game, "dual", settings.solver)[0]
        fraction, notes = exact_quantilum(whole, game, criterion.eta, criterion.max_cost, dual)
        details["exact"] = None if fraction is None else str(fraction)
    details["penalty"] = game.describe(penalty)
    precision = 1e-7 + 2e-12 / game.start_weight  # noise in one step adds up over 1 / (1 − γ) of them
    noise = precision * (max(abs(mean), mdp.typical_reward) + (criterion.eta or 0) * ratio)
    noise += 0.0 if criterion.max_cost is None else price * max(ratio - criterion.max_cost, 0)
    return Answer(evaluation, solution.objective, bound, noise if noise < math.inf else 0.0, notes, details=details)


def _solve(criterion: Quantilal, game: Game, form: Any, solver: Solver) -> tuple[Solution, Floats, Floats]:
    """The solution, the occupancies, and η times the penalty.

    Everything is measured against the reference's own visits, so that a rarely visited state loses no digits.
    """
    arcs, nodes, cells, unit = game.arc_units, game.node_units, game.zeta, game.mdp.typical_reward
    one = np.ones(int(criterion.eta is not None))
    units = Units(np.append(arcs, one), np.append(nodes, cells), unit)
    if form == "primal":
        scale = unit * game.start_weight
        units = Units(
            np.append(scale / nodes, (1 if criterion.eta else unit) / cells), np.append(scale / arcs, one), unit
        )
    solution = solver.solve(replace(criterion, form=form).program(game), None, units)
    if solution.status in ("infeasible", "unbounded") and criterion.max_cost is not None:
        cautious, unpaid = replace(criterion, eta=1.0, max_cost=None), replace(game, reward=0 * game.reward)
        found, _, charge = _solve(cautious, unpaid, "dual", solver)
        least = -found.objective
        if -_certify(cautious, unpaid, charge)[0] <= criterion.max_cost * (
            1 + COST_ROOM
        ):  # the allowed cost is not proved to be too little
            raise SolverError(f"a max_cost of {criterion.max_cost:g} leaves the solver no room; give slightly more")
        message = f"no policy has a worst penalty of at most {criterion.max_cost:g}; the least is {least:.10g}"
        raise InfeasibleError(message, {"attainable": least})
    values, duals = solution.require_values(), solution.require_duals()
    if form == "dual":
        return solution, values[: len(arcs)], duals[len(nodes) :]
    return solution, game.start_weight * duals[: len(arcs)], (criterion.eta or 1) * values[len(nodes) :]


def _certify(criterion: Quantilal, game: Game, charge: Floats) -> tuple[float, Floats, Any]:
    """A proved bound from the solver's penalty, that penalty with a reference mean of 1, and the best reply.

    A solver may leave a tiny share of the penalty out, in a state so rare that it matters. So it is also
    tried with a little added everywhere.
    """
    charge, candidates = np.maximum(charge, 0), []
    for extra in (0.0, 1e-12, 1e-10, 1e-8):
        padded = charge + extra * game.mdp.typical_reward / game.zeta
        spent = float(game.zeta @ padded)
        penalty = padded / spent if spent else np.ones(len(padded))
        weight = spent if criterion.eta is None else criterion.eta
        reply = best_arcs(game.network, game.start_weight * (game.reward - weight * (penalty @ game.charges)))
        candidates.append(
            (reply.value + (criterion.max_cost or 0) * spent + extra * game.mdp.typical_reward, penalty, reply.choice)
        )
    return min(candidates, key=lambda candidate: candidate[0])


def _game(criterion: Quantilal, mdp: MDP, clock: Clock) -> Game:
    return Game.build(criterion.visits(mdp), criterion.reference, best_mean(mdp, clock), clock)
