"""The program of `Constrained`, and its MILP for a deterministic policy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...formulations.criteria import Constrained
from ...formulations.flows import Bound, MeanFlow
from ...formulations.measures.blends import Constraint
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.policies import Policy
from ...models.process import MDP
from ...support import Clock, InfeasibleError, Ints, OutOfTimeError, first_maximum
from ...support.errors import NotFoundError
from ...support.tolerances import SOLVER_SLIP, TIE
from ..answer import Answer, Settings
from ..backends import Solution, SolverError, Units
from ..dp import best_arcs, best_mean
from ..notes import Note
from ..searches.conflicts import explained
from ..searches.deterministic import no_deterministic_policy
from .engine import solve_problem
from .route import programs_of, route

_MOST_CUTS = 20
_DOUBTFUL_DISCOUNT = 0.9999  # from here on, 1 / (1 − γ) times a solver's tolerance lets visible flow past a binary
_LEAST_ROW_UNIT = 1e-4  # of a row's largest coefficient


@programs_of.register
def _(criterion: Constrained, mdp: MDP, settings: Settings) -> list[Program]:
    return [criterion.program(_flow(criterion, mdp, settings.clock))]


@route(Constrained)
@route(Constrained, "dp", when=lambda criterion: not criterion.deterministic)
def solve_constrained(criterion: Constrained, mdp: MDP, settings: Settings) -> Answer:
    problem = criterion.pose(mdp)
    answer = solve_problem(problem, settings)
    if criterion.deterministic:
        return _Milp(criterion, problem, settings).answer(answer)
    return replace(answer, details={"shadow_price": {}, **answer.details})


def _flow(criterion: Constrained, mdp: MDP, clock: Clock) -> MeanFlow:
    wanted = [(criterion.maximize, 1.0), *((bound.name, bound.sign) for bound in criterion.bounds)]
    return MeanFlow(mdp, best_mean(mdp.replace(reward=criterion.maximize), clock), wanted, clock)


class _Solved(NamedTuple):
    policy: Policy
    solution: Solution


class _Milp:
    def __init__(self, criterion: Constrained, problem: PosedProblem, settings: Settings) -> None:
        self._criterion, self._problem, self._settings = criterion, problem, settings
        self._flow = _flow(criterion, problem.whole, settings.clock)

    def answer(self, randomised: Answer) -> Answer:
        """Simple policies can show that the solver is wrong and, with a warm start, stand in."""
        mdp, finished, solved = self._problem.mdp, True, None
        simple = max(self._simple_policies(randomised), key=self._worth, default=None)
        stand_in = simple if self._settings.warm_start else None
        try:
            solved = self._solve(self._criterion.maximize, 1.0, self._criterion.bounds)
        except OutOfTimeError:
            if stand_in is None:
                raise
            finished = False
        policy = max(filter(None, [solved and solved.policy, stand_in]), key=self._worth, default=None)
        if policy is None and simple is not None:
            raise SolverError("the solver found no deterministic policy, though there is one")
        if policy is None:
            self._require_none(self._problem)
            raise explained(self._problem.stated, self._furthest, "deterministic policy")
        value, evaluation = self._worth(policy), Evaluation(mdp, policy)
        noise = SOLVER_SLIP / 10 * self._problem.size(self._problem.objectives[0], value)
        notes = [Note.ONLY_DETERMINISTIC(place="time and state" if mdp.horizon else "state")]
        if solved is None or self._worth(solved.policy) < value - noise:
            notes.append(Note.ROUNDED_FROM_LP())
        is_trusted = mdp.horizon is not None or mdp.discount < _DOUBTFUL_DISCOUNT
        said = solved.solution.bound if solved is not None and is_trusted else None
        bound = randomised.bound
        if said is None or said < max(value, self._worth(simple or policy)) - noise:
            notes.append(Note.RANDOMISED_BOUND())
            noise = randomised.noise
        else:
            bound = said if bound is None else min(bound, said)
        finished = finished and (solved is None or solved.solution.finished)
        figures = self._problem.figures(self._problem.achieved(evaluation))
        return Answer(evaluation, value, bound, noise, tuple(notes), finished, figures, value=value)

    def _simple_policies(self, randomised: Answer) -> list[Policy]:
        """Those that keep the bounds, of the best for each bounded reward and the best at the LP's prices."""
        flow, bounds = self._flow, self._criterion.bounds
        prices: Any = randomised.details.get("shadow_price", {})
        charge = sum(price * flow.rewards[name] for name, price in prices.items())
        # At the prices themselves policies on both sides of a bound tie, and a little more favours the safe side.
        rewards = [flow.rewards[self._criterion.maximize] - (1 + SOLVER_SLIP) * charge]
        rewards += [bound.sign * flow.rewards[bound.name] for bound in bounds]
        policies = [self._policy(best_arcs(flow.network, reward).choice) for reward in rewards]
        return [policy for policy in policies if self._keeps(policy, bounds)]

    def _solve(self, objective: str, sign: float, bounds: Sequence[Bound]) -> _Solved | None:
        """A policy that is checked to keep the bounds; or None if the solver says that there is none."""
        network = self._flow.network
        program = self._flow.bounded_program(f"the best {self._criterion}", objective, bounds, True, sign)
        chosen = program.variables["d"]
        for cut in range(_MOST_CUTS):
            solution = self._settings.solver.solve(program, None, self._units(program, objective, bounds))
            if solution.status == "infeasible":
                return None
            choice = first_maximum(network.first_arc, solution.require_values()[chosen.span])
            if self._keeps(self._policy(choice), bounds):
                return _Solved(self._policy(choice), solution)
            # The solver's tolerances let this policy through. Rule it out, in the nodes that it comes to.
            used = network.sure(choice[network.visited(choice)])
            program.add_constraints(f"cut{cut}", (), "", "", {chosen: used[None, :]}, "<=", used.sum() - 1)
        raise SolverError("the solver's tolerances keep letting through policies that break a bound")

    def _units(self, program: Program, objective: str, bounds: Sequence[Bound]) -> Units:
        """Each row in the units of its bound, and the objective in those of a middling reward."""
        rows, costs = np.ones(program.rows), np.abs(self._flow.rewards[objective])
        for number, bound in enumerate(bounds, start=1):
            largest = np.abs(self._flow.rewards[bound.name]).max() or 1.0
            rows[program.constraints[f"bound{number}"].span] = np.clip(
                abs(bound.value), _LEAST_ROW_UNIT * largest, largest
            )
        return Units(np.ones(program.columns), rows, float(np.median(costs[costs > 0])) if costs.any() else 1.0)

    def _furthest(self, constraint: Constraint, others: tuple[Constraint, ...]) -> float:
        stated = self._problem.stated
        name = stated.name(constraint.blend)
        solved = self._solve(name, constraint.sign, [stated.bound(other) for other in others])
        if solved is None:
            self._require_none(self._problem.restated(constraint.blend, others))
            raise InfeasibleError("the others conflict")
        return constraint.sign * self._flow.mean(solved.policy, name)

    def _require_none(self, problem: PosedProblem) -> None:
        if not no_deterministic_policy(problem, self._settings.clock):
            raise NotFoundError(Note.NO_DETERMINISTIC_FOUND())

    def _policy(self, choice: Ints) -> Policy:
        return self._flow.policy(self._flow.network.sure(choice))

    def _worth(self, policy: Policy) -> float:
        return self._flow.mean(policy, self._criterion.maximize)

    def _keeps(self, policy: Policy, bounds: Sequence[Bound]) -> bool:
        """A deterministic policy can be held to its bounds far more closely than a solver's mixture."""
        flow = self._flow
        return all(
            bound.excess(flow.mean(policy, bound.name)) <= 10 * TIE * flow.size(policy, bound.name) for bound in bounds
        )
