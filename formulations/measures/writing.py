"""A posed problem as one LP or MILP, which extends the program of a flow."""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats
from ..flows.wealth_flow import WealthFlow
from ..program.program import Objective, Program, Variables
from .blends import Blend, Constraint
from .posed import PosedProblem
from .quantile import closed_limit
from .term import ChanceLimit, Term

_LP_MARGIN = 1e-8  # stands for "<" in a row without binaries: ten times what a solver may break it by


class ProblemWriter:
    """Writes one objective and its constraints. `arc_means` says what each arc adds to each of the problem's means."""

    def __init__(self, problem: PosedProblem, program: Program, flow: WealthFlow | None, arc_means: Floats) -> None:
        self._problem, self._program, self._flow, self._arc_means = problem, program, flow, arc_means
        self._written: dict[Term, Objective] = {}
        self._means_used: set[int] = set()

    def write(self, objective: Blend, constraints: Sequence[Constraint]) -> Program:
        """The constraints are the problem's own, and then those that keep the earlier objectives."""
        problem, program = self._problem, self._program
        goal = self._expression(objective)
        meanings = [problem.stated.text(constraint) for constraint in problem.stated.constraints]
        meanings += ["an earlier objective keeps its value"] * (len(constraints) - len(meanings))
        for number, (constraint, meaning) in enumerate(zip(constraints, meanings, strict=True), start=1):
            limit = problem.as_chance(constraint)
            if limit is None:
                self._add_floor(f"limit{number}", meaning, constraint)
            else:
                self._add_chance(f"limit{number}", meaning, limit)
        for position, reward in enumerate(problem.means):
            if position in self._means_used:
                negative = "negative " if reward.sign < 0 else ""
                program.notes.append(f"r_{position + 1} is the expected {negative}{reward.name}")
        return program.maximize(goal.mathematics, goal.terms, goal.constant)

    def _add_floor(self, name: str, meaning: str, constraint: Constraint) -> None:
        left = self._expression(constraint.blend)
        x = self._program.variables["x"]
        row = {x: np.zeros((1, x.size))} | {block: costs[None, :] for block, costs in left.terms.items()}
        mathematics = f"{left.mathematics} ≥ {constraint.limit:.12g}"
        self._program.add_constraints(name, (), meaning, mathematics, row, ">=", constraint.limit - left.constant)

    def _add_chance(self, name: str, meaning: str, limit: ChanceLimit) -> None:
        assert self._flow is not None
        most = closed_limit(limit, _LP_MARGIN, self._program)
        row = {self._flow.p: 1 - self._flow.reaching(limit.target)[None, :]}
        self._program.add_constraints(
            name, (), meaning, f"Σ_(v < {limit.target:.12g}) p[v] ≤ {most:.12g}", row, "<=", most
        )

    def _expression(self, blend: Blend) -> Objective:
        texts, costs, constant = [], dict[Variables, Floats](), blend.constant
        for term, signed_weight in blend.terms:
            part, weight = self._measure(term, signed_weight), abs(signed_weight)
            texts.append(part.mathematics if weight == 1 else f"{weight:.12g} ({part.mathematics})")
            for block, block_costs in part.terms.items():
                costs[block] = costs.get(block, 0.0) + weight * block_costs
            constant += weight * part.constant
        if blend.constant or not texts:
            texts.append(f"{blend.constant:.12g}")
        return Objective(" + ".join(texts), costs, constant)

    def _measure(self, term: Term, weight: float) -> Objective:
        """The measure with the sign of its weight. It adds its own blocks when it is first met."""
        if not term.needs_wealth:
            position = self._problem.mean_of(term, weight)
            self._means_used.add(position)
            return Objective(f"Σ r_({position + 1}) x", {self._program.variables["x"]: self._arc_means[position]})
        assert self._flow is not None
        if term not in self._written:
            number = 1 + sum(other.has_cutoff == term.has_cutoff for other in self._written)
            self._written[term] = term.rows(self._program, self._flow, str(number))
        return self._written[term]
