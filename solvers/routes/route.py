"""The register of routes. A route is a function that solves one kind of criterion with one kind of solver."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

from ...formulations.criteria import Criterion
from ...formulations.program import Program
from ...models.process import MDP
from ..answer import Answer, Settings
from ..backends import DIRECT

PROGRAMS = "programs"
"""Stands for every solver of programs."""

Route = Callable[[Any, MDP, Settings], Answer]


class _Entry(NamedTuple):
    run: Route
    takes: Callable[[Any], bool]


_ROUTES: dict[tuple[type, str], _Entry] = {}  # by the criterion's class and the solver


def route(kind: type, solver: str = PROGRAMS, when: Callable[[Any], bool] = lambda _: True) -> Callable[[Route], Route]:
    """Register a route for the criteria of this kind, or for those of them that pass `when`."""

    def register(run: Route) -> Route:
        entry = _ROUTES.setdefault((kind, solver), _Entry(run, takes=when))
        return entry.run

    return register


def find_route(criterion: Criterion, solver: str) -> Route | None:
    """The route of the criterion's own class, or else of the nearest class that it extends."""
    family = solver if solver in DIRECT else PROGRAMS
    for kind in type(criterion).__mro__:
        entry = _ROUTES.get((kind, family))
        if entry is not None and entry.takes(criterion):
            return entry.run
    return None


def fastest_solver(criterion: Criterion) -> str:
    """What "auto" takes: a solver that needs no program, if one has a route."""
    for solver in DIRECT:
        if find_route(criterion, solver) is not None:
            return solver
    return "clarabel" if criterion.conic else "highs"


@singledispatch
def programs_of(criterion: Criterion, mdp: MDP, settings: Settings) -> list[Program]:
    """The programs to show and export, in order. Where there are several, each rests on the optima before it."""
    raise criterion.no_program()
