"""Results for policies that no route found: a simple policy, or one from an outside solver. Each is judged by the bound
of a result that a route did find."""

from dataclasses import replace
from typing import Any

from ..formulations.criteria import Criterion
from ..models.evaluation import Evaluation
from ..support import Clock, OutOfTimeError, option
from .result import Result
from .searches.simplifying import SimpleSearch

_NO_POLICY: dict[str, Any] = dict.fromkeys(("evaluation", "value", "values", "objectives")) | {"details": {}}


def adopted(found: Result, criterion: Criterion, evaluation: Evaluation, noise: float) -> Result:
    """The result with another policy. That is optimal if it has the optimum's figures, but for this share of them."""
    figures, shown = criterion.figures(found.mdp, evaluation), found.mdp.label if criterion.ordinal else float
    value, bound = list(figures.values())[criterion.decisive], found.rank(found.bound)
    limited = {own.name for own in criterion.limits()} - {next(iter(figures))}
    optima = dict(zip(found.objectives or (), found.values or (), strict=True)) if len(figures) > 1 else {}

    def reaches(own: float, best: float | None) -> bool:
        return best is not None and (own >= best or best - own <= noise * max(abs(best), abs(own)) < float("inf"))

    met = reaches(value, bound) and found.status in ("optimal", "unbounded")
    met = met and all(reaches(figures[name], found.rank(own)) for name, own in optima.items() if name not in limited)
    if criterion.decisive and not all(reaches(figures[name], found.rank(optima[name])) for name in [*optima][:-1]):
        found, bound = replace(found, bound=None), None  # it held only for policies that keep the earlier levels
    several = len(figures) > 1 or found.objectives is not None
    return replace(
        found,
        status=found.status if met else "bounded",
        value=shown(value),
        bound=shown(value) if reaches(value, bound) and reaches(bound or 0.0, value) else found.bound,
        objectives=tuple(figures) if several else None,
        values=tuple(map(shown, figures.values())) if several else None,
        details={},
        evaluation=evaluation,
    )


def first_difference(simple: Result, best: Result) -> tuple[str | None, Any, Any]:
    """The objective on which a simple policy's loss is told, and both values of it.

    Among priorities that is the first on which they differ. Otherwise it is the value, which needs no name.
    """
    if best.criterion.decisive:
        for name, ours, theirs in zip(best.objectives or (), simple.values or (), best.values or (), strict=True):
            if ours != theirs:
                return name, ours, theirs
    return None, simple.value, best.value


def simplified(found: Result, clock: Clock) -> Result:
    """The result of a policy that needs only the time and the state, with its loss against the one that was found."""
    if found.evaluation is None:
        return found
    if not found.evaluation.policy.depends_on_wealth and not (found.mdp.scale and found.mdp.scale.combined):
        note = "this policy needs only the time and the state already"
        return replace(found, notes=(*found.notes, note), details={**found.details, "loss": 0.0})
    started, criterion = Clock.now(), found.reduced
    try:
        search = SimpleSearch(criterion, found.mdp, found.evaluation, clock)
        evaluation, finished = search.run()
    except OutOfTimeError:
        note = "the time limit passed before a simple policy was found"
        return replace(found, status="limit", notes=(note,), finished=False, **_NO_POLICY)
    if evaluation is None:
        note = (
            f"none of the {search.tried} simple policies that were tried keeps the limits, though one may exist; "
            f"loosen them, or leave out {option('simple')}"
        )
        return replace(found, status="limit", notes=(note,), finished=finished, **_NO_POLICY)
    result = adopted(found, criterion, evaluation, 1e-10)
    ours, best = first_difference(result, found)[1:]
    details = {"optimum": best}
    if found.mdp.scale is None or not criterion.ordinal:
        details["loss"] = 0.0 if result.status == "optimal" or best <= ours else best - ours
    note = "this policy needs only the time and the state"
    note += f". It is the best of {search.tried} that were tried, and a better simple one may exist" * (
        result.status == "bounded"
    )
    notes = *(own for own in found.notes if "best mean" not in own and "mean was improved" not in own), note
    notes += ("the time limit stopped the search for a simple policy",) * (not finished)
    seconds, finished = found.seconds + Clock.now() - started, finished and found.finished
    return replace(result, details=details, notes=notes, seconds=seconds, finished=finished, unrestricted=found)
