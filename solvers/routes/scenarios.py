"""The percentile over scenarios, by its MILP.

It is not on the engine, since the percentile is over several models, and the engine prices a policy in one.
"""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from ...formulations.criteria.uncertain.scenarios import ScenarioFlow, ScenarioPercentile
from ...formulations.flows import Network, add_flow
from ...formulations.flows.cyclic import ending_network
from ...formulations.flows.unfolding import network_under, require_nonzeros
from ...formulations.program import Axis, Program
from ...models.evaluation import Evaluation
from ...models.evaluation.parameters.parameter_risk import scenario_values
from ...models.policies import Policy, policy_for
from ...models.process import MDP
from ...models.uncertainty import Scenarios
from ...support import Clock, Floats, InfeasibleError, Ints, OutOfTimeError, first_maximum
from ...support.errors import NotFoundError
from ...support.tolerances import NEGLIGIBLE_FLOW, TIE
from ..answer import Answer, Settings
from ..backends import Solution, Solver, Start, Units
from ..backends.backend import WIDEST_TRUSTED
from ..dp import best_arcs, best_mean
from ..notes import Note
from .route import programs_of, route

_LOG = logging.getLogger(__name__)
_FIRST_TRIES = 20  # of the likeliest scenarios, whose best policies are tried before the MILP
_MILP_NOISE = 2e-6  # of the unit of returns: twice what a MILP solver may break a row by
_CANCELLED = 1e-15  # of a node's level: a centred reward that is no larger is only the rounding of that level
_MOST_UNITS = 30  # in the widest return, unless the unit would then exceed the answer; well within WIDEST_TRUSTED


@programs_of.register
def _(criterion: ScenarioPercentile, mdp: MDP, settings: Settings) -> list[Program]:
    return [_Model(criterion, mdp, settings.clock).program]


@route(ScenarioPercentile)
def by_milp(criterion: ScenarioPercentile, mdp: MDP, settings: Settings) -> Answer:
    """It raises InfeasibleError only where our own bound is below the floor, and else NotFoundError."""
    model = _Model(criterion, mdp, settings.clock, centred=True)
    floor = -np.inf if criterion.floor is None else criterion.floor
    if floor > model.bound + model.noise:
        raise InfeasibleError(f"no {model.kind} policy has a value of at least {floor:g}")

    @cache
    def worth(policy: Policy) -> float:
        return criterion.score(Evaluation(mdp, policy))

    first_policy = max(model.first_policies(), key=worth)
    first_value = worth(first_policy)
    answer = Answer(Evaluation(mdp, first_policy), first_value, model.bound, model.noise, finished=False)
    solution = None
    _LOG.info("solving the MILP for %s, over %s policies", model.scenarios, model.kind)
    try:
        start = model.start(first_policy) if settings.warm_start and first_value >= floor else None
        solution = model.solve(settings.solver, start)
        if solution.status == "infeasible" and first_value < floor:
            # The solver's verdict rests on its tolerances, and comes with nothing that can be checked.
            raise NotFoundError(Note.FLOOR_NOT_REACHED(kind=model.kind, floor=floor))
        found = model.decode(solution.require_values(), settings.solver)
        if worth(found) >= first_value or not settings.warm_start:
            answer = replace(answer, evaluation=Evaluation(mdp, found), claim=solution.objective)
        elif worth(found) < first_value - model.noise:
            _LOG.info("keeping the warm start, since the solver's policy is worse")
            answer = answer.noting(Note.WARM_START_KEPT())
    except OutOfTimeError:
        if not settings.warm_start:
            raise
        _LOG.info("keeping the best of the first policies, since time ran out before the solver gave one")

    policy = answer.evaluation.policy
    if solution is not None:
        answer = replace(answer, finished=solution.finished)
        if solution.bound is not None:
            answer = _with_solver_bound(answer, model, solution.bound, worth(policy), first_value)
    return replace(answer, details=model.details(policy))


def _with_solver_bound(
    answer: Answer, model: "_Model", solver_bound: float, value: float, first_value: float
) -> Answer:
    """The solver's bound tightens ours, unless a known policy refutes it or the returns are too wide to trust it."""
    if solver_bound < first_value - model.noise:
        _LOG.info("keeping our own bound, since a policy beats the solver's")
        return answer.noting(Note.SOLVER_BOUND_WRONG(bound=solver_bound, value=first_value))
    if model.widest > WIDEST_TRUSTED * model.fine_unit:
        _LOG.info("keeping our own bound, since the returns are too far apart in size to trust the solver's")
        if model.bound - value > model.noise:
            return answer.noting(Note.TOO_WIDE())
        return answer
    bound = min(model.bound, solver_bound)
    if answer.finished and bound - value > model.noise:
        answer = answer.noting(Note.GAP_LEFT_OPEN())
    return replace(answer, bound=bound)


class _Model:
    """The MILP for one model, and the best and worst that each scenario allows.

    A solver's tolerances are relative to the values, so a large part that all policies share would hide what they
    do not. If it is `centred`, returns are counted from the `offset`, the most that the percentile can be.

    Attributes:
        best, worst: For each scenario, the optimum of its rewards, and that of their negatives.
        bound: A value that no policy exceeds, which is proved without the MILP.
        widest: The size of the largest return from any node, in any scenario.
        fine_unit: The size of the returns that matter, which may be far less.
        noise: Values this close are the same to a solver.
    """

    def __init__(self, criterion: ScenarioPercentile, mdp: MDP, clock: Clock, centred: bool = False) -> None:
        assert isinstance(mdp.uncertainty, Scenarios)
        self.criterion = criterion
        self.mdp = mdp
        self.scenarios = mdp.uncertainty
        self.plan = best_mean(mdp, clock)
        models = self.scenarios.models(mdp)
        self.network = ending_network(self.plan, models, clock)
        require_nonzeros(float(len(models)) * (self.network.moves.nnz + len(self.network.pair)), np.inf)
        self.networks: list[Network] = []
        self.best = []
        self.worst = []
        for done, model in enumerate(models):
            clock.tick("bounding the scenarios", done / len(models))
            network = network_under(self.network, model)
            self.networks.append(network)
            self.best.append(best_arcs(network, network.reward))
            self.worst.append(best_arcs(network, -network.reward))
        self.offset = self._centre() if centred else 0.0

        # In each scenario a policy gets at most that scenario's optimum, and a percentile is monotone. So no policy
        # exceeds the percentile of the optima.
        ceiling = criterion.percentile(mdp, self._optima())
        self.bound = self.offset + ceiling
        flow = ScenarioFlow(
            self.plan,
            self.scenarios,
            self.network,
            self.networks,
            best=[optimum.values for optimum in self.best],
            worst=[optimum.values for optimum in self.worst],
            lowest=-np.array([optimum.value for optimum in self.worst]),
            ceiling=ceiling,
            offset=self.offset,
        )
        self.program = criterion.program(flow)
        self.unit = flow.unit
        self.widest = max(float(np.abs(optimum.values).max()) for optimum in self.best + self.worst)
        self.fine_unit = self._fine_unit()
        self.noise = _MILP_NOISE * self.fine_unit + TIE * abs(self.offset)

    def _optima(self) -> Floats:
        return np.array([optimum.value for optimum in self.best])

    def _centre(self) -> float:
        """Count each node's returns from its best in the decisive scenario, and give what that takes off the start."""
        optima = self._optima()
        decisive = int(np.abs(optima - self.criterion.percentile(self.mdp, optima)).argmin())
        level = self.best[decisive].values
        offset = float(self.network.start @ level)
        level_before = level[self.network.node]
        for scenario, network in enumerate(self.networks):
            # Each arc also pays its change of level. Along any run those changes add up to minus the level of the
            # start, so every policy's mean loses the same amount, in every scenario.
            reward = network.reward + (network.moves @ level - level_before)
            is_real = np.abs(reward) > _CANCELLED * np.abs(level_before)
            self.networks[scenario] = replace(network, reward=reward * is_real)
            best, worst = self.best[scenario], self.worst[scenario]
            self.best[scenario] = replace(best, value=best.value - offset, values=best.values - level)
            self.worst[scenario] = replace(worst, value=worst.value + offset, values=worst.values + level)
        return offset

    def _fine_unit(self) -> float:
        sizes = np.abs(np.concatenate([network.reward for network in self.networks]))
        usual_reward = float(np.median(sizes[sizes > 0])) if sizes.any() else np.inf
        coarsest = max(abs(self.bound), self.mdp.typical_reward)
        return min(max(usual_reward, self.widest / _MOST_UNITS), coarsest)

    @property
    def kind(self) -> str:
        """The policies that the MILP ranges over."""
        return "randomised" if self.scenarios.rewards_only else "deterministic"

    def first_policies(self) -> list[Policy]:
        """The best for the average model, and the best for each of the likeliest scenarios."""
        policies = [self.plan.policy]
        for scenario in np.argsort(-self.scenarios.weights, kind="stable")[:_FIRST_TRIES].tolist():
            shares = self.networks[scenario].sure(self.best[scenario].choice)
            policies.append(self._policy(shares))
        return policies

    def start(self, policy: Policy) -> Start:
        """A warm start with only the binaries of a deterministic policy, which the solver completes."""
        blocks, network = self.program.variables, self.network
        values = scenario_values(self.mdp, policy)
        point = np.full(self.program.columns, np.nan)
        point[blocks["z"].span] = values >= self.criterion.percentile(self.mdp, values)
        if "d" in blocks:
            actions: Ints = np.stack([rules.choice for rules in policy.stages])
            is_taken = network.action == actions[network.time, network.state][network.node]
            point[blocks["d"].span] = network.sure(first_maximum(network.first_arc, is_taken.astype(float)))
        return Start(point=point)

    def solve(self, solver: Solver, start: Start | None) -> Solution:
        """Solve the MILP with returns in a unit of their own size, since a solver's tolerances are absolute."""
        program, unit = self.program, self.fine_unit
        columns = np.ones(program.columns)
        rows = np.ones(program.rows)
        columns[program.variables["y"].span] = unit
        if "V" in program.variables:
            columns[program.variables["V"].span] = unit
            rows[program.constraints["bellman"].span] = unit
        centred = solver.solve(program, start, Units(columns, rows, unit))
        bound = None if centred.bound is None else centred.bound + self.offset
        return replace(centred, objective=centred.objective + self.offset, bound=bound)

    def decode(self, values: Floats, solver: Solver) -> Policy:
        blocks, network = self.program.variables, self.network
        if "d" in blocks:
            chosen_arcs = first_maximum(network.first_arc, values[blocks["d"].span])
            return self._policy(network.sure(chosen_arcs))
        # A binary within its tolerance of 1 still loosens its row. The LP for the chosen scenarios does not.
        (chosen,) = np.nonzero(values[blocks["z"].span] > 0.5)
        try:
            flow = self._best_flow([self.networks[scenario] for scenario in chosen], solver)
        except OutOfTimeError:
            _LOG.info("keeping the MILP's flow, since time ran out before the LP for its scenarios was solved")
            flow = values[blocks["x"].span]
        otherwise = best_arcs(network, network.reward).choice
        return self._policy(network.shares(flow, otherwise, NEGLIGIBLE_FLOW))

    def details(self, policy: Policy) -> dict[str, object]:
        values = scenario_values(self.mdp, policy).tolist()
        return {
            "formulation": f"the MILP for {self.scenarios}, over {self.kind} policies",
            "scenario_value": dict(zip(map(str, self.scenarios.labels), values, strict=True)),
        }

    def _best_flow(self, chosen: list[Network], solver: Solver) -> Floats:
        """The flow whose least return in these scenarios is greatest."""
        program = Program("the best policy for the chosen scenarios")
        flow = add_flow(program, self.mdp, self.network)
        least = program.add_variables("y", (), "", lower=-np.inf)
        rewards = sparse.vstack([sparse.csr_array(network.reward[None, :] / self.unit) for network in chosen])
        rows = (Axis.of("scenario", np.arange(len(chosen))),)
        program.add_constraints("reach", rows, "", "", {least: np.ones((len(chosen), 1)), flow: -rewards}, "<=", 0)
        solution = solver.solve(program.maximize("y", {least: 1}))
        return solution.require_values()[flow.span]

    def _policy(self, shares: Floats) -> Policy:
        return policy_for(self.mdp, self.network.rules(shares, self.plan))
