"""A program as an .lp, .mps or .cbf file."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...formulations.program import ConicForm, Objective, Program
from ...support import Floats, InputError, Ints, write_text
from ..backends import highs
from .names import entry_names

COMMENT_MARKS = {".lp": "\\", ".mps": "*", ".cbf": "#"}
CONSTANT = "constant"  # the column that stands for an objective's constant
_COMMENT_WIDTH = 100


def write_program(program: Program, suffix: str, path: Path) -> None:
    """Write a program to a scratch path. Its notes go first, as comments, so that a file states its own error."""
    notes = textwrap.wrap(ascii("; ".join(program.notes))[1:-1], _COMMENT_WIDTH)
    comments = "".join(f"{COMMENT_MARKS[suffix]} {line}\n" for line in notes)
    if suffix == ".cbf":
        write_text(path, comments + "\n".join(_cbf_lines(program)) + "\n")
        return
    program = _without_constant(program)
    columns, linear = entry_names(program.variables.values()), path.with_name(f"linear{suffix}")
    written = highs.load(program, (columns, entry_names(program.constraints.values()))).writeModel(str(linear))
    if written.name == "kError" or not _ending(linear).endswith((b"\nend", b"\nENDATA")):  # HiGHS misses a failed write
        raise InputError("HiGHS did not finish the file; is the disk full?")
    if path.suffix == ".mps" and not comments and not program.cones:
        linear.replace(path)
    else:
        write_text(path, comments + _amended(linear.read_text("ascii"), program, columns, suffix))


def as_minimum(program: Program) -> Program:
    """The program with its objective negated, if it maximises."""
    if not (objective := program.objective).maximize:
        return program
    terms = {block: 0.0 - costs for block, costs in objective.terms.items()}
    twin = program.with_objective(Objective(f"−({objective.mathematics})", terms, 0.0 - objective.constant, False))
    twin.notes.append("the objective is negated and minimised, so the maximum is the negative of this optimum")
    return twin


def _ending(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 99, 0))
        return file.read().rstrip()


def _amended(text: str, program: Program, columns: list[str], suffix: str) -> str:
    if suffix == ".lp":  # CBC takes the short headings for variables, and so solves a MILP as an LP
        text = re.sub(r"^(bin|gen|semi)\n(?=\S)", "", text, flags=re.MULTILINE)
        text = text.replace("\nbin\n", "\nbinary\n").replace("\ngen\n", "\ngeneral\n")
    # HiGHS writes no quadratic rows, so each cone is added as Σ y² − radius² ≤ 0. Its radius is not negative.
    for number, cone in enumerate(program.cones, start=1):
        squares = [*((name, 1) for name in columns[cone.vector.span]), (columns[cone.radius.start], -1)]
        if suffix == ".lp":
            terms = "".join(f"\n  {sign:+} {name} ^2" for name, sign in squares)
            text = _before(text, "bounds", f" cone{number}: [{terms} ] <= 0\n")
        else:
            entries = "".join(f"    {name}  {name}  {sign}\n" for name, sign in squares)
            text = _before(
                _before(text, "COLUMNS", f" L  cone{number}\n"), "ENDATA", f"QCMATRIX   cone{number}\n{entries}"
            )
    return text


def _without_constant(program: Program) -> Program:
    """Readers reject or drop an objective's constant, or differ in its sign, so it becomes a last column fixed at 1."""
    objective = program.objective
    if not objective.constant:
        return program
    twin = program.copy()
    terms = {twin.add_variables(CONSTANT, (), "", 1, 1): np.array([objective.constant])}
    return twin.with_objective(replace(objective, terms={**objective.terms, **terms}, constant=0.0))


def _before(text: str, heading: str, addition: str) -> str:
    return re.sub(rf"^(?={heading}$)", lambda _: addition, text, count=1, flags=re.MULTILINE)


def _cbf_lines(program: Program) -> Iterator[str]:
    """The Conic Benchmark Format: free variables, and rows A x + b that lie in cones. Bounds are rows too."""
    form, costs = ConicForm.of(program), program.costs()
    matrix, (integers,) = form.matrix.tocoo(), np.nonzero(program.integrality())
    cones = [("L=", form.zeros), ("L+", form.nonnegatives), *(("Q", size) for size in form.cones if size > 1)]
    cones += [("L+", 1) for size in form.cones if size == 1]
    cones = [(kind, size) for kind, size in cones if size]
    yield f"VER\n3\n\nOBJSENSE\n{'MAX' if program.objective.maximize else 'MIN'}"
    yield f"\nVAR\n{program.columns} 1\nF {program.columns}"
    if len(integers):
        yield from ["\nINT", str(len(integers)), *map(str, integers.tolist())]
    yield from [f"\nCON\n{matrix.shape[0]} {len(cones)}", *(f"{kind} {size}" for kind, size in cones)]
    yield from _coordinates("OBJACOORD", costs, np.arange(len(costs)))
    yield f"\nOBJBCOORD\n{float(program.objective.constant)!r}"
    yield from _coordinates("ACOORD", matrix.data, matrix.row, matrix.col)
    yield from _coordinates("BCOORD", form.constant, np.arange(len(form.constant)))


def _coordinates(keyword: str, values: Floats, *positions: Ints) -> Iterator[str]:
    (kept,) = np.nonzero(values)
    if len(kept):
        yield f"\n{keyword}\n{len(kept)}"
        yield from (
            " ".join(map(repr, entry))
            for entry in zip(*(column[kept].tolist() for column in (*positions, values)), strict=True)
        )
