"""The blocks that let a MILP choose one of the possible returns."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ..program import Objective, Program, Variables
from .wealth_flow import WealthFlow


@dataclass(frozen=True)
class Ranks:
    """For each return v but the least: the chance `below` it, and `z`, which is 1 up to the chosen return."""

    program: Program
    flow: WealthFlow
    below: Variables
    z: Variables
    number: str

    @property
    def rises(self) -> Floats:
        """From each return to the next."""
        return self.flow.discretised.grid.amount(np.diff(self.flow.network.totals))

    def value(self, reached: Variables, tau: float = 0.0) -> Objective:
        """The least return, and each rise to the next as far as it is reached. For a CVaR, give its level."""
        least = float(self.flow.returns[0])
        beyond_text, beyond = self.flow.beyond(1 / tau) if tau else ("", {})
        text = f"{least:.12g} + Σ_v (v − v⁻) {reached.name}[v]{beyond_text}"
        return Objective(text, {reached: self.rises, **beyond}, least)


def add_ranks(program: Program, flow: WealthFlow, number: str = "") -> Ranks:
    """A program that chooses several returns tells their blocks apart by a `number`. They all share F."""
    p, identity = flow.p, flow.p.identity
    steps = tuple(axis.take(slice(1, None)) for axis in p.axes)
    rise = identity[1:, 1:] - identity[:-1, 1:]
    if "F" not in program.variables:
        below = program.add_variables("F", steps, "the chance that the return is below v")
        meaning, terms = "F adds up p; v⁻ is the next return below v", {below: rise, p: -identity[:-1]}
        program.add_constraints("cumulate", steps, meaning, "F[v] = F[v⁻] + p[v⁻]", terms, "==", 0)
    z = program.add_variables(f"z{number}", steps, "1 if the quantile is at least v", upper=1, integer=True)
    later, order = tuple(axis.take(slice(1, None)) for axis in steps), f"{z.name}[v] ≤ {z.name}[v⁻]"
    program.add_constraints(f"order{number}", later, "it reaches v only by way of v⁻", order, {z: rise[1:]}, "<=", 0)
    return Ranks(program, flow, program.variables["F"], z, number)
