"""The best mean alone, and the program of `Expected`."""

import math

from ...formulations.criteria import Expected
from ...formulations.flows.cyclic import mean_network
from ...formulations.measures import Mean
from ...formulations.measures.posed import PosedProblem
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.evaluation.chains.elimination import LARGEST
from ...models.policies import MeanPlan, Policy, policy_for
from ...models.process import MDP
from ...support import InputError, TooLargeError, rounded_up
from ...support.tolerances import LP_NOISE, MARGIN, OPTIMAL
from ..answer import Answer, Settings
from ..backends import Start
from ..dp import UNPROVED, best_mean
from ..notes import Note
from .one_pass import one_pass
from .route import programs_of

_SMALL_AMOUNT = 1e-3  # of a typical reward: the size of a mean that is next to 0


@programs_of.register
def _(criterion: Expected, mdp: MDP, settings: Settings) -> list[Program]:
    plan = best_mean(mdp, settings.clock)
    if math.isinf(plan.value):
        raise InputError(f"the best {criterion} is {plan.value}, so there is no program for it")
    return [criterion.program(plan, mean_network(plan, (), settings.clock))]


@one_pass(Mean)
def best_expectation(measure: Mean, problem: PosedProblem, settings: Settings) -> Answer:
    plan = best_mean(problem.mdp, settings.clock)
    if not settings.by_programs or math.isinf(plan.value):
        return _answer(plan, plan.policy, plan.value)
    network = mean_network(plan, (), settings.clock)
    planned = network.planned(plan)
    start = Start(basic=network.sure(planned) > 0) if settings.warm_start else None
    solution = settings.solver.solve(Expected().program(plan, network), start)
    choice = network.busiest(solution.require_values(), planned)
    return _answer(plan, policy_for(plan.mdp, network.rules(network.sure(choice), plan)), solution.objective)


def _answer(plan: MeanPlan, policy: Policy, claim: float) -> Answer:
    mdp, evaluation = plan.mdp, Evaluation(plan.mdp, policy, guess=plan.values[0])
    if math.isinf(plan.value):
        return Answer(evaluation, claim, plan.value, notes=(Note.SEE_AVERAGE(),))
    size = max(abs(plan.value), _SMALL_AMOUNT * mdp.typical_reward)
    if size >= LARGEST / 2:
        raise TooLargeError(f"the best expected total is finite, but its size is beyond {LARGEST:g}")
    noise, unseen, cancelled = OPTIMAL / 10 * size, plan.excess, MARGIN / 4 * plan.size
    if unseen < 2 * LP_NOISE * size and cancelled < OPTIMAL / 10 * max(size, mdp.typical_reward):
        return Answer(evaluation, claim, plan.value, max(noise, unseen, cancelled))
    if math.isinf(unseen):
        return Answer(evaluation, claim, None, noise, (UNPROVED,))
    cause = "at this discount and size" if unseen > cancelled else "where such large gains and losses cancel"
    note = Note.ROUNDED_MEAN(cause=cause, error=rounded_up(unseen + cancelled))
    return Answer(evaluation, claim, plan.value + unseen + cancelled, noise, (note,))
