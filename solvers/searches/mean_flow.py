"""A flow under bounds on means: its LP solved, and its optimum proved by pricing the bounds."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...formulations.flows import Bound, MeanFlow
from ...formulations.program import Program
from ...models.policies import Policy
from ...models.process import MDP
from ...support import Clock, Floats
from ...support.tolerances import LP_NOISE
from ..answer import Settings
from ..backends import Solution, SolverError, Start, Units
from ..dp import best_arcs, best_mean
from ..dp.network import Optimum


class SolvableMeanFlow(MeanFlow):
    """A mean flow that can be solved. `main` is the reward whose best mean is the plan."""

    def __init__(self, mdp: MDP, main: str, others: Sequence[tuple[str, float]], clock: Clock) -> None:
        super().__init__(mdp, best_mean(mdp.replace(reward=main), clock), [(main, 1.0), *others], clock)

    def solve(self, program: Program, bounds: Sequence[Bound], settings: Settings) -> Solution:
        """Solve the program from the basis that ignores the bounds, with each row in the units of its bound."""
        x, rows, start = program.variables["x"], np.ones(program.rows), None
        for number, bound in enumerate(bounds, start=1):
            largest = np.abs(self.rewards[bound.name]).max() or 1.0
            rows[program.constraints[f"bound{number}"].span] = np.clip(abs(bound.value), 1e-4 * largest, largest)
        costs = program.objective.terms[x]
        if settings.warm_start and program.kind == "LP":
            basic = self.network.sure(best_arcs(self.network, costs).choice) > 0
            start = Start(basic, np.arange(program.rows) >= program.rows - len(bounds), optimal=not bounds)
        unit = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        return settings.solver.solve(program, start, Units(np.ones(program.columns), rows, unit))

    def prices(self, solution: Solution, bounds: Sequence[Bound]) -> Floats:
        """The rate at which the optimum changes with each bound."""
        duals = solution.require_duals()
        duals = duals[len(duals) - len(bounds) :]
        signs = np.array([{">=": -1, "<=": 1, "==": 0}[bound.sense] for bound in bounds])
        return np.where(duals * signs < 0, 0.0, duals) + 0.0

    def relax(self, objective: str, bounds: Sequence[Bound], prices: Floats, sign: float = 1.0) -> Optimum:
        """The optimum with the bounds priced into the objective, which is a proved bound on the true one."""
        priced = (-price * self.rewards[bound.name] for price, bound in zip(prices, bounds, strict=True))
        terms = [sign * self.rewards[objective], *priced]
        optimum = best_arcs(
            self.network, np.sum(terms, axis=0), 1e-9 if prices.any() else 1e-12, np.abs(terms).sum(axis=0)
        )
        return dataclasses.replace(optimum, value=optimum.value + float(prices @ [bound.value for bound in bounds]))

    def require_kept(self, policy: Policy, bounds: Sequence[Bound]) -> None:
        if broken := self.broken(policy, bounds, LP_NOISE):
            (mean,) = self.means(policy, [broken[0].name]).values()
            raise SolverError(f"the solver's tolerances let its policy break {broken[0]}: it achieves {mean:.12g}")
