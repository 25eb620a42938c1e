"""A wealth flow, with the two ways to maximise an expected utility over it: dp, and its LP."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ...formulations.flows import DiscretisedMDP, Network, WealthFlow
from ...formulations.flows.cyclic import CyclicNetwork
from ...formulations.flows.fates import Fates
from ...formulations.flows.unfolding import unfolded_size, wealth_network
from ...models.process import MDP
from ...models.process.transformations import without_dominated
from ...support import Clock, Floats, Ints, option
from ...support.errors import TooLargeError
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..answer import Settings
from ..backends import Start
from ..dp import ValueIteration, best_arcs
from ..notes import Note
from .accuracy import GridAnswer, Request, on_one_grid, rounding_notes
from .focus import Focus
from .refinement import GridSolver

AFFORDABLE_NONZEROS = 2e7
"""The size of a program that a solver can be expected to finish."""

PROGRAM_COARSENESS = 0.05
"""The first rounding error for a solver of programs, as a share of the range of the return."""

_LOG = logging.getLogger(__name__)
_WORTH_TRIMMING = 2e6  # non-zeros
_LEAST_SCALE = 1e-4  # larger costs than its inverse upset the dual simplex method
_WORTH_A_NOTE = 1e-3  # of the optimum: what dp's choices must be able to change
_LISTED_RANKS = 20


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
        self.help_given: tuple[str, ...] = ()
        self._iteration = iteration
        self._inducted: dict[bytes, tuple[float, Ints]] = {}

    @classmethod
    def build(cls, request: Request, clock: Clock, focus: Focus | None = None, trims: bool = False) -> Self:
        """If it `trims`, a large flow leaves out the nodes whose fate is decided. A cyclic one needs a focus."""
        discretised, most = request.discretised, request.effort * AFFORDABLE_NONZEROS
        if not discretised.mdp.indefinite:
            fates = _decided(request, clock, focus) if trims and focus is not None else None
            return cls(discretised, wealth_network(discretised, most, clock, fates), None, fates)
        assert focus is not None
        iteration = ValueIteration(discretised, request.effort, clock, focus.tail)
        cap = 1 << max(iteration.sign * focus.reach(iteration), 0).bit_length()
        network = CyclicNetwork.build(discretised, iteration.arcs, cap, most, iteration.to_come)
        return cls(iteration.discretised, network, iteration)

    @classmethod
    def on_one_grid(cls, mdp: MDP, settings: Settings, focus: Focus, trims: bool = False) -> Self:
        """The flow on the one grid that suits the tolerance, with notes on how it departs from the model."""
        lighter, clock = without_dominated(mdp), settings.clock
        flow = on_one_grid(lighter, settings.tolerance, clock, lambda request: cls.build(request, clock, focus, trims))
        flow.blocks.notes += rounding_notes(flow.discretised)
        if lighter is not mdp:
            flow.blocks.notes.append(Note.DOMINATED_LEFT_OUT())
        if mdp.scale is not None:
            ranks = [f"{value:g} is {mdp.scale.label(value)}" for value in flow.returns[:_LISTED_RANKS]]
            more = ["…"] if len(flow.returns) > _LISTED_RANKS else []
            flow.blocks.notes.append(Note.RANKS(ranks=", ".join(ranks + more)))
        return flow

    def narrower(self) -> Iterator[tuple["SolvableFlow", float]]:
        """The narrower flows of an indefinite horizon, which follow wealth for 1, 2, 4, … steps, and their reach."""
        if self._iteration is not None and isinstance(self.network, CyclicNetwork):
            for power in range(self.network.cap.bit_length() - 1):
                network = CyclicNetwork.build(self.discretised, self._iteration.arcs, 2**power, np.inf)
                reach = float(self.discretised.grid.amount(2**power))
                yield SolvableFlow(self.discretised, network, self._iteration), reach

    @property
    def proved(self) -> bool:
        """Whether every optimum that `induct` has given is proved."""
        return self._iteration is None or self._iteration.proved

    @property
    def usual(self) -> Ints:
        _, choice = self.induct(self.returns)
        return choice

    def best(self, utility: Floats) -> float:
        value, _ = self.induct(utility)
        return value

    def induct(self, utility: Floats) -> tuple[float, Ints]:
        """The best expected utility of the return, and the arcs that achieve it, by dp. The last two are kept."""
        key = np.asarray(utility, float).tobytes()
        if key not in self._inducted:
            self._inducted = dict(list(self._inducted.items())[-1:])
            self._inducted[key] = self._induct(np.frombuffer(key))
        return self._inducted[key]

    def _induct(self, utility: Floats) -> tuple[float, Ints]:
        if self._iteration is not None and isinstance(self.network, CyclicNetwork):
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
        beyond_text, beyond = self.beyond(1 / scale)
        program = self.program(title).maximize(f"Σ_v u(v) p[v]{beyond_text}", {self.p: utility / scale, **beyond})
        basis = program.vector({self.p: 1})
        basis[self.x.start + choice] = 1
        solution = settings.solver.solve(program, Start(basic=basis > 0) if settings.warm_start else None)
        flow = solution.require_values()[self.x.span]
        choice = self.network.busiest(flow, choice)
        if not settings.warm_start:
            unchosen = choice[(flow[choice] <= NEGLIGIBLE_FLOW) & (np.diff(self.network.first_arc) > 1)]
            if self.network.occupancy(choice)[unchosen].sum() * np.ptp(utility) > _WORTH_A_NOTE * abs(best):
                self.help_given = (Note.DP_CHOSE_AFTER_RARE_EVENTS(),)
        return solution.objective * scale, choice


def _decided(request: Request, clock: Clock, focus: Focus) -> Fates | None:
    if focus.fates is None:
        return None
    try:
        if unfolded_size(request.discretised) > _WORTH_TRIMMING:
            return focus.fates(replace(request, effort=min(request.effort, 1) / 10), clock)
    except TooLargeError as error:
        _LOG.info("the program keeps the nodes whose fate is decided: %s", error)
    return None


def over_flows(
    focus: Focus,
    settings: Settings,
    solve: Callable[[SolvableFlow], GridAnswer],
    bound: Callable[[SolvableFlow], float],
) -> GridSolver:
    """The way to solve each grid's problem over its wealth flow."""

    def answer(request: Request) -> GridAnswer:
        flow = SolvableFlow.build(request, settings.clock, focus)
        found = solve(flow)
        return replace(found, bound=found.bound if flow.proved else math.inf, notes=found.notes + flow.help_given)

    def bound_alone(request: Request) -> float:
        flow = SolvableFlow.build(request, settings.clock, focus)
        found = bound(flow)
        return found if flow.proved else math.inf

    return GridSolver(answer, bound_alone, PROGRAM_COARSENESS, alternative=f", or use {option('solver', 'dp')}")
