"""Objectives in order of priority, on one grid."""

import math
from dataclasses import dataclass, replace

from ...formulations.flows.linear import Linear
from ...formulations.measures.blends import Blend, Constraint
from ...formulations.measures.posed import PosedProblem
from ...support.limits import OutOfTimeError
from .branching import Branching, Hint
from .masters import Master
from .relaxing import Relaxation


@dataclass(frozen=True, eq=False)
class Stage:
    """The search for one objective, under the problem's constraints and those that keep the objectives before it.

    `loosened` has all those constraints for a solver of programs, which needs a little room on an optimum.
    """

    objective: Blend
    loosened: tuple[Constraint, ...]
    search: Branching
    finished: bool

    @property
    def is_closed(self) -> bool:
        """Whether its best value is proved."""
        best = self.search.best
        return best is not None and self.search.bound - best.value <= self.search.noise

    @property
    def is_empty(self) -> bool:
        """Whether the search ruled out every policy."""
        return self.finished and self.search.bound == -math.inf


class Priorities:
    """Each objective is maximised as far as those before it allow. `stages` has their searches."""

    def __init__(self, problem: PosedProblem, master: Master) -> None:
        self.problem, self.master = problem, master
        self.stages: list[Stage] = []
        self.held: tuple[Linear, ...] = ()
        self._rows = self._kept = problem.constraints

    @property
    def can_go_on(self) -> bool:
        return all(stage.finished and stage.search.best is not None for stage in self.stages)

    def complete(self) -> list[Stage]:
        """Go through the rest of the problem's objectives, as long as there is a policy and time."""
        while self.can_go_on and len(self.stages) < len(self.problem.objectives):
            self.advance(self.problem.objectives[len(self.stages)])
        return self.stages

    def advance(self, objective: Blend, gap: float = 0.0, hint: Hint | None = None) -> Stage:
        """Maximise one more objective, to within the gap."""
        self.stages.append(self.trial(objective, gap, hint))
        return self.stages[-1]

    def trial(self, objective: Blend, gap: float = 0.0, hint: Hint | None = None) -> Stage:
        """The same, without holding the later objectives to it."""
        if self.stages:
            self.hold()
        relaxation = Relaxation(self.problem, self.master.pricer, objective, self._rows, self.held)
        search = Branching(self.master, relaxation, gap)
        if self.stages and self._rows and self.stages[-1].search.best is not None:
            search.offer(self.stages[-1].search.best.mixture)
        try:
            if hint is not None:
                search.start_near(hint)
            search.run()
        except OutOfTimeError:
            return Stage(objective, self._kept, search, finished=False)
        return Stage(objective, self._kept, search, finished=True)

    def hold(self) -> None:
        """From now on, keep the last objective within its slack of the value that was achieved."""
        if len(self._kept) == len(self.problem.constraints) + len(self.stages):
            return
        objective, search = self.stages[-1].objective, self.stages[-1].search
        assert search.best is not None
        slack = self.problem.stated.slack_of(len(self.stages) - 1)
        # A value that is only approached leaves a later search no margin on its strict row, unless it gives a hair.
        jumps = objective.only is not None and objective.only.unit == "return"
        hair = 0.0 if jumps else search.noise / 100
        loosened = Constraint(objective, ">=", search.best.value - max(slack, hair))
        floor = loosened if search.best.is_limit else replace(loosened, limit=search.best.value - slack)
        self._kept += (loosened,)
        if self._rows or slack or search.sole is None or self.problem.per_step:
            self._rows += (floor,)
        else:  # dp can keep this optimum exactly, where a row would let rounding be traded for a visible gain
            self.held += (search.relaxation.linear(objective, search.sole),)
