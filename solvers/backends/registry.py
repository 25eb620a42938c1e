"""Solvers by name: what is installed, what each takes, and a check and a record of all that the one in use says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...formulations.program import ConicForm, Program
from ...formulations.program.duality import breach, dual, residual
from ...support import Clock, Floats, InputError, listing
from ...support.errors import NotApplicableError
from . import cvxpy, pyomo
from .backend import Backend, Solution, Start, Termination
from .clarabel import Clarabel
from .highs import Highs
from .scaling import Units, from_units, in_units

DIRECT = {
    "dp": "criteria with a dynamic program; it builds none of the above",
    "gradient": "percentile with Dirichlet transitions",
}
"""The solvers that need no program, and what each is for."""

_BUILT_IN = {"highs": ("LP", "MILP"), "highs:simplex": ("LP", "MILP"), "highs:ipm": ("LP",), "clarabel": ("LP", "SOCP")}


def installed() -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each solver of programs that is here, and the kinds of program that it takes."""
    yield from _BUILT_IN.items()
    yield from ((f"pyomo:{name}", pyomo.kinds(name)) for name in pyomo.LISTED if pyomo.find(name) is not None)
    yield from ((f"cvxpy:{name}", kinds) for name, kinds in cvxpy.installed().items())


class Sent(NamedTuple):
    """A program that was sent to a solver, and how that went. `Result.programs` lists them.

    Attributes:
        title: What the program is for.
        kind: "LP", "MILP" or "SOCP".
        columns: The number of its variables.
        rows: The number of its constraints.
        status: How the solver ended.
        seconds: The time that the solver took.
        iterations: The solver's own count, or None if it keeps none.
        residual: The most by which the solution breaks the program, or None if there is no solution.

    Examples:
        >>> (sent,) = fr.solve(fr.load("gamble"), fr.Expected(), solver="highs").programs
        >>> sent.kind, sent.status
        ('LP', 'optimal')
    """

    title: str
    kind: str
    columns: int
    rows: int
    status: Termination
    seconds: float
    iterations: int | None
    residual: float | None


class Solver:
    """A backend by name. It refuses what it cannot take, checks each solution, and lists the programs `sent`.

    `caveats` says why any of its solutions came without a proof.
    """

    def __init__(self, name: str, clock: Clock, options: Mapping[str, Any]) -> None:
        self.name, self.sent, self.caveats, self._clock = name, list[Sent](), list[str](), clock
        self._backend, self._kinds = _open(name, clock, options)

    def solve(self, program: Program, start: Start | None = None, units: Units | None = None) -> Solution:
        if units is not None:
            return from_units(self.solve(in_units(program, units), start), units)
        if program.kind not in self._kinds:
            instead = "clarabel" if program.kind == "SOCP" else "highs"
            raise NotApplicableError(f"{self.name} does not take this {program.kind}; use the solver {instead}")
        self._clock.tick(f"{self.name}: {program.kind} with {program.columns:,} columns", 0.0)
        said = self._backend.solve(program, start)
        solution, values = _checked(program, said), said.values
        broken = None if values is None or values.shape != (program.columns,) else residual(program, values)
        facts = solution.status, said.seconds, said.iterations, broken
        self.sent.append(Sent(program.title, program.kind, program.columns, program.rows, *facts))
        if solution.unproved:
            self.caveats.append(solution.unproved)
        if solution.values is None or solution.duals is not None or program.kind == "MILP":
            return solution
        return replace(solution, duals=cache(lambda: self._duals(program)))

    def _duals(self, program: Program) -> Floats:
        """The duals, found by solving the dual program.

        Solvers behind a modelling library differ in whether they give duals, and in their signs.
        """
        form = ConicForm.of(program)
        return form.row_duals(program, self.solve(dual(program, form)).require_values())


def _checked(program: Program, solution: Solution) -> Solution:
    """The solution; or an error, if its point breaks the program or has another objective than it says."""
    if (values := solution.values) is None:
        return solution
    tolerance = 1e-5 if solution.finished or program.kind == "MILP" else 1e-3  # it has owned up to being inaccurate
    if not (fault := breach(program, values, tolerance)):
        costs, constant = program.costs(), program.objective.constant
        objective, size = costs @ values + constant, np.abs(costs) @ np.abs(values) + abs(constant)
        if abs(objective - solution.objective) <= tolerance * size + 1e-9 * np.abs(costs).max(initial=0):
            return solution
        fault = f"has the objective {objective:.10g}, and not {solution.objective:.10g}"
    return Solution("error", f"{solution.message}, but its solution {fault}")


def _open(name: str, clock: Clock, options: Mapping[str, Any]) -> tuple[Backend, tuple[str, ...]]:
    library, _, variant = str(name).partition(":")
    if name in _BUILT_IN:
        return Clarabel(clock, options) if name == "clarabel" else Highs(clock, options, variant), _BUILT_IN[name]
    if library == "pyomo":
        if pyomo.find(variant.lower()) is not None:
            return pyomo.Pyomo(variant.lower(), clock, options), pyomo.kinds(variant.lower())
    elif library == "cvxpy":
        if variant.upper() in (here := cvxpy.installed()):
            return cvxpy.Cvxpy(variant.upper(), clock, options), here[variant.upper()]
    else:
        names = listing(["auto", *DIRECT, *_BUILT_IN, "pyomo:NAME", "cvxpy:NAME"], 20)
        raise InputError(f"unknown solver {name!r}; there are {names}, which `fractile solvers` lists")
    others = [other for other, _ in installed() if other.startswith(library)]
    raise InputError(f"the solver {name} is not installed; use highs or clarabel, or one of {listing(others, 20)}")
