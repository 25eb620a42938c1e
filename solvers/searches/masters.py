"""Two ways to maximise the least of some linear functions of the flow, while others stay at least 0.

Both prove their bound in the same way: for any prices on the functions, dp's best priced sum is one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from ...formulations.flows.linear import Linear
from ...formulations.flows.wealth_flow import flow_program
from ...formulations.program.program import Axis, Program, Variables
from ...models.policies.policy import Policy
from ...support.arrays import Floats, first_maximum
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..backends.backend import Solution, SolverError
from ..backends.registry import Solver
from ..dp.pricing.by_lattice import LatticePricer
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.pricer import Column, Priced, Pricer

_ROW_SCALE = 1e3  # so that a solver's feasibility tolerance is next to nothing
_MOST_COLUMNS = 2000

_Row = tuple[Mapping[Variables, Floats], float]
"""A function in a program's variables: its coefficients, and its constant."""


class Slide(NamedTuple):
    """Asks for the bound of a goal with all its penalties moved by each of some steps, at next to no cost.

    Attributes:
        drift: How each function's constant changes with each step.
        report: Is given those bounds after each pricing.
    """

    shifts: range
    drift: Mapping[Linear, float]
    report: Callable[[Floats], object]


@dataclass(frozen=True)
class Goal:
    """Maximise the least of the `soft` functions, with each `hard` one at least its margin.

    Attributes:
        first: Only the policies that are best for these functions, in turn, are allowed.
        enough, hopeless: The work may stop at a value of at least the one, or a bound of at most the other.
        gap, precision: Or when they differ by the gap, or by that share of the value, if the value exceeds 1.
        passes: Or after so many pricings.
    """

    soft: Sequence[Linear]
    hard: Sequence[Linear] = ()
    margins: Sequence[float] = ()
    first: tuple[Linear, ...] = ()
    enough: float = math.inf
    hopeless: float = -math.inf
    gap: float = 0.0
    precision: float = 0.0
    slide: Slide | None = None
    passes: float = math.inf

    def is_met(self, value: float, bound: float) -> bool:
        close = bound - value <= max(self.gap, self.precision * max(abs(value), 1))
        return close or value >= self.enough or bound <= self.hopeless


@dataclass(frozen=True, eq=False)
class Point:
    """A mixture of policies, with the least of its soft functions, a bound on that, and the hard ones' prices.

    It is `settled` unless it was cut short by the number of passes.
    """

    mixture: list[tuple[float, Column]]
    value: float
    bound: float
    prices: Floats
    program: Program
    settled: bool = True


class Master(ABC):
    """`noise` is the share of a function's size by which the solver may be off."""

    noise: ClassVar[float]

    def __init__(self, pricer: Pricer, solver: Solver) -> None:
        self.pricer, self.solver = pricer, solver

    @abstractmethod
    def maximize(self, goal: Goal) -> Point: ...

    def _send(self, program: Program, goal: Goal, terms: Callable[[Linear], _Row]) -> Solution:
        """Add the goal to a program whose solutions are policies, and solve it."""
        least = program.add_variables("t", (), "the least of the functions that are maximised", lower=-np.inf)
        margins = [*[0.0] * len(goal.soft), *goal.margins]
        for number, (costs, constant) in enumerate(map(terms, [*goal.soft, *goal.hard])):
            soft, row = number < len(goal.soft), {own: _ROW_SCALE * part[None, :] for own, part in costs.items()}
            row |= {least: np.full((1, 1), -_ROW_SCALE)} if soft else {}
            meaning = "a function to maximise" if soft else "a constraint, as a share of its limit"
            bound = _ROW_SCALE * (margins[number] - constant)
            program.add_constraints(
                f"function{number + 1}", (), meaning, f"f_({number + 1}) ≥ {'t' if soft else 0}", row, ">=", bound
            )
        return self.solver.solve(program.maximize("t", {least: 1}))

    def _weights(self, goal: Goal, solution: Solution) -> Floats:
        """The solver's price of each function, scaled so that those of the soft ones add up to 1."""
        prices = np.maximum(-solution.require_duals()[-len(goal.soft) - len(goal.hard) :], 0)
        if not (total := prices[: len(goal.soft)].sum()) > 0:
            raise SolverError("the solver's duals put no weight on the objective")
        return prices / total

    def _price(self, goal: Goal, weights: Floats) -> Priced:
        parts = list(zip(weights.tolist(), [*goal.soft, *goal.hard], strict=True))
        if (slide := goal.slide) is None:
            return self.pricer.price([*goal.first, Linear.sum(parts)])
        priced = cast(LatticePricer, self.pricer).price([*goal.first, Linear.sum(parts)], slide.shifts)
        drift = sum(weight * slide.drift[own] for weight, own in parts)
        slide.report(cast(Floats, priced.shifted) + drift * np.array(slide.shifts))
        return priced


class PolicyMaster(Master):
    """Dantzig-Wolfe: a small LP mixes the policies found so far, and dp finds the next one from its prices."""

    noise = 1e-14

    def __init__(self, pricer: Pricer, solver: Solver) -> None:
        super().__init__(pricer, solver)
        self.pools: dict[tuple[Linear, ...], list[Column]] = {}

    def maximize(self, goal: Goal) -> Point:
        if not (pool := self.pools.setdefault(goal.first, [])):
            pool.append(self.pricer.price([*goal.first, Linear(0.0, goal.soft[0].means)]).column())
        bound, prices, seen = math.inf, None, set[bytes]()
        while True:
            program = Program("the best mixture of the policies found so far")
            share = program.add_variables("share", (Axis.of("policy", np.arange(len(pool))),), "the weight of a policy")
            program.add_constraints(
                "whole", (), "the weights add up", "Σ_k share[k] = 1", {share: np.ones((1, share.size))}, "==", 1
            )

            def terms(function: Linear, share: Variables = share) -> _Row:
                values = np.array([function.value(own.outcome) for own in pool])
                shift = values.max() if function in goal.soft else 0.0  # the digits that all share would hide the rest
                return {share: values - shift}, shift

            solution = self._send(program, goal, terms)
            mixture = self._mixture(solution.require_values()[share.span], pool)
            program.decode = partial(self._decode, pool.copy())
            value = min(sum(weight * own.value(column.outcome) for weight, column in mixture) for own in goal.soft)
            weights = self._weights(goal, solution)
            settled = goal.is_met(value, bound) or weights.tobytes() in seen or len(pool) > _MOST_COLUMNS
            if not settled and len(seen) < goal.passes:
                seen.add(weights.tobytes())
                if (priced := self._price(goal, weights)).values[-1] < bound:
                    bound, prices = priced.values[-1], weights
                if not (settled := goal.is_met(value, bound)):
                    pool.append(priced.column())
                    continue
            prices = prices if settled and prices is not None else weights
            return Point(mixture, value, bound, prices[len(goal.soft) :], program, settled)

    def _decode(self, pool: list[Column], values: Floats) -> Policy:
        return self.pricer.policy(self._mixture(values[: len(pool)], pool))

    @staticmethod
    def _mixture(weights: Floats, pool: list[Column]) -> list[tuple[float, Column]]:
        """The heaviest first."""
        used = [k for k in np.argsort(-weights, kind="stable").tolist() if weights[k] > 1e-15]
        return [(weights[k] / weights[used].sum(), pool[k]) for k in used]


class FlowMaster(Master):
    """The explicit LP over the whole flow."""

    noise = 1e-9
    pricer: NetworkPricer

    def maximize(self, goal: Goal) -> Point:
        pricer, network = self.pricer, self.pricer.restricted(goal.first)[0]
        program = flow_program(
            "the LP for one choice of the quantiles and tails", pricer.plan, pricer.network, pricer.flow
        )
        x, program.fixed = program.variables["x"], {"x": ~network.open}

        def terms(function: Linear) -> _Row:
            by_total = (
                {} if pricer.flow is None else {pricer.flow.p: function.payoff(network.totals) - function.constant}
            )
            return {x: pricer.arc_rewards(function), **by_total}, function.constant

        solution = self._send(program, goal, terms)
        priced = self._price(goal, weights := self._weights(goal, solution))
        usual = first_maximum(network.first_arc, priced.column().form[1])
        column = pricer.column(network.shares(solution.require_values()[x.span], usual, NEGLIGIBLE_FLOW / 1000))
        return Point(
            [(1.0, column)],
            min(own.value(column.outcome) for own in goal.soft),
            priced.values[-1],
            weights[len(goal.soft) :],
            program,
        )
