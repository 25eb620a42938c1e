"""The quantilum value as a fraction (Proposition 5): the solver's basis, solved and checked in exact arithmetic.

It is not on the engine, since it only checks the LP of quantilal control, and does so in fractions.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...formulations.flows import Game
from ...models.policies import Controller
from ...models.policies.grid import simple_fraction
from ...support import InputError, TooLargeError, option
from ..backends import Solution
from ..notes import Note

_LOG = logging.getLogger(__name__)
_MOST_ROWS = 2000  # the systems are solved as dense matrices of fractions

_Column = dict[int, Fraction]
"""The entries of a column, by row."""


class ExactValue(NamedTuple):
    """The optimum; or None, with a note that says why."""

    fraction: Fraction | None
    notes: tuple[str, ...] = ()


class _StandardForm(NamedTuple):
    """Maximise costs · x, where the columns times x equal the right side and x ≥ 0.

    The last columns are a slack for each row, since a basis may hold that of an equality too. Those of the equalities
    are `artificial`, and must be 0.
    """

    columns: list[_Column]
    costs: list[Fraction]
    right_side: _Column
    artificial: range


def exact_quantilum(whole: Game, game: Game, eta: float | None, max_cost: float | None, dual: Solution) -> ExactValue:
    """The optimum of the occupancy LP of `game`, a part of `whole`."""
    rows = len(game.network.state) + len(game.cells)
    if max(len(whole.network.state), rows) > _MOST_ROWS:
        raise TooLargeError(f"exact arithmetic takes at most {_MOST_ROWS:,} rows; leave out {option('exact')}")
    program = _occupancy_program(whole, game, eta, max_cost)
    basis = None if dual.basis is None else dual.basis()
    if basis is None or basis.basic is None or basis.slack is None:
        _LOG.info("the value stays a float, since the solver gave no basis")
        return ExactValue(None, (Note.NO_BASIS(),))
    basic = np.flatnonzero(np.append(basis.basic, basis.slack)).tolist()
    optimum = _value_if_optimal(program, basic)
    if optimum is None:
        _LOG.info("the value stays a float, since the solver's basis fails the exact check")
        return ExactValue(None, (Note.INEXACT_BASIS(),))
    return ExactValue(optimum)


def _occupancy_program(whole: Game, game: Game, eta: float | None, max_cost: float | None) -> _StandardForm:
    """The rows are a flow equality for each node, and then a cap for each cell."""
    nodes = len(game.network.state)
    reference = _reference(whole)
    zeta_by_row = {row: reference[cell] for row, cell in enumerate(game.cells.tolist(), nodes)}
    flow = _ExactFlow(game)
    columns = flow.columns
    costs = flow.rewards
    right_side = flow.start
    for arc in np.flatnonzero(game.weight).tolist():
        cap_row = nodes + int(np.searchsorted(game.cells, game.cell[arc]))
        columns[arc][cap_row] = flow.weights[arc]
    if eta is None:
        allowed_ratio = _fraction(max_cost or 0, "max_cost")
        right_side |= {row: allowed_ratio * share for row, share in zeta_by_row.items()}
    else:  # the ratio is a variable, and costs η
        columns.append({row: -share for row, share in zeta_by_row.items()})
        costs.append(-_fraction(eta, "eta"))

    first_slack = len(columns)
    for row in range(nodes + len(zeta_by_row)):
        columns.append({row: Fraction(1)})
        costs.append(Fraction(0))
    return _StandardForm(columns, costs, right_side, artificial=range(first_slack, first_slack + nodes))


def _value_if_optimal(program: _StandardForm, basic: list[int]) -> Fraction | None:
    """By LP duality, a basis is optimal if its point is feasible and no column gains at its prices."""
    matrix = [program.columns[column] for column in basic]
    basic_costs = [program.costs[column] for column in basic]
    values = _solve(matrix, program.right_side)
    for column, value in zip(basic, values, strict=True):
        if value < 0 or (column in program.artificial and value != 0):
            return None
    prices = _solve(matrix, dict(enumerate(basic_costs)), transposed=True)
    for column, entries in enumerate(program.columns):
        if column in program.artificial:  # it stays at 0, whatever it would gain
            continue
        if program.costs[column] > sum(prices[row] * entry for row, entry in entries.items()):
            return None
    return sum((cost * value for cost, value in zip(basic_costs, values, strict=True)), Fraction(0))


class _ExactFlow:
    """A game's flow rows in fractions: for each arc its column, weight and weighted reward, and the start."""

    def __init__(self, game: Game) -> None:
        mdp, network = game.mdp, game.network
        discount = _fraction(mdp.discount, "the discount")
        weight_by_time = _time_weights(game, discount)
        times = network.time.tolist()
        node_at = {place: node for node, place in enumerate(zip(times, network.state.tolist(), strict=True))}
        start_weight = 1 - discount if network.timeless else Fraction(1)
        start_chances = _distribution(network.start.tolist(), "a start probability")
        self.start = {node: chance * start_weight for node, chance in enumerate(start_chances)}
        self.columns: list[_Column] = []
        self.weights: list[Fraction] = []
        self.rewards: list[Fraction] = []
        for node, pair in zip(network.node.tolist(), network.pair.tolist(), strict=True):
            time = times[node]
            stage = mdp.stage(time)
            outcomes = slice(stage.first_outcome[pair], stage.first_outcome[pair + 1])
            chances = _distribution(stage.probability[outcomes].tolist(), "a probability")
            column = defaultdict(Fraction, {node: Fraction(1)})
            for target, chance in zip(stage.target[outcomes].tolist(), chances, strict=True):
                if network.timeless and discount:
                    column[node_at[0, target]] -= discount * chance
                elif time + 1 < (mdp.horizon or 0):
                    column[node_at[time + 1, target]] -= chance
            rewards = [_fraction(reward, "a reward") for reward in stage.reward[outcomes].tolist()]
            mean_reward = sum(chance * reward for chance, reward in zip(chances, rewards, strict=True))
            self.columns.append(dict(column))
            self.weights.append(weight_by_time[time])
            self.rewards.append(weight_by_time[time] * mean_reward)


def _time_weights(game: Game, discount: Fraction) -> list[Fraction]:
    """What each time counts for. Without a horizon there is one time, and the discount is in the flow."""
    given = [_fraction(weight, "a weight") for weight in game.visits.given_weights]
    if game.network.timeless:
        return [Fraction(1)]
    return _normalised(given or [discount**time for time in range(game.mdp.horizon or 0)])


def _reference(whole: Game) -> dict[int, Fraction]:
    """The reference's share of the time in each cell (Proposition A.4)."""
    if isinstance(whole.given, Mapping):
        return dict(enumerate(_distribution(whole.reference.tolist(), "a reference probability")))
    network = whole.network
    flow = _ExactFlow(whole)
    controller = Controller(whole.mdp, whole.visits.reference_policy(whole.given))
    if network.timeless and controller.settled:
        raise InputError("for an exact value over an infinite horizon, the reference policy must not depend on time")
    pair_chances = [controller.weights(time).sum(axis=0) for time in range(len(network.first_node) - 1)]

    # Under a fixed policy, a node's column is the mixture of its arcs' columns, and the visits solve the flow rows.
    arc_shares: list[Fraction] = []
    node_columns: list[_Column] = []
    for node, time in enumerate(network.time.tolist()):
        arcs = range(network.first_arc[node], network.first_arc[node + 1])
        chances = [pair_chances[time][network.pair[arc]] for arc in arcs]
        arc_shares += _distribution(chances, "a reference probability")
        column: _Column = defaultdict(Fraction)
        for arc in arcs:
            for row, entry in flow.columns[arc].items():
                column[row] += arc_shares[arc] * entry
        node_columns.append(column)
    visits = _solve(node_columns, flow.start)

    reference: dict[int, Fraction] = defaultdict(Fraction)
    for arc, (node, cell) in enumerate(zip(network.node.tolist(), whole.cell.tolist(), strict=True)):
        reference[cell] += flow.weights[arc] * arc_shares[arc] * visits[node]
    return reference


def _fraction(number: float, what: str) -> Fraction:
    fraction = simple_fraction(float(number))
    if fraction is None:
        raise InputError(f"an exact value needs short decimals or small fractions, and {what} is {float(number)!r}")
    return fraction


def _distribution(chances: Iterable[float], what: str) -> list[Fraction]:
    return _normalised([_fraction(chance, what) for chance in chances])


def _normalised(shares: list[Fraction]) -> list[Fraction]:
    total = sum(shares)
    return [share / total for share in shares]


def _solve(columns: Sequence[_Column], right_side: _Column, *, transposed: bool = False) -> list[Fraction]:
    """The solution of a square system."""
    from flint import fmpq, fmpq_mat

    matrix = fmpq_mat(len(columns), len(columns))
    for column, entries in enumerate(columns):
        for row, entry in entries.items():
            place = (column, row) if transposed else (row, column)
            matrix[place] = fmpq(entry.numerator, entry.denominator)
    vector = fmpq_mat(len(columns), 1)
    for row, entry in right_side.items():
        vector[row, 0] = fmpq(entry.numerator, entry.denominator)
    return [Fraction(int(entry.p), int(entry.q)) for entry in matrix.solve(vector).entries()]
