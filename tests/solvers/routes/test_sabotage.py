"""A solver that is wrong is reported, and nothing else does its work."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import lottery, tabled
from problems import PROBLEMS

import fractile as fr
from fractile.formulations.program.program import Objective
from fractile.solvers.backends.backend import Solution
from fractile.solvers.backends.clarabel import Clarabel
from fractile.solvers.backends.highs import Highs
from fractile.solvers.searches.bisection import QuantileSearch

RETRY = {"start": {"try": [("done", 0.5, -1), ("start", 0.5, -1)], "pay": [("done", 1, -9)]}}
CASES = PROBLEMS | {
    "total": lambda: (tabled(RETRY), fr.Expected()),
    "indefinite threshold": lambda: (tabled(RETRY), fr.Threshold(-3)),
    "indefinite quantile": lambda: (tabled(RETRY), fr.Quantile(0.02)),
    "rounded quantile": lambda: (fr.load("garnet:states=3,actions=2", horizon=np.inf, discount=0.3), fr.Quantile(0.3)),
}


def zeros(honest, program):
    solution = honest(program)
    return replace(solution, values=np.zeros(program.columns), objective=program.objective.constant)


def not_numbers(honest, program):
    return replace(honest(program), values=np.full(program.columns, np.nan))


def boasting(honest, program):
    solution = honest(program)
    return replace(solution, objective=solution.objective + 1 + abs(solution.objective))


def infeasible(honest, program):
    return Solution("infeasible", "no solution")


def any_feasible_point(honest, program):
    """The worst point if there is one, and it is called optimal."""
    worst = honest(program.with_objective(replace(program.objective, maximize=not program.objective.maximize)))
    worst = worst if worst.values is not None else honest(program.with_objective(Objective("0", {})))
    objective = program.costs() @ worst.values + program.objective.constant
    return replace(worst, objective=objective, bound=objective)


@pytest.fixture
def sabotaged(monkeypatch):
    def solve(name, fault, warm_start):
        mdp, criterion = CASES[name]()
        best = fr.solve(mdp, criterion)
        for backend in (Highs, Clarabel):

            def broken(self, program, start=None, honest=backend.solve):
                return fault(lambda own: honest(self, own), program)

            monkeypatch.setattr(backend, "solve", broken)
        solver = "clarabel" if best.solver == "clarabel" else "highs"
        return best, fr.solve(mdp, criterion, solver=solver, warm_start=warm_start)

    return solve


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("fault", [zeros, not_numbers, boasting, infeasible])
@pytest.mark.parametrize("name", CASES)
def test_what_is_no_solution_of_its_program_is_an_error(sabotaged, name, fault, warm_start):
    _, result = sabotaged(name, fault, warm_start)
    assert (result.status, result.policy) == ("error", None)
    assert "solver" in result.notes[0]
    assert result.programs[-1].status == ("infeasible" if fault is infeasible else "error")


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_a_poor_solution_is_never_improved_in_silence(sabotaged, name, warm_start):
    best, result = sabotaged(name, any_feasible_point, warm_start)
    assert result.status in ("error", "bounded")
    if result.status == "bounded":
        assert result.bound is None or result.bound >= best.value - 1e-7


@pytest.mark.parametrize("form", ["bisection", "milp"])
@pytest.mark.parametrize("name", ["quantile", "indefinite quantile"])
def test_from_scratch_the_programs_do_not_depend_on_the_answer_of_dp(name, form, monkeypatch):
    mdp, criterion = CASES[name]()

    def sent():
        result = fr.solve(mdp, replace(criterion, form=form), solver="highs", warm_start=False)
        return [(own.title, own.columns, own.rows, own.iterations) for own in result.programs]

    before = sent()
    monkeypatch.setattr(QuantileSearch, "best", property(lambda search: len(search.flow.returns) - 1))
    assert sent() == before


def test_from_scratch_the_solver_finds_how_far_wealth_matters():
    result = fr.solve(*CASES["indefinite quantile"](), solver="highs", warm_start=False)
    sizes = list(dict.fromkeys(own.columns for own in result.programs))
    assert (result.status, result.value, len(sizes), sizes) == ("optimal", -6, 4, sorted(sizes))


def test_the_result_lists_the_programs_that_were_sent(run):
    command = ["solve", "quantile", "workshop", "--horizon", 5, "--tau", 0.1, "--solver", "highs"]
    warm, cold = (run(*command, *flag, "--json").json() for flag in ([], ["--no-warm-start"]))
    assert len(warm["programs"]) == 2 < len(cold["programs"])
    assert sum(own["iterations"] for own in cold["programs"]) == cold["iterations"]
    title = f"the best chance of a return of at least {cold['value']:g}"
    assert title in [own["title"] for own in cold["programs"]]
    assert title in run(*command).out
    assert fr.solve(fr.load("gamble"), fr.Quantile(0.1)).programs == ()


def test_a_note_says_where_dp_chose_for_the_solver():
    mdp = tabled(
        {0: {"go": [(1, 1e-14, 0), ("end", 1, 0)]}, 1: {"a": [("end", 1, 0)], "b": [("end", 1, 1)]}}, horizon=2
    )
    assert "dp chose" in fr.solve(mdp, fr.Threshold(1), solver="highs", warm_start=False).notes[0]
    forever = lottery([(1, 1)], horizon=None)
    assert "no program was sent" in fr.solve(forever, fr.Expected(), solver="highs").notes[-1]
