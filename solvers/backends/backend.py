"""What a route needs from a solver of programs, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from ...formulations.program import Program
from ...support import Bools, Floats, OutOfTimeError
from ..notes import Note

Termination = Literal["optimal", "bounded", "infeasible", "unbounded", "limit", "error"]
"""How a solver ended. What that proves of a policy is for `Result.status` to say."""


WIDEST_TRUSTED = 300
"""A MILP's bound is no proof if its values range over more than this many of the units that its optimum is in."""

TOO_WIDE = Note.TOO_WIDE()


class SolverError(Exception):
    """A solver gave no solution where one was needed."""


@dataclass(frozen=True, eq=False)
class Start:
    """A warm start, which a solver may ignore: a point of a MILP (NaN where it is open), or a basis of an LP.

    A basis is its basic columns, and the rows whose slack is basic (by default none). One that is not
    thought `optimal` yields to the basis that the solver has from a program of the same shape.
    """

    basic: Bools | None = None
    slack: Bools | None = None
    point: Floats | None = None
    optimal: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's word on a program. There are `values` if the status is optimal or bounded.

    An optimal LP has `duals`, the rate at which the optimum changes with the bound of each row.
    `seconds` leaves out the time to hand the program over. `unproved` says why a search that ran to its end is
    only bounded.
    """

    status: Termination
    message: str
    values: Floats | None = None
    objective: float = float("nan")
    bound: float | None = None
    duals: Callable[[], Floats] | None = None
    basis: Callable[[], Start | None] | None = None
    seconds: float = 0.0
    iterations: int | None = 0
    unproved: str = ""

    @property
    def finished(self) -> bool:
        """Whether the solver ran to its end, and was not stopped by a limit."""
        return self.status == "optimal" or bool(self.unproved)

    def require_duals(self) -> Floats:
        self.require_values()
        if self.duals is None:
            raise SolverError("the solver gave no duals, which this criterion needs")
        return self.duals()

    def require_values(self) -> Floats:
        """The values, for a program that is known to be feasible and bounded."""
        if self.values is not None:
            return self.values
        if self.status == "limit":
            raise OutOfTimeError
        raise SolverError(f"the solver failed on a program that has an optimum ({self.message})")


class Backend(Protocol):
    def solve(self, program: Program, start: Start | None = None) -> Solution: ...
