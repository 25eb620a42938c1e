"""The generator of questions also holds the shortfall against brute force, beside the other measures."""

from fractions import Fraction

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from routes import SOLVERS, read_with_scip

import fractile as fr

RETRY = {"open": {"try": [("done", 0.5, -1), ("open", 0.5, -1)], "pay": [("done", 1, -3.25)]}}


@given(oracle.models(), st.sampled_from([Fraction(-1), Fraction(1, 3), Fraction(2)]), st.sampled_from(SOLVERS))
def test_the_least_is_that_of_enumeration(model, target, solver):
    least = min(sum(chance * max(target - total, 0) for total, chance in atoms) for atoms in model.distributions())
    result = fr.solve(model.mdp(), fr.Problem(f"-shortfall({float(target)})"), **solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(-float(least), abs=1e-7))


@pytest.mark.parametrize("solver", SOLVERS)
def test_as_a_limit_it_is_kept_by_a_mixture_and_has_a_price(solver):
    """The gamble adds 3 to the mean, and 1.25 to the shortfall."""
    mdp = oracle.lottery([(1, 3)], [(0.5, 0), (0.5, 12)])
    result = fr.solve(mdp, fr.Problem("mean", ["shortfall(2.5) <= 0.5"]), **solver)
    assert (result.status, result.values) == ("optimal", pytest.approx((4.2, 0.5)))
    assert result.details["shadow_price"] == {"shortfall(2.5)": pytest.approx(2.4)}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("budget", "overrun"), [(1, 1), (2.5, 0.375), (3.25, 0)])
def test_until_a_goal_it_is_the_overrun_of_a_budget(solver, budget, overrun):
    result = fr.solve(oracle.tabled(RETRY), fr.Problem(f"-shortfall({-budget})"), **solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(-overrun))


@pytest.mark.parametrize("solver", ["dp", "highs"])
def test_under_a_discount_it_is_bracketed(solver):
    """Halved fair bits add up to a uniform return on [0, 2]."""
    mdp = oracle.lottery([(0.5, 0), (0.5, 1)], horizon=None).replace(discount=0.5)
    result = fr.solve(mdp, fr.Problem("-shortfall(1.2)"), solver=solver)
    assert -0.37 < result.value <= -(1.2**2) / 4 <= result.bound < -0.35


def test_the_exported_program_has_the_same_optimum(tmp_path):
    mdp, problem = fr.load("workshop", horizon=5), fr.Problem("mean - 3*shortfall(40.5)", ["shortfall(30) <= 0.5"])
    fr.formulate(mdp, problem).write(tmp_path / "shortfall.lp")
    assert read_with_scip(tmp_path / "shortfall.lp")[0] == pytest.approx(fr.solve(mdp, problem).value)


def test_with_costs_it_is_said_as_an_overrun(run, write):
    table = write("state,action,next_state,probability,cost\nopen,try,done,0.5,1\nopen,try,open,0.5,1\n")
    said = " ".join(run("solve", "problem", table, "--maximize=-shortfall(-2.5)").out.split())
    assert "the mean overrun of the cost above 2.5 is 0.375" in said


def test_more_of_it_cannot_be_asked_for():
    with pytest.raises(fr.InputError, match=r"shortfall\(1, reward\) has no mirror image"):
        fr.solve(fr.load("gamble"), fr.Problem("shortfall(1)"))
