"""The way back: from an outside solver's solution of an exported program to a checked result."""

import logging
from collections.abc import Callable
from dataclasses import replace

from ..formulations.criteria import Criterion
from ..formulations.measures.blends import Blend
from ..models.evaluation import Evaluation
from ..models.process import MDP
from ..models.process.transformations import with_reward
from ..support import Clock, InputError, TooLargeError
from ..support.tolerances import LP_NOISE
from .adoption import adopted
from .checks import check_problem, check_types
from .export.points import point_of
from .export.solutions import Given
from .formulation import formulate
from .notes import Note
from .result import Result

_LOG = logging.getLogger(__name__)
_NOISE = 1e-6  # of a value: what a solver's tolerances, or a file's digits, may leave
_BROKEN = 1e-4  # of a limit: more than a file's few digits can explain


class OutsideSolution:
    """A solution that has been checked against the program. Nothing that its solver says of optimality is used."""

    def __init__(self, mdp: MDP, criterion: Criterion | Blend, given: Given, tolerance: float | None) -> None:
        self._started = Clock.now()
        self._asked = check_types(mdp, criterion)
        self._mdp, self._criterion = check_problem(mdp, criterion, tolerance)
        self._program = formulate(mdp, criterion, tolerance=tolerance)
        self._point = point_of(self._program, given)
        self._policy = self._program.policy(self._point.values)

    def result(self, solve: Callable[[], Result]) -> Result:
        """The policy's own value, beside the bound that `solve` proves."""
        try:
            solved_here = solve()
        except TooLargeError as error:
            _LOG.info("the outside solution gets no bound, since the problem is too large to solve here")
            solved_here = Result("limit", "", 0.0, (str(error),), self._asked, self._mdp)
        evaluation = self._evaluation(solved_here)
        result = adopted(solved_here, self._criterion, evaluation, _NOISE)
        notes = [*self._program.notes, *self._check_limits(evaluation)]

        bound = result.rank(result.bound)
        value = result.rank(result.value) or 0.0
        if bound is not None and value > bound:
            # A bound that a policy beats says nothing of that policy, as when it gains by breaking a limit slightly.
            _LOG.info("dropping the bound, since the outside policy beats it")
            result = replace(result, status="bounded", bound=None)
        if result.bound is None and solved_here.notes:
            notes.append(Note.NO_BOUND_HERE_BECAUSE(reason=solved_here.notes[0]))
        elif result.bound is None:
            notes.append(Note.NO_BOUND_HERE())
        elif result.status == "bounded" and solved_here.status == "optimal":
            notes.append(Note.OUTSIDE_BEATEN(solver=solved_here.solver))
        notes.append(Note.EVALUATED_HERE(solver=solved_here.solver or "nowhere"))
        return replace(
            result,
            solver=self._point.solver,
            seconds=Clock.now() - self._started,
            notes=tuple(notes),
            details={"program_objective": self._point.objective},
            residual=self._point.residual,
            finished=True,
            solve_seconds=0.0,
            build_seconds=0.0,
            iterations=None,
            programs=(),
        )

    def _evaluation(self, solved_here: Result) -> Evaluation:
        """That of the outside policy, under the reward that its wealth counts."""
        policy = self._policy
        if solved_here.evaluation is not None:
            model = solved_here.evaluation.mdp
        elif self._mdp.scale is None:
            sign = 1.0 if policy.costs == self._mdp.costs else -1.0
            model = with_reward(self._mdp, policy.reward, sign)
        else:
            model = self._mdp
        target = policy.target or getattr(solved_here.policy, "target", None)
        return Evaluation(model, replace(policy, target=target))

    def _check_limits(self, evaluation: Evaluation) -> list[str]:
        """Refuse a policy that breaks a limit. If it does so only slightly, give a note."""
        mdp, criterion = self._mdp, self._criterion
        if not criterion.limits(mdp):
            return []
        excess = criterion.excess(mdp, criterion.figures(mdp, evaluation))
        if excess > _BROKEN:
            raise InputError(f"the policy of {self._point.source} breaks a limit by {100 * excess:.2g}% of it")
        if excess > LP_NOISE:
            return [Note.SHORT_OF_DIGITS(excess=excess)]
        return []
