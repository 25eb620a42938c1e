"""The measure that docs/architecture.md adds, and one that lacks a piece."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from routes import SOLVERS, always_rounding

import fractile as fr
from fractile.formulations.measures import Chance
from fractile.formulations.measures.term import MEASURES, Term
from fractile.solvers.backends.highs import Highs

ROOT = Path(__file__).resolve().parents[3]
SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.DOTALL)[1]


@pytest.fixture(autouse=True)
def registered():
    with mock.patch.dict(MEASURES):
        exec(SOURCE, {})
        yield


@given(oracle.models(), st.sampled_from(SOLVERS))
def test_it_agrees_with_enumeration(model, solver):
    best = max(sum(chance * min(total, 1.25) for total, chance in atoms) for atoms in model.distributions())
    result = fr.solve(model.mdp(), fr.Problem("capped_mean(1.25)"), **solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(float(best), abs=1e-7))


def test_it_is_a_limit_until_a_goal():
    """Digging pays 1 a round, and ends with a chance of a half: its mean is 2, and 1.75 under the cap."""
    mdp = oracle.tabled({"pit": {"dig": [("pit", 0.5, 1), ("done", 0.5, 1)]}})
    assert fr.solve(mdp, fr.Problem("mean", ["capped_mean(3) >= 1.75"])).values == pytest.approx((2, 1.75))
    assert fr.solve(mdp, fr.Problem("mean", ["capped_mean(3) >= 1.76"])).status == "infeasible"


def test_a_measure_without_a_linear_form_is_refused_by_name():
    class Greatest(Term):
        name = "greatest"

        def of(self, distribution):
            return distribution.values[-1]

    with pytest.raises(fr.InputError, match=r"the measure greatest\(1, reward\) has no linear form"):
        fr.solve(fr.load("gamble"), fr.Problem("greatest(1)"))


def test_a_measure_whose_two_forms_differ_is_an_error_by_name():
    class Halved(MEASURES["capped_mean"]):
        name = "halved"

        def of(self, distribution):
            return super().of(distribution) / 2

    result = fr.solve(fr.load("gamble"), fr.Problem("mean", ["halved(20) >= -50"]))
    assert (result.status, "halved(20, reward) has two values" in result.notes[0]) == ("error", True)


def test_a_score_keeps_its_sign_beside_costs(run, write):
    class Points(Chance):
        name, unit = "points", "score"
        words = Term.words

    table = write("state,action,next_state,probability,cost\nopen,try,done,0.5,1\nopen,try,open,0.5,1\n")
    assert "the points(-2) of the cost is 0.75" in " ".join(
        run("solve", "problem", table, "--maximize=points(-2)").out.split()
    )


def test_rounded_rewards_give_a_bracket():
    mdp = fr.load("garnet:states=3,actions=2", horizon=3)
    exact = fr.solve(mdp, fr.Problem("capped_mean(1.5)")).value
    with always_rounding():
        result = fr.solve(mdp, fr.Problem("capped_mean(1.5)"))
    assert (result.status, result.value < exact < result.bound) == ("bounded", True)


def test_the_bound_comes_from_the_duals_and_not_from_the_solvers_word(monkeypatch):
    def worst(self, program, start=None, honest=Highs.solve):
        found = honest(self, program.with_objective(replace(program.objective, maximize=False)))
        return replace(found, bound=found.objective)

    best = fr.solve(fr.load("workshop", horizon=3), fr.Problem("capped_mean(30)")).value
    monkeypatch.setattr(Highs, "solve", worst)
    result = fr.solve(fr.load("workshop", horizon=3), fr.Problem("capped_mean(30)"), solver="highs")
    assert result.status != "optimal" or result.value == pytest.approx(best)
    assert result.bound is None or result.bound >= best - 1e-9


def test_one_file_and_one_line_put_it_on_the_command_line(tmp_path):
    package = shutil.copytree(ROOT, tmp_path / "fractile", ignore=shutil.ignore_patterns(".*", "tests", "docs", "site"))
    (package / "formulations/measures/capped.py").write_text(SOURCE, "utf-8")
    with (package / "formulations/measures/__init__.py").open("a") as register:
        register.write("from .capped import CappedMean\n")

    def run(command):
        words = [sys.executable, "-m", "fractile", *command.split()]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    assert "counted as far as 20" in " ".join(run("solve problem gamble --maximize capped_mean(20)").split())


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize("rare", [1e-6, 1e-10, 1e-13])
def test_a_rare_disaster_gives_no_false_optimum(solver, rare):
    mdp = oracle.lottery([(rare, -0.1 / rare), (1 - rare, 10)], [(1, 9.5)], [(0.5, 0), (0.5, 12)])
    result = fr.solve(mdp, fr.Problem("mean + 9*capped_mean(5) - 45"), solver=solver)
    assert result.status != "optimal" or result.value == pytest.approx(9.5)
    assert (result.bound or 9.5) >= 9.5 - 1e-6
