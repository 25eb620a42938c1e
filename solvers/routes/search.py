"""The general search: any objectives and limits, on grids that are as fine as they need to be."""

import logging
import math
from collections import defaultdict
from dataclasses import replace

from ...formulations.measures.posed import Achieved, PosedProblem
from ...models.evaluation.following.means import return_spread
from ...models.evaluation.scoring.facts import Evaluation
from ...models.policies.policy import Policy
from ...support.errors import InfeasibleError, NotFoundError, TooLargeError
from ...support.limits import OutOfTimeError
from ...support.tolerances import KEPT, OPTIMAL
from ..answer import Answer, Optimum, Settings
from ..backends.backend import SolverError
from ..dp.pricing.pricer import Pricer
from ..notes import Note
from ..searches.accuracy import GridAnswer, Request, exact_cut
from ..searches.branching import Best, Hint
from ..searches.certificates import proves_infeasible
from ..searches.choosing import master_for
from ..searches.masters import Master
from ..searches.priorities import Priorities, Stage
from ..searches.refinement import GridSolver, refine
from ..searches.slack import mean_not_improved
from ..searches.wealth_flow import PROGRAM_COARSENESS
from ..searches.witnesses import Witnesses

_LOG = logging.getLogger(__name__)
# A search takes dozens of passes, or of LPs, on each grid. So unless a tolerance asks for more, its grids are no finer
# than these shares of the range of the return.
_FINEST_BY_DP = 1e-4
_FINEST_BY_LAYERS = 4e-3
_FINEST_BY_PROGRAMS = 1e-2
_STEP_GAP = 0.01  # of a step of the grid: how close to its optimum a slow search on rounded rewards comes
_MEAN_GAP = 1e-6  # of a typical reward: how close to the best mean a tie-break comes
_SLOW_MEAN_GAP = 0.1


class GeneralSearch:
    def __init__(self, problem: PosedProblem, settings: Settings, witnesses: Witnesses) -> None:
        self._problem, self._settings, self._witnesses = problem, settings, witnesses
        self._found_by: dict[Policy, Priorities] = {}
        self._hint: Hint | None = None

    def answer(self) -> Answer:
        """It raises InfeasibleError only on a checked certificate, and else NotFoundError."""
        problem = self._problem
        if problem.risky:
            solver = GridSolver(self._on_grid, self._bound, fineness=_FINEST_BY_DP)
            if problem.mdp.indefinite:
                solver = replace(solver, coarseness=10 * _FINEST_BY_LAYERS, fineness=_FINEST_BY_LAYERS)
            if self._settings.by_programs:
                solver = replace(solver, coarseness=PROGRAM_COARSENESS, fineness=_FINEST_BY_PROGRAMS)
            answer = refine(problem.mdp, "blend", solver, self._settings)
        else:
            found = self._on_grid(None)
            bound = None if found.bound == math.inf else found.bound
            evaluation = Evaluation(problem.mdp, found.policy())
            answer = Answer(evaluation, found.claim, bound, found.noise, found.notes, found.finished)
        priorities = self._found_by.get(answer.evaluation.policy)
        if priorities is None:  # it is a witness
            return self._measured(replace(answer, is_guarantee=True), [])
        stages = _with_a_policy(priorities.stages)
        answer = replace(answer, finished=answer.finished and priorities.stages[-1].finished)
        answer = self._with_ties_broken(answer, priorities)
        if priorities.master.pricer.narrowed is not None:
            answer = self._within(priorities.master.pricer.narrowed, answer)
        return self._measured(answer, stages)

    def _first(self, request: Request | None) -> tuple[Priorities, Stage]:
        priorities = Priorities(self._problem, master_for(self._problem, request, self._settings))
        gap = self._gap(request, priorities.master.pricer)
        objective = self._problem.objectives[0]
        if not priorities.master.pricer.shifts_goals:
            return priorities, priorities.advance(objective, gap)
        # Passes over the lattice are dear. So each search starts where the last one ended. And where only a policy is
        # wanted, a weight on the mean that costs no more than the gap stands in for a search of its own.
        tie_break = self._problem.tie_break
        is_for_policy = request is not None and request.discretised.grid.rounding == "down"
        if is_for_policy and gap and tie_break is not None and len(self._problem.objectives) == 1:
            objective += gap / return_spread(self._problem.mdp) * tie_break
        first = priorities.advance(objective, gap, self._hint)
        self._hint = first.search.hint()
        return priorities, first

    def _gap(self, request: Request | None, pricer: Pricer) -> float:
        """How close to its optimum the search on one grid must come."""
        if request is None or not _is_rounded(request):
            return 0.0
        if self._settings.tolerance:
            return self._settings.tolerance / 8
        # A step of the grid moves the objective by about this, and the two grids are many steps apart.
        weights = [abs(weight) for term, weight in self._problem.objectives[0].terms if term.has_cutoff]
        return _STEP_GAP * float(request.discretised.grid.step) * sum(weights) if pricer.is_slow else 0.0

    def _bound(self, request: Request) -> float:
        """On a grid that rounds up, so that whatever is ruled out there is ruled out for the true rewards."""
        _, first = self._first(request)
        if not first.finished:
            raise OutOfTimeError
        _refuse_if_empty(first)
        return first.search.bound

    def _on_grid(self, request: Request | None) -> GridAnswer:
        priorities, first = self._first(request)
        search, bound = first.search, first.search.bound
        if not first.finished and priorities.master.pricer.shifts_goals:
            search.unmix()  # on the lattice, to mix policies that are far apart would take long after the time is up
        best = search.best
        if not _is_rounded(request):
            _refuse_if_empty(first)
        if best is None and priorities.master.fell_short:
            raise SolverError(Note.FELL_SHORT())
        claim = -math.inf if best is None else self._first_value(first)
        witness = self._witnesses.best(thorough=best is None) if best is None or _is_rounded(request) else None
        if witness is not None and (best is None or witness.value > claim + search.noise):
            _LOG.info("a simple policy does better than any that the search found on this grid")
            noise = max(search.noise, OPTIMAL * abs(witness.value))
            return GridAnswer(lambda: witness.policy, witness.value, bound, (), first.finished, noise=noise)

        def policy() -> Policy:
            found = priorities.master.pricer.policy(required(_with_a_policy(priorities.complete())[-1]).mixture)
            self._found_by[found] = priorities
            return found

        fell_short = priorities.master.fell_short
        found = GridAnswer(policy, self._first_value(first), bound, (), first.finished, fell_short, search.noise)
        return replace(found, cut=exact_cut(min(self._problem.tails, default=1.0)))

    def _first_value(self, stage: Stage) -> float:
        """What the best mixture of a stage achieves on the first objective, as it was asked."""
        achieved = stage.search.relaxation.achieved(required(stage).outcome)
        return self._problem.value(self._problem.objectives[0], achieved)

    def _within(self, narrowed: Pricer, answer: Answer) -> Answer:
        """The policy only comes near its mixture. The best over fewer policies may achieve the optimum, or beat it."""
        problem, policies = self._problem, [answer.evaluation.policy]
        best = Priorities(problem, Master(narrowed)).advance(problem.objectives[0]).search.best
        if best is not None:
            policies.append(narrowed.policy(best.mixture))
            if narrowed.narrowed is None and best.value >= answer.claim - answer.noise:
                return replace(answer, evaluation=Evaluation(problem.mdp, policies[-1]))

        def worth(evaluation: Evaluation) -> float:
            achieved = problem.achieved(evaluation)
            return -math.inf if problem.broken(achieved) else problem.value(problem.objectives[0], achieved)

        evaluation = max((Evaluation(problem.mdp, policy) for policy in policies), key=worth)
        answer = replace(answer, evaluation=evaluation, claim=worth(evaluation), has_open_question=True)
        return answer.noting(Note.SPLITS_TIME())

    def _with_ties_broken(self, answer: Answer, priorities: Priorities) -> Answer:
        problem = self._problem
        if problem.tie_break is None or not priorities.can_go_on or not answer.finished:
            return answer
        if priorities.stages[0].objective != problem.objectives[0]:  # the mean had a weight in it already
            return answer
        try:
            share = _SLOW_MEAN_GAP if priorities.master.pricer.is_slow else _MEAN_GAP
            stage = priorities.advance(problem.tie_break, share * problem.mdp.typical_reward)
            if stage.search.best is None or not stage.finished:
                raise OutOfTimeError
            policy = priorities.master.pricer.policy(stage.search.best.mixture)
            evaluation = Evaluation(problem.mdp, policy, neglect=answer.evaluation.neglect)
        except (OutOfTimeError, TooLargeError) as error:
            return answer.noting(mean_not_improved(error))
        old, new = problem.achieved(answer.evaluation), problem.achieved(evaluation)
        is_as_good = all(
            problem.value(objective, new) >= problem.value(objective, old) - stage.search.noise / 4
            for objective, stage in zip(problem.objectives, priorities.stages, strict=False)
        )
        return replace(answer, evaluation=evaluation) if is_as_good and not problem.broken(new) else answer

    def _measured(self, answer: Answer, stages: list[Stage]) -> Answer:
        """The answer with what its policy really achieves, and with what is proved of the later objectives."""
        problem = self._problem
        if stages:
            answer = replace(answer, details=self._details(required(stages[0])))
        achieved = problem.achieved(answer.evaluation)
        if broken := problem.broken(achieved):
            _LOG.info("the policy that was found breaks %s", broken[0])
            witness = self._witnesses.best(thorough=True) if stages else None
            if witness is None:
                raise NotFoundError(Note.SPLITS_TIME() if problem.per_step else Note.NOTHING_FOUND())
            return self._measured(
                replace(answer, evaluation=Evaluation(problem.mdp, witness.policy), claim=witness.value), []
            )
        value = problem.value(problem.objectives[0], achieved)
        answer = replace(answer, values=problem.figures(achieved), value=value, slack=problem.stated.slack_of(0))
        if stages:
            optima = tuple(Optimum(required(stage).value, stage.search.bound, stage.search.noise) for stage in stages)
            answer = replace(answer, optima=optima)
            if len(stages) > 1:
                answer = replace(answer, claim=self._first_value(stages[-1]))
        if len(problem.objectives) == 1:
            return answer
        if problem.per_step and self._falls_short(achieved, stages):
            answer = replace(answer, claim=value, has_open_question=True)
            return answer if Note.SPLITS_TIME() in answer.notes else answer.noting(Note.SPLITS_TIME())
        return self._with_later_objectives(answer, stages)

    def _falls_short(self, achieved: Achieved, stages: list[Stage]) -> bool:
        """Whether the policy misses a later optimum, as a stationary one may where the mixture splits its time."""
        problem = self._problem
        for position, stage in enumerate(stages[1:], start=1):
            optimum = required(stage).value
            room = problem.stated.slack_of(position) + KEPT * problem.size(stage.objective, optimum)
            if problem.value(stage.objective, achieved) < optimum - room - stage.search.noise:
                return True
        return False

    def _with_later_objectives(self, answer: Answer, stages: list[Stage]) -> Answer:
        grid = answer.evaluation.policy.grid
        is_exact = bool(stages) and (grid is None or grid.exact)
        if is_exact and len(stages) == len(self._problem.objectives) and all(stage.is_closed for stage in stages[1:]):
            return answer
        answer = replace(answer, has_open_question=True)
        if not answer.finished:
            return answer
        return answer.noting(Note.LATER_UNPROVED() if is_exact or not stages else Note.LATER_ROUNDED())

    def _details(self, first: Best) -> dict[str, object]:
        """By each constraint's left side: the rate at which the first objective's optimum changes with its limit."""
        problem, prices = self._problem, defaultdict[str, float](float)
        for stated, floor, price in zip(problem.stated.constraints, problem.constraints, first.prices, strict=True):
            term = floor.blend.only
            if term is not None and not term.has_cutoff and problem.as_chance(floor) is not None:
                price /= floor.blend.weight(term)  # its row is that of the chance itself
            prices[problem.stated.name(stated.blend)] += stated.sign * price
        return {"shadow_price": dict(prices)} if prices else {}


def required(stage: Stage) -> Best:
    """The best mixture; or the error that says why there is none."""
    if stage.search.best is not None:
        return stage.search.best
    raise NotFoundError(Note.NOTHING_FOUND()) if stage.finished else OutOfTimeError


def _with_a_policy(stages: list[Stage]) -> list[Stage]:
    return [stage for stage in stages if stage.search.best is not None]


def _refuse_if_empty(stage: Stage) -> None:
    if not stage.is_empty:
        return
    if not proves_infeasible(stage.search.relaxation, stage.search.refutations):
        _LOG.warning("the search ruled out every policy, but its certificate does not hold")
        raise NotFoundError(Note.NOTHING_FOUND())
    _LOG.info("the search ruled out every policy, and its certificate holds")
    raise InfeasibleError("no policy keeps the limits")


def _is_rounded(request: Request | None) -> bool:
    return request is not None and not request.discretised.grid.exact
