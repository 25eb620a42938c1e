"""The programs of `Lexicographic`, and its answer, whose value is that of its last objective."""

from dataclasses import replace

from ...formulations.criteria import Lexicographic
from ...formulations.flows import Bound, MeanFlow
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...models.process.transformations import with_reward
from ..answer import Answer, Settings
from ..dp.mean import best_mean
from ..searches.choosing import flow_pricer
from ..searches.masters import Master
from ..searches.priorities import Priorities
from .engine import solve_problem
from .problem import solved_stages
from .route import programs_of, route


@programs_of.register
def _(criterion: Lexicographic, mdp: MDP, settings: Settings) -> list[Program]:
    problem, names = criterion.pose(mdp), criterion.objectives
    pricer = flow_pricer(problem, None, settings)
    plan = best_mean(with_reward(mdp, names[-1]), settings.clock)
    flow = MeanFlow(mdp, plan, [(name, 1.0) for name in names], settings.clock)
    programs = []
    for number, stage in enumerate(solved_stages(Priorities(problem, Master(pricer)))):
        if stage.search.relaxation.held:
            best_so_far, _ = pricer.restricted(stage.search.relaxation.held)
            flow.network = flow.network.within(best_so_far.open)
        kept = [Bound(name, ">=", floor.limit) for name, floor in zip(names, stage.loosened, strict=False)]
        programs.append(criterion.program(flow, number, kept))
    return programs


@route(Lexicographic)
@route(Lexicographic, "dp")
def solve_lexicographic(criterion: Lexicographic, mdp: MDP, settings: Settings) -> Answer:
    """Without slack, dp's is FLMDP (Li and Sun, Algorithm 1): each objective chooses among the best actions so far."""
    names, answer = criterion.objectives, solve_problem(criterion.pose(mdp), settings)
    assert answer.values is not None
    if len(names) == 1:
        return replace(answer, details={"stage_optimum": answer.values})
    evaluation = Evaluation(with_reward(mdp, names[-1]), replace(answer.evaluation.policy, reward=names[-1]))
    value = answer.values[names[-1]]
    optima = {name: optimum.value for name, optimum in zip(names, answer.optima, strict=False)}
    is_first_open = answer.bound is None or answer.bound - answer.values[names[0]] > answer.slack + answer.noise
    answer = replace(answer, evaluation=evaluation, value=value, slack=0.0, details={"stage_optimum": optima})
    answer = replace(answer, has_open_question=answer.has_open_question or is_first_open)
    if len(answer.optima) < len(names):
        return replace(answer, claim=value, bound=None)
    last = answer.optima[-1]
    return replace(answer, claim=last.value, bound=last.bound if last.bound < float("inf") else None, noise=last.noise)
