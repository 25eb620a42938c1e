"""The search for the best quantile over a wealth flow: by induction, by LPs, or by one MILP."""

import bisect
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulations.flows.ranks import add_ranks
from ...formulations.measures.quantile import LowerQuantile
from ...formulations.program import Program
from ...support import Floats, Ints, OutOfTimeError
from ...support.tolerances import SOLVER_SLIP
from ..answer import Settings
from ..backends import Start
from ..notes import Note
from .accuracy import GridAnswer
from .wealth_flow import SolvableFlow

_STRICT_MARGIN = 10 * SOLVER_SLIP  # stands for "<" in the MILP, unless the data leave less room
_UNSEEN = SOLVER_SLIP / 5  # twice what solvers, as they are usually set, let a MILP's rows be broken by


class _Reached(NamedTuple):
    """The best rank that the LPs reach, the arcs of its LP, and whether there was time to finish."""

    rank: int
    choice: Ints
    finished: bool


@dataclass(frozen=True)
class QuantileSearch:
    """The search for the best of a flow's returns, which are known here by their rank. `title` is for the MILP."""

    flow: SolvableFlow
    measure: LowerQuantile
    title: str

    def utility(self, rank: int) -> Floats:
        """The objective of the threshold LP for one return, written for the small tail."""
        miss = self.measure.test.miss
        return np.where(np.arange(len(self.flow.returns)) >= rank, miss + 1, miss)

    @cached_property
    def best(self) -> int:
        """The optimal rank by backward induction: the proof that holds whatever a solver's tolerances hide."""
        test, ranks = self.measure.test, range(1, len(self.flow.returns))
        return bisect.bisect(ranks, False, key=lambda rank: not test.passes(self.flow.best(self.utility(rank))))

    @property
    def optimum(self) -> float:
        return float(self.flow.returns[self.best])

    def run(self, settings: Settings, by_milp: bool) -> GridAnswer:
        """Search with a solver. From scratch and without a horizon, it must also find how far wealth matters."""
        for flow, reach in () if settings.warm_start else self.flow.narrower():
            found = replace(self, flow=flow).within_flow(settings, by_milp)
            if abs(found.claim) < reach or not found.finished:  # the optimum lies further out
                return replace(found, bound=self.optimum, notes=(), fell_short=found.finished)
        return self.within_flow(settings, by_milp)

    def within_flow(self, settings: Settings, by_milp: bool) -> GridAnswer:
        if not by_milp:
            return self._answer(self._bisect(settings))
        # From scratch, c is τ itself. That lets a tie pass, and so may overstate a lower quantile.
        flow, program = self.flow, self.milp() if settings.warm_start else self._program(self.measure.level)
        solution = settings.solver.solve(program, self._start(program) if settings.warm_start else None)
        values = solution.require_values()
        rank, notes = round(values[program.variables["z"].span].sum()), tuple(program.notes)
        try:  # the MILP's flow may randomise, or only tie with τ, and the LP for its return settles both
            reached = self._bisect(settings, rank)
        except OutOfTimeError:
            _, usual = flow.induct(self.utility(0))
            found = self._answer(_Reached(rank, usual, finished=False), notes)
            policy = replace(flow.randomised_policy(values[flow.x.span], usual), target=found.policy().target)
            return replace(found, policy=lambda: policy)
        return self._answer(reached._replace(finished=reached.finished and solution.finished), notes)

    def milp(self) -> Program:
        """The MILP, where for a strict inequality its c lies between τ and the chance that the optimum needs."""
        test = self.measure.test
        needed, excluded = (1 + test.miss - self.flow.best(self.utility(rank)) for rank in (self.best, self.best + 1))
        most = test.tau - min(_STRICT_MARGIN, (test.tau - needed) / 2) if test.strict else test.tau
        program = self._program(most)
        if excluded - most < _UNSEEN and self.best + 1 < len(self.flow.returns):
            program.notes.append(Note.NARROW_MISS(miss=excluded - most))
        return program

    def _program(self, most: float) -> Program:
        program = self.flow.program(self.title)
        program.objective = self.measure.add_level(add_ranks(program, self.flow), most)
        return program

    def _bisect(self, settings: Settings, most: int | None = None) -> _Reached:
        """`most` is a rank to try first, and to look no higher than."""
        low, high, guesses = -1, len(self.flow.returns), []
        if most is not None:
            high, guesses = most + 1, [most - 1, most]
        elif settings.warm_start:
            guesses = [self.best + 1, self.best]
        kept = None
        try:
            while high - low > 1:
                rank = guesses.pop() if guesses else (low + high) // 2
                if low < rank < high:
                    _, choice = self.flow.maximize(self._title(rank), self.utility(rank), settings)
                    # A tie is finer than a solver's tolerance, so the policy decides, and not the objective.
                    if self.measure.test.passes(self.flow.distribution(choice) @ self.utility(rank)):
                        low, kept = rank, choice
                    else:
                        high = rank
        except OutOfTimeError:
            if kept is None:
                raise
        assert kept is not None  # every policy reaches the least return
        return _Reached(low, kept, finished=high - low == 1)

    def _title(self, rank: int) -> str:
        value = self.flow.discretised.mdp.label(float(self.flow.returns[rank]))
        return f"the best chance of a return of at least {f'{value:.12g}' if isinstance(value, float) else value}"

    def _start(self, program: Program) -> Start:
        flow, blocks = self.flow, program.variables
        _, choice = flow.induct(self.utility(self.best))
        p = flow.distribution(choice)
        point = {flow.x: flow.network.occupancy(choice), flow.p: p, blocks["F"]: np.cumsum(p[:-1])}
        return Start(point=program.vector(point | {blocks["z"]: np.arange(len(p) - 1) < self.best}))

    def _answer(self, reached: _Reached, notes: tuple[str, ...] = ()) -> GridAnswer:
        claim = float(self.flow.returns[reached.rank])
        target = min(claim, self.optimum)
        fell_short = reached.finished and reached.rank < self.best
        return GridAnswer(
            lambda: self.flow.policy(reached.choice, target), claim, self.optimum, notes, reached.finished, fell_short
        )
