"""A wealth flow, with the two ways to maximise an expected utility over it: dp, and its LP."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from ...formulations.criteria import ReturnCriterion
from ...formulations.flows import DiscretisedMDP, Network, WealthFlow
from ...formulations.flows.cyclic import CyclicNetwork
from ...formulations.flows.fates import Fates
from ...formulations.flows.unfolding import unfolded_size, wealth_network
from ...formulations.program.program import KEEPING_ROOM
from ...models.evaluation import QuantileLevel
from ...models.evaluation.level import TailLevel
from ...models.process import MDP
from ...support import Clock, Floats, Ints, option
from ...support.errors import TooLargeError
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Start
from ..dp import ValueIteration, best_arcs
from .bracket import GridAnswer, GridSolver, Request, bracket, on_one_grid, rounding_notes
from .deciding import fates_for

_AFFORDABLE_NONZEROS = 2e7
_WORTH_TRIMMING = 2e6  # non-zeros
_LEAST_SCALE = 1e-4  # larger costs than its inverse upset the dual simplex method


class SolvableFlow(WealthFlow):
    """A wealth flow that can be solved. `help_given` says where dp chose for a solver that worked from scratch."""

    def __init__(
        self,
        discretised: DiscretisedMDP,
        network: Network,
        iteration: ValueIteration | None = None,
        fates: Fates | None = None,
    ) -> None:
        super().__init__(discretised, network, fates)
        self._iteration, self.help_given, self._inducted = iteration, list[str](), dict[bytes, tuple[float, Ints]]()

    @classmethod
    def build(cls, request: Request, clock: Clock, aim: QuantileLevel | float = 0.0, trims: bool = False) -> Self:
        """If it `trims`, a large flow leaves out the nodes whose fate is decided for that aim."""
        discretised, most = request.discretised, request.effort * _AFFORDABLE_NONZEROS
        if not discretised.mdp.indefinite:
            fates = None
            with suppress(TooLargeError):
                large = trims and unfolded_size(discretised) > _WORTH_TRIMMING
                fates = fates_for(replace(request, effort=min(request.effort, 1) / 10), aim, clock) if large else None
            return cls(discretised, wealth_network(discretised, most, clock, fates), None, fates)
        iteration = ValueIteration(discretised, request.effort, clock, aim.side if isinstance(aim, TailLevel) else "")
        cap = 1 << max(iteration.sign * iteration.reach(aim), 0).bit_length()
        network = CyclicNetwork.build(discretised, iteration.arcs, cap, most, iteration.to_come)
        return cls(iteration.discretised, network, iteration)

    @classmethod
    def on_one_grid(cls, mdp: MDP, settings: Settings, aim: QuantileLevel | float = 0.0, trims: bool = False) -> Self:
        """The flow on the one grid that suits the tolerance, with a note if that grid rounds."""
        clock = settings.clock
        flow = on_one_grid(mdp, settings.tolerance, clock, lambda request: cls.build(request, clock, aim, trims))
        notes = flow.blocks.notes
        notes += rounding_notes(flow.discretised)
        if flow.discretised.mdp is not mdp:
            notes.append("actions with a huge penalty are left out, since another always does better")
        if mdp.scale is not None:
            ranks = [f"{value:g} is {mdp.scale.label(value)}" for value in flow.returns]
            notes.append(f"returns are the ranks of labels: {', '.join(ranks[:20])}{', …' * (len(ranks) > 20)}")
        return flow

    def narrower(self) -> Iterator[tuple["SolvableFlow", float]]:
        """The narrower flows of an indefinite horizon, which follow wealth for 1, 2, 4, … steps, and their reach."""
        if self._iteration is not None and isinstance(self.network, CyclicNetwork):
            for cap in (1 << power for power in range(self.network.cap.bit_length() - 1)):
                network = CyclicNetwork.build(self.discretised, self._iteration.arcs, cap, np.inf)
                yield SolvableFlow(self.discretised, network, self._iteration), float(self.discretised.grid.amount(cap))

    @property
    def proved(self) -> bool:
        """Whether every optimum that `induct` has given is proved."""
        return self._iteration is None or self._iteration.proved

    @property
    def usual(self) -> Ints:
        return self.induct(self.returns)[1]

    def induct(self, utility: Floats) -> tuple[float, Ints]:
        """The best expected utility of the return, and the arcs that achieve it, by dp. The last two are kept."""
        if (key := np.asarray(utility, float).tobytes()) not in self._inducted:
            self._inducted = dict([*self._inducted.items()][-1:]) | {key: self._induct(np.frombuffer(key))}
        return self._inducted[key]

    def _induct(self, utility: Floats) -> tuple[float, Ints]:
        if self._iteration is not None and isinstance(self.network, CyclicNetwork) and self.network.closed is None:
            return self._iteration.induct(self.network, utility)
        further = 0.0 if self.network.beyond is None else self.discretised.grid.amount(self.network.beyond)
        optimum = best_arcs(self.network, self.network.endings @ utility + further)
        return optimum.value, optimum.choice

    def maximize(self, title: str, utility: Floats, settings: Settings) -> tuple[float, Ints]:
        """The best expected utility of the return, and the arcs that achieve it, by the LP.

        The objective is scaled up to where solvers' tolerances are harmless.
        """
        best, choice = self.induct(utility)
        scale = float(np.clip(abs(best), _LEAST_SCALE, 1)) if best else 1.0
        text, further = self.beyond(1 / scale)
        program = self.program(title).maximize(f"Σ_v u(v) p[v]{text}", {self.p: utility / scale, **further})
        basis = program.vector({self.p: 1})
        basis[self.x.start + choice] = 1
        slack = np.arange(program.rows) >= program.constraints["outcome"].span.stop
        solution = settings.solver.solve(program, Start(basic=basis > 0, slack=slack) if settings.warm_start else None)
        flow = solution.require_values()[self.x.span]
        choice = self.network.busiest(flow, choice)
        if not settings.warm_start:
            unchosen = choice[(flow[choice] <= NEGLIGIBLE_FLOW) & (np.diff(self.network.first_arc) > 1)]
            if self.network.occupancy(choice)[unchosen].sum() * np.ptp(utility) > 1e-3 * abs(best):
                self.help_given[:] = ["dp chose the actions after events that are too rare for the solver to see"]
        return solution.objective * scale, choice

    def keep(self, utility: Floats, name: str, mathematics: str) -> None:
        """From now on allow only the policies that are best for this utility. Other arcs close, and a row says why."""
        optimum = best_arcs(self.network, self.network.endings @ utility)
        self.network, self.blocks.fixed, self._inducted = self.network.within(optimum.best), {"x": ~optimum.best}, {}
        row, least = {self.p: utility[None, :]}, optimum.value - KEEPING_ROOM
        self.blocks.add_constraints(name, (), "an earlier level keeps its optimum", mathematics, row, ">=", least)


def bracket_over_flows(
    criterion: ReturnCriterion,
    mdp: MDP,
    settings: Settings,
    solve: Callable[[SolvableFlow], GridAnswer],
    bound: Callable[[SolvableFlow], float],
    alternative: str = "dp",
) -> Answer:
    """`bracket`, with each grid's problem solved over its wealth flow."""

    def answer(request: Request) -> GridAnswer:
        found = solve(flow := SolvableFlow.build(request, settings.clock, criterion.aim))
        return replace(found, bound=found.bound if flow.proved else np.inf, notes=(*found.notes, *flow.help_given))

    def bound_alone(request: Request) -> float:
        found = bound(flow := SolvableFlow.build(request, settings.clock, criterion.aim))
        return found if flow.proved else np.inf

    advice = f", or use {option('solver', alternative)}" * bool(alternative)
    return bracket(criterion, mdp, settings, GridSolver(answer, bound_alone, 0.05, advice))
