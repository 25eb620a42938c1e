"""The programs of a `Problem`."""

from collections.abc import Sequence

from ...formulations.criteria.problem import Problem
from ...formulations.flows.wealth_flow import flow_program
from ...formulations.measures.blends import Constraint
from ...formulations.measures.posed import PosedProblem
from ...formulations.measures.writing import ProblemWriter
from ...formulations.program.program import Program
from ...models.process.mdp import MDP
from ...support.errors import InputError
from ..answer import Settings
from ..dp.pricing.by_network import NetworkPricer
from ..notes import Note
from ..searches.accuracy import Request, on_one_grid, rounding_notes
from ..searches.choosing import flow_pricer, master_for
from ..searches.priorities import Priorities, Stage
from .route import programs_of


@programs_of.register
def _(criterion: Problem, mdp: MDP, settings: Settings) -> list[Program]:
    problem = criterion.pose(mdp).without_tie_break()

    def build(request: Request | None) -> list[Program]:
        programs = (
            _masters(problem, request, settings) if criterion.form == "master" else _flows(problem, request, settings)
        )
        for program in programs:
            program.notes += [] if request is None else rounding_notes(request.discretised)
            program.notes += [Note.NEGATED(reward=problem.mdp.own_reward)] if problem.negated else []
        return programs

    return on_one_grid(problem.mdp, settings.tolerance, settings.clock, build) if problem.risky else build(None)


def solved_stages(priorities: Priorities) -> list[Stage]:
    """The search for each objective, on which the programs of those after it rest."""
    stages = priorities.complete()
    if not priorities.can_go_on:
        raise InputError("no policy was found that keeps the constraints, so there is no such program")
    return stages


def _masters(problem: PosedProblem, request: Request | None, settings: Settings) -> list[Program]:
    master = master_for(problem, request, settings)
    goals = [stage.search.last_goal for stage in solved_stages(Priorities(problem, master))]
    return [master.program(goal) for goal in goals if goal is not None]


def _flows(problem: PosedProblem, request: Request | None, settings: Settings) -> list[Program]:
    pricer = flow_pricer(problem, request, settings)
    if len(problem.objectives) == 1:
        return [_written(problem, pricer, f"the best {problem}", 0, problem.constraints)]
    stages = solved_stages(Priorities(problem, master_for(problem, request, settings)))
    return [
        _written(problem, pricer, f"stage {number + 1} of {len(stages)}: the best {asked}", number, stage.loosened)
        for number, (stage, asked) in enumerate(zip(stages, problem.stated.objectives, strict=True))
    ]


def _written(
    problem: PosedProblem, pricer: NetworkPricer, title: str, stage: int, constraints: Sequence[Constraint]
) -> Program:
    program = flow_program(title, pricer.plan, pricer.network, pricer.flow)
    return ProblemWriter(problem, program, pricer.flow, pricer.arc_means).write(problem.objectives[stage], constraints)
