"""The percentile over scenarios, by its MILP."""

import dataclasses
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import sparse

from ...formulations.criteria.uncertain.scenarios import ScenarioFlow, ScenarioPercentile
from ...formulations.flows import add_flow
from ...formulations.flows.cyclic import ending_network
from ...formulations.flows.unfolding import network_under, require_nonzeros
from ...formulations.program import Axis, Program
from ...models.evaluation import Evaluation
from ...models.evaluation.parameters.parameter_risk import scenario_values
from ...models.policies import Policy, policy_for
from ...models.process import MDP
from ...models.uncertainty import Scenarios
from ...support import Clock, Floats, InfeasibleError, Ints, OutOfTimeError, first_maximum
from ...support.tolerances import NEGLIGIBLE_FLOW
from ..answer import Answer, Settings
from ..backends import Solution, Solver, Start, Units
from ..backends.backend import TOO_WIDE, WIDEST_TRUSTED
from ..dp import best_arcs, best_mean
from .route import programs_of, route

_FIRST_TRIES = 20


@programs_of.register
def _(criterion: ScenarioPercentile, mdp: MDP, settings: Settings) -> list[Program]:
    return [_Model(criterion, mdp, settings.clock).program]


@route(ScenarioPercentile)
def by_milp(criterion: ScenarioPercentile, mdp: MDP, settings: Settings) -> Answer:
    model = _Model(criterion, mdp, settings.clock, centred=True)
    noise = 2e-6 * model.fine_unit + 1e-12 * abs(model.offset)
    floor = -np.inf if criterion.floor is None else criterion.floor
    tried = [model.plan.policy] + [model.policy(model.networks[k].sure(model.best[k].choice)) for k in model.likeliest]
    worth = cache(lambda policy: criterion.score(Evaluation(mdp, policy)))
    policy = simple = max(tried, key=worth)
    claim, bound, solution, notes = worth(simple), model.offset + model.ceiling, None, list[str]()
    try:
        start = model.start(simple) if settings.warm_start and claim >= floor else None
        solution = model.solve(settings.solver, start) if floor <= bound + noise else None
        if solution is None or (solution.status == "infeasible" and claim < floor):
            raise InfeasibleError(f"no {model.kind} policy has a value of at least {floor:g}")
        found = model.decode(solution.require_values(), settings.solver)
        if worth(found) >= claim or not settings.warm_start:
            policy, claim = found, solution.objective
        elif worth(found) < claim - noise:
            notes.append("the solver found no policy as good as its warm start, which is the one returned")
    except OutOfTimeError:
        if not settings.warm_start:
            raise
    finished, said = (False, None) if solution is None else (solution.finished, solution.bound)
    if said is not None and said < worth(simple) - noise:
        notes.append(f"the solver's bound, {said:.12g}, is wrong: some policy achieves {worth(simple):.12g}")
    elif said is not None and model.widest > WIDEST_TRUSTED * model.fine_unit:
        notes += [TOO_WIDE] * (bound - worth(policy) > noise)
    elif said is not None:
        bound = min(bound, said)
        if finished and bound - worth(policy) > noise:
            notes.append("the solver's tolerances, or a gap that it was allowed, keep it from closing the gap")
    by_scenario = dict(zip(map(str, model.known.labels), scenario_values(mdp, policy).tolist(), strict=True))
    details = {"formulation": f"the MILP for {model.known}, over {model.kind} policies", "scenario_value": by_scenario}
    return Answer(Evaluation(mdp, policy), claim, bound, noise, tuple(notes), finished, details=details)


class _Model:
    """The MILP for one model, and the best and worst that each scenario allows.

    A solver's tolerances are relative to the values, so a large part that all policies share would hide what they
    do not. If it is `centred`, returns are counted from the `offset`, the most that the percentile can be.
    """

    def __init__(self, criterion: ScenarioPercentile, mdp: MDP, clock: Clock, centred: bool = False) -> None:
        assert isinstance(mdp.uncertainty, Scenarios)
        self.criterion, self.mdp, self.known, self.plan = criterion, mdp, mdp.uncertainty, best_mean(mdp, clock)
        self.network = ending_network(self.plan, models := self.known.models(mdp), clock)
        require_nonzeros(float(len(models)) * (self.network.moves.nnz + len(self.network.pair)), np.inf)
        self.networks, self.best, self.worst = [], [], []
        for done, model in enumerate(models):
            clock.tick("bounding the scenarios", done / len(models))
            network = network_under(self.network, model)
            self.networks.append(network)
            self.best.append(best_arcs(network, network.reward))
            self.worst.append(best_arcs(network, -network.reward))
        self.offset = self._centre() if centred else 0.0
        lowest = -np.array([optimum.value for optimum in self.worst])
        self.ceiling = criterion.percentile(mdp, np.array([optimum.value for optimum in self.best]))
        best, worst = ([optimum.values for optimum in side] for side in (self.best, self.worst))
        flow = ScenarioFlow(
            self.plan, self.known, self.network, self.networks, best, worst, lowest, self.ceiling, self.offset
        )
        self.program, self.unit = criterion.program(flow), flow.unit
        sizes = np.abs(np.concatenate([network.reward for network in self.networks]))
        usual = float(np.median(sizes[sizes > 0])) if sizes.any() else np.inf
        self.widest = max(float(np.abs(own.values).max()) for own in self.best + self.worst)
        coarsest = max(abs(self.offset + self.ceiling), mdp.typical_reward)
        self.fine_unit = min(max(usual, self.widest / 30), coarsest)
        """The size of the returns that matter, which may be far less than the `widest` of all."""
        self.likeliest = np.argsort(-self.known.weights, kind="stable")[:_FIRST_TRIES].tolist()

    def _centre(self) -> float:
        """Count each node's returns from its best in the decisive scenario. Paying each change of that level takes
        the same amount off every policy's mean, in every scenario."""
        optima = np.array([optimum.value for optimum in self.best])
        level = self.best[int(np.abs(optima - self.criterion.percentile(self.mdp, optima)).argmin())].values
        offset, here = float(self.network.start @ level), level[self.network.node]
        for k, network in enumerate(self.networks):
            reward = network.reward + (network.moves @ level - here)
            self.networks[k] = dataclasses.replace(network, reward=reward * (np.abs(reward) > 1e-15 * np.abs(here)))
            for side, sign in ((self.best, -1), (self.worst, 1)):
                value, values = side[k].value + sign * offset, side[k].values + sign * level
                side[k] = dataclasses.replace(side[k], value=value, values=values)
        return offset

    @property
    def kind(self) -> str:
        return "randomised" if self.known.rewards_only else "deterministic"

    def policy(self, shares: Floats) -> Policy:
        return policy_for(self.mdp, self.network.rules(shares, self.plan))

    def solve(self, solver: Solver, start: Start | None) -> Solution:
        """Solve the MILP with returns in a unit of their own size, since a solver's tolerances are absolute."""
        program, unit = self.program, self.fine_unit
        columns, rows = np.ones(program.columns), np.ones(program.rows)
        columns[program.variables["y"].span] = unit
        if "V" in program.variables:
            columns[program.variables["V"].span] = rows[program.constraints["bellman"].span] = unit
        found = solver.solve(program, start, Units(columns, rows, unit))
        bound = None if found.bound is None else found.bound + self.offset
        return dataclasses.replace(found, objective=found.objective + self.offset, bound=bound)

    def start(self, policy: Policy) -> Start:
        """A warm start with only the binaries of a deterministic policy, which the solver completes."""
        values, blocks, network = scenario_values(self.mdp, policy), self.program.variables, self.network
        point = np.full(self.program.columns, np.nan)
        point[blocks["z"].span] = values >= self.criterion.percentile(self.mdp, values)
        if "d" in blocks:
            actions: Ints = np.stack([rules.choice for rules in policy.stages])
            taken = network.action == actions[network.time, network.state][network.node]
            point[blocks["d"].span] = network.sure(first_maximum(network.first_arc, 1.0 * taken))
        return Start(point=point)

    def decode(self, values: Floats, solver: Solver) -> Policy:
        blocks, network = self.program.variables, self.network
        if "d" in blocks:
            return self.policy(network.sure(first_maximum(network.first_arc, values[blocks["d"].span])))
        # A binary within its tolerance of 1 still loosens its row. The LP for the chosen scenarios does not.
        chosen = [own for own, z in zip(self.networks, values[blocks["z"].span], strict=True) if z > 0.5]
        program = Program("the best policy for the chosen scenarios")
        x, y = add_flow(program, self.mdp, network), program.add_variables("y", (), "", lower=-np.inf)
        rewards = sparse.vstack([sparse.csr_array(own.reward[None, :] / self.unit) for own in chosen])
        rows = (Axis.of("scenario", np.arange(len(chosen))),)
        program.add_constraints("reach", rows, "", "", {y: np.ones((len(chosen), 1)), x: -rewards}, "<=", 0)
        flow = values[blocks["x"].span]
        with suppress(OutOfTimeError):
            flow = solver.solve(program.maximize("y", {y: 1})).require_values()[x.span]
        return self.policy(network.shares(flow, best_arcs(network, network.reward).choice, NEGLIGIBLE_FLOW))
