"""Results for policies that no route found: a simple policy, or one from an outside solver. Each is judged by the bound
of a result that a route did find."""

from dataclasses import replace
from typing import Any

from ..formulations.criteria import Criterion
from ..models.evaluation import Evaluation
from ..support import Clock, OutOfTimeError, option
from .notes import Note, kind_of
from .result import Result
from .searches.simplifying import SimpleSearch

_NO_POLICY: dict[str, Any] = dict.fromkeys(("evaluation", "value", "values", "objectives")) | {"details": {}}


def adopted(found: Result, criterion: Criterion, evaluation: Evaluation, noise: float) -> Result:
    """The result with another policy. That is optimal if it has the optimum's figures, but for this share of them."""
    figures, shown = criterion.figures(found.mdp, evaluation), found.mdp.label if criterion.ordinal else float
    value, bound = list(figures.values())[criterion.decisive], found.rank(found.bound)
    limited = {own.name for own in criterion.limits(found.mdp)} - {next(iter(figures))}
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
        note = Note.ALREADY_SIMPLE()
        return replace(found, notes=(*found.notes, note), details={**found.details, "loss": 0.0})
    started, criterion = Clock.now(), found.reduced
    try:
        search = SimpleSearch(criterion, found.mdp, found.evaluation, clock)
        evaluation, finished = search.run()
    except OutOfTimeError:
        note = Note.SIMPLE_STOPPED_EARLY()
        return replace(found, status="limit", notes=(note,), finished=False, **_NO_POLICY)
    if evaluation is None:
        note = Note.NO_SIMPLE_FOUND(tried=search.tried, simple=option("simple"))
        return replace(found, status="limit", notes=(note,), finished=finished, **_NO_POLICY)
    result = adopted(found, criterion, evaluation, 1e-10)
    ours, best = first_difference(result, found)[1:]
    details = {"optimum": best}
    if found.mdp.scale is None or not criterion.ordinal:
        details["loss"] = 0.0 if result.status == "optimal" or best <= ours else best - ours
    note = Note.SIMPLE_UNPROVED(tried=search.tried) if result.status == "bounded" else Note.SIMPLE()
    about_the_other_policy = Note.GAP_HIDES_GAIN, Note.MEAN_NOT_IMPROVED
    notes = *(earlier for earlier in found.notes if kind_of(earlier) not in about_the_other_policy), note
    if not finished:
        notes += (Note.SIMPLE_STOPPED(),)
    seconds, finished = found.seconds + Clock.now() - started, finished and found.finished
    return replace(result, details=details, notes=notes, seconds=seconds, finished=finished, unrestricted=found)
