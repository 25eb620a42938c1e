"""The way back: from an outside solver's solution of an exported program to a checked result."""

from collections.abc import Callable
from dataclasses import replace

from ..formulations.criteria import Criterion
from ..formulations.measures.blends import Blend
from ..models.evaluation import Evaluation
from ..models.process import MDP
from ..models.process.transformations import with_reward
from ..support import Clock, InputError, TooLargeError
from .adoption import adopted
from .checks import check_problem, check_types
from .export.points import point_of
from .export.solutions import Given
from .formulation import formulate
from .result import Result

_NOISE = 1e-6  # of a value: what a solver's tolerances, or a file's digits, may leave
_BROKEN = 1e-4  # of a limit


class OutsideSolution:
    """A solution that has been checked against the program. Nothing that its solver says of optimality is used."""

    def __init__(self, mdp: MDP, criterion: Criterion | Blend, given: Given, tolerance: float | None) -> None:
        self._started, self._asked = Clock.now(), check_types(mdp, criterion)
        self._mdp, self._criterion = check_problem(mdp, criterion, tolerance)
        self._program = formulate(mdp, criterion, tolerance=tolerance)
        self._point = point_of(self._program, given)
        self._policy = self._program.policy(self._point.values)

    def result(self, solve: Callable[[], Result]) -> Result:
        """The policy's own value, beside the bound that `solve` proves."""
        mdp, criterion, point, policy = self._mdp, self._criterion, self._point, self._policy
        try:
            own = solve()
        except TooLargeError as error:
            own = Result("limit", "", 0.0, (str(error),), self._asked, mdp)
        if own.evaluation is not None:
            model = own.evaluation.mdp
        elif mdp.scale is None:
            model = with_reward(mdp, policy.reward, 1.0 if policy.costs == mdp.costs else -1.0)
        else:
            model = mdp
        evaluation = Evaluation(model, replace(policy, target=policy.target or getattr(own.policy, "target", None)))
        result, notes = adopted(own, criterion, evaluation, _NOISE), list(self._program.notes)
        excess = criterion.excess(mdp, criterion.figures(mdp, evaluation)) if criterion.limits(mdp) else 0.0
        if excess > _BROKEN:
            raise InputError(f"the policy of {point.source} breaks a limit by {100 * excess:.2g}% of it")
        notes += [f"the policy breaks a limit by {excess:.1g} of it, for want of digits"] * (excess > _NOISE / 10)
        if (bound := result.rank(result.bound)) is not None and (result.rank(result.value) or 0.0) > bound:
            result = replace(result, status="bounded", bound=None)
        if result.bound is None:
            notes.append(f"no bound is proved here{''.join(f'; {note}' for note in own.notes[:1])}")
        elif result.status == "bounded" and own.status == "optimal":
            notes.append(
                f"{own.solver} finds a better policy: the outside solver stopped early, its tolerances or the file's "
                "digits hide the difference, or it solved the program for other settings"
            )
        notes.append(f"the value is the policy's own, evaluated here, and the bound is from {own.solver or 'nowhere'}")
        effort = {"solve_seconds": 0.0, "build_seconds": 0.0, "iterations": None, "programs": ()}
        return replace(
            result,
            solver=point.solver,
            seconds=Clock.now() - self._started,
            notes=tuple(notes),
            details={"program_objective": point.objective},
            residual=point.residual,
            finished=True,
            **effort,  # type: ignore[arg-type]
        )
