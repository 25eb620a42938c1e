"""Masters that send the whole LP of each goal to a solver of programs.

The solver's policy joins the pool, and dp proves the bound from the solver's prices. A solver is right only to within
its tolerances, so column generation then settles the last digits, on which a verdict can hang. It never makes up for
a solution that is off by more than that.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...formulations.flows.linear import Linear
from ...formulations.flows.long_run import LongRunFlow
from ...formulations.flows.wealth_flow import flow_program
from ...formulations.program.program import Program
from ...support.arrays import Floats, Ints, first_maximum
from ...support.tolerances import LP_NOISE, NEGLIGIBLE_FLOW, SOLVER_SLIP
from ..answer import Settings
from ..backends.backend import Solution, SolverError, Start
from ..backends.scaling import Units
from ..dp.pricing.by_average import AveragePricer
from ..dp.pricing.by_network import NetworkPricer
from ..dp.pricing.pricer import Column, Priced, Pricer
from .masters import Costs, Goal, Master, Point, gain_of, values_of, with_goal

_LOG = logging.getLogger(__name__)


class ExplicitMaster(Master, ABC):
    def __init__(self, pricer: Pricer, settings: Settings) -> None:
        super().__init__(pricer)
        self._settings = settings
        self.guide = Master(pricer) if settings.warm_start else None

    @abstractmethod
    def _flow_program(self, goal: Goal) -> Program:
        """A program whose solutions are the policies that the goal allows."""

    @abstractmethod
    def _costs(self, program: Program, function: Linear) -> Costs:
        """The function in the program's variables, apart from its constant."""

    @abstractmethod
    def _column(self, program: Program, values: Floats, priced: Priced) -> Column:
        """The policy of a solution. Where the solver shows no flow, it acts as the priced one does."""

    def _start(self, program: Program, goal: Goal) -> Start | None:
        return None

    def points(self, goal: Goal) -> Iterator[Point]:
        pool = self.pools.setdefault(goal.held, [])
        if pool:  # the solver's earlier policies may be good enough
            yield self.mixed(goal, [values_of(goal, column) for column in pool])
        program, solution = self._solved(goal)
        prices = np.maximum(-solution.require_duals()[-len(goal.rows) :], 0)
        if not prices[: len(goal.soft)].sum() > 0:
            raise SolverError("the solver's duals put no weight on the objective")
        said = self.priced(Point(goal, [], solution.objective, prices / prices[: len(goal.soft)].sum()))
        assert said.priced is not None
        pool.append(self._column(program, solution.require_values(), said.priced))
        point = self.mixed(goal, [values_of(goal, column) for column in pool])
        yield point
        point = replace(point, prices=said.prices, priced=said.priced)
        yield point
        if gain_of(point) <= goal.precision:
            return
        if gain_of(said) > SOLVER_SLIP * max(abs(said.value), goal.unit):
            self.fell_short = True
            return
        _LOG.info("the solver's policy is %.2g short of the bound, so dp settles the rest", gain_of(point))
        pool.append(said.priced.column())
        yield from super().points(goal)

    def _solved(self, goal: Goal) -> tuple[Program, Solution]:
        """The LP has an optimum, but perhaps at one point only, which a solver can miss. Then it gets more room."""
        for room in (0.0, LP_NOISE):
            program = self._flow_program(goal)
            functions = [(self._costs(program, row.function), row.function.constant) for row in goal.rows]
            with_goal(program, replace(goal, floors=tuple(floor - room for floor in goal.floors)), functions)
            start = self._start(program, goal) if self._settings.warm_start else None
            solution = self._settings.solver.solve(program, start, _units(program, goal))
            if solution.status not in ("infeasible", "error") or not goal.hard:
                break
        return program, solution


def _units(program: Program, goal: Goal) -> Units:
    """A solver's tolerances are absolute. The constraints are shares already, and the objective becomes one."""
    size = goal.unit
    columns, rows = np.ones(program.columns), np.ones(program.rows)
    columns[program.variables["t"].span] = size
    rows[program.constraints["function1"].span] = size
    return Units(columns, rows, size)


class NetworkMaster(ExplicitMaster):
    """Over the flow of a network, with wealth or without."""

    pricer: NetworkPricer

    def _flow_program(self, goal: Goal) -> Program:
        pricer, (network, _) = self.pricer, self.pricer.restricted(goal.held)
        title = "the LP over the flow of wealth" if pricer.flow else "the LP over the occupancies"
        program = flow_program(title, pricer.plan, pricer.network, pricer.flow)
        program.fixed = {"x": ~network.open}
        return program

    def _costs(self, program: Program, function: Linear) -> Costs:
        costs = {program.variables["x"]: self.pricer.arc_rewards(function)}
        if self.pricer.flow is not None:
            costs[self.pricer.flow.p] = function.payoff(self.pricer.network.totals) - function.constant
        return costs

    def _column(self, program: Program, values: Floats, priced: Priced) -> Column:
        network = self.pricer.network.within(~program.fixed["x"])
        flow = values[program.variables["x"].span]
        return self.pricer.column(network.shares(flow, self._arcs(priced), NEGLIGIBLE_FLOW / 1000))

    def _start(self, program: Program, goal: Goal) -> Start:
        """The basis of the policy that is best for the first row alone."""
        arcs = self._arcs(self.price(goal.held, goal.soft[0].function))
        basic = np.arange(program.columns) >= program.variables["x"].span.stop
        basic[arcs] = True
        slack = np.arange(program.rows) > program.constraints["function1"].start
        return Start(basic, slack, optimal=len(goal.rows) == 1)

    def _arcs(self, priced: Priced) -> Ints:
        return first_maximum(self.pricer.network.first_arc, priced.column().form.shares)


class LongRunMaster(ExplicitMaster):
    """Over the shares of the time in the long run."""

    pricer: AveragePricer

    def __init__(self, pricer: AveragePricer, settings: Settings) -> None:
        super().__init__(pricer, settings)
        self._flow = LongRunFlow(pricer.mdp, pricer.mdp.stages[0].first_pair[:-1])

    def _flow_program(self, goal: Goal) -> Program:
        return self._flow.program("the LP over the long-run shares", [])

    def _costs(self, program: Program, function: Linear) -> Costs:
        return {program.variables["x"]: function.weighted(self.pricer.step_means)[self._flow.pairs]}

    def _column(self, program: Program, values: Floats, priced: Priced) -> Column:
        flow = self._flow
        flow.otherwise = first_maximum(self.pricer.mdp.stages[0].first_pair, priced.column().form)
        flows = values[: program.variables["t"].start]
        return self.pricer.column(flow.completed(flow.shares(flows, randomised=True)))
