"""Programs in units in which a solver's absolute tolerances are harmless."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...formulations.program import Program, Variables
from ...support import Floats
from .backend import Solution


class Units(NamedTuple):
    """The size of each column, of each row and of the objective.

    Integer columns must keep the unit 1, and the columns of a cone share one unit. A warm start is not converted.
    """

    columns: Floats
    rows: Floats
    objective: float


def in_units(program: Program, units: Units) -> Program:
    columns, rows, objective = units
    blocks = {block: _block_in_units(block, columns[block.span]) for block in program.variables.values()}
    costs = {blocks[block]: cost * columns[block.span] / objective for block, cost in program.objective.terms.items()}
    scaled = program.with_objective(
        replace(program.objective, terms=costs, constant=program.objective.constant / objective)
    )
    scaled.variables = {block.name: block for block in blocks.values()}
    for name, row in program.constraints.items():
        shrink = sparse.diags_array(1 / rows[row.span])
        terms = {
            blocks[block]: shrink @ term @ sparse.diags_array(columns[block.span]) for block, term in row.terms.items()
        }
        scaled.constraints[name] = replace(row, terms=terms, bound=row.bound / rows[row.span])
    return scaled


def from_units(solution: Solution, units: Units) -> Solution:
    columns, rows, objective = units
    return replace(
        solution,
        values=None if solution.values is None else solution.values * columns,
        objective=solution.objective * objective,
        bound=None if solution.bound is None else solution.bound * objective,
        duals=None if solution.duals is None else lambda: solution.require_duals() * objective / rows,
    )


def _block_in_units(block: Variables, units: Floats) -> Variables:
    """The very same block if its bounds stay as they are, so that a solver still knows it."""
    lower, upper = block.lower / units, block.upper / units
    same = np.all(lower == block.lower) and np.all(upper == block.upper)
    return block if same else replace(block, lower=lower, upper=upper)
