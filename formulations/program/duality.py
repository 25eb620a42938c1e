"""Other forms of a program: its conic form, its dual, and how far a point is from satisfying it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...support import Floats, Ints
from .program import Axis, Cone, Constraints, Objective, Program


@dataclass(frozen=True, eq=False)
class ConicForm:
    """A x + b in a product of cones: `zeros` rows that are 0, `nonnegatives` rows, then the second-order `cones`.

    Each linear row is `sign` times the row or, past the program's rows, the column bound numbered `origin`.
    """

    matrix: sparse.csr_array
    constant: Floats
    zeros: int
    nonnegatives: int
    cones: list[int]
    origin: Ints
    sign: Floats

    @classmethod
    def of(cls, program: Program) -> "ConicForm":
        identity = sparse.eye_array(program.columns, format="csr")
        lower, upper = (np.append(*ends) for ends in zip(program.row_bounds(), program.column_bounds(), strict=True))
        equal = lower == upper
        groups = [
            np.flatnonzero(in_group) for in_group in (equal, ~equal & (lower > -np.inf), ~equal & (upper < np.inf))
        ]
        origin, sign = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [len(members) for members in groups])
        parts = [sparse.diags_array(sign) @ sparse.vstack([program.matrix(), identity], format="csr")[origin]]
        parts += [identity[block.span] for cone in program.cones for block in (cone.radius, cone.vector)]
        cones = [1 + cone.vector.size for cone in program.cones]
        constant = np.append(np.where(sign > 0, -lower[origin], upper[origin]), np.zeros(sum(cones)))
        zeros = len(groups[0])
        return cls(sparse.vstack(parts, format="csr"), constant, zeros, len(origin) - zeros, cones, origin, sign)

    def row_duals(self, program: Program, multipliers: Floats) -> Floats:
        """The rate at which the optimum changes with each row's bound, from the cones' multipliers."""
        sense = -1.0 if program.objective.maximize else 1.0
        rates = np.bincount(self.origin, sense * self.sign * multipliers[: len(self.sign)], program.rows)
        return rates[: program.rows].astype(float)


def dual(program: Program, form: ConicForm) -> Program:
    """The dual of the program as a minimisation: maximise −b·u with Aᵀu = c, and u in the dual cones."""

    def axes(size: int) -> tuple[Axis, ...]:
        return (Axis.of("index", np.arange(size)),)

    result, costs = Program(f"the dual of {program.title}"), program.costs()
    result.add_variables("free", axes(form.zeros), "", lower=-np.inf)
    result.add_variables("signed", axes(form.nonnegatives), "")
    for number, size in enumerate(form.cones):
        radius = result.add_variables(f"radius{number}", (), "")
        result.cones += (Cone(radius, result.add_variables(f"vector{number}", axes(size - 1), "", lower=-np.inf)),)
    blocks = result.variables.values()
    terms = {block: form.matrix[block.span].T for block in blocks}
    result.add_constraints(
        "cost", axes(program.columns), "", "", terms, "==", -costs if program.objective.maximize else costs
    )
    result.objective = Objective("", {block: -form.constant[block.span] for block in blocks})
    return result


def residual(program: Program, values: Floats) -> float:
    """The most by which a point breaks a row, a bound, integrality or a cone."""
    return float(max(excess.max(initial=0) for _, excess in _excesses(program, values)))


def breach(program: Program, values: Floats, tolerance: float = 1e-5) -> str:
    """What a point breaks by more than a solver's tolerances explain, in words; or nothing."""
    if values.shape != (program.columns,) or not np.isfinite(values).all():
        return "does not give a number for each column"
    largest = max((np.abs(rows.bound).max(initial=0) for rows in program.constraints.values()), default=0)
    room = tolerance * max(np.abs(values).max(initial=0), min(largest or 1, 1))
    for part, excess in _excesses(program, values):
        allowed: Floats | float = room
        if isinstance(part, Constraints) and excess.max(initial=0) > room:  # a row may have large coefficients
            allowed = room + tolerance * sum(
                abs(term) @ np.abs(values[block.span]) for block, term in part.terms.items()
            )
        if (excess > allowed).any():
            what = f"the rows {part.name}" if isinstance(part, Constraints) else part
            return f"breaks {what} by {excess[excess > allowed].max():.3g}"
    return ""


def _excesses(program: Program, values: Floats) -> Iterator[tuple[Constraints | str, Floats]]:
    activity, (lower, upper) = program.activity(values), program.row_bounds()
    excess = np.maximum(lower - activity, activity - upper)
    yield from ((rows, excess[rows.span]) for rows in program.constraints.values())
    lower, upper = program.column_bounds()
    yield "the bounds of a column", np.maximum(lower - values, values - upper)
    yield "integrality", np.abs(values - np.rint(values))[program.integrality()]
    for cone in program.cones:
        yield "a cone", np.linalg.norm(values[cone.vector.span]) - values[cone.radius.span]
