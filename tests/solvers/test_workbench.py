import csv
import dataclasses
import subprocess
import sys

import cvxpy as cp
import pyomo.environ as pyo
import pytest
from routes import read_with_highs

import fractile as fr
from fractile.formulations.criteria.expected import Expected

HEADER = "state,action,next_state,probability,reward\n"


def test_a_side_constraint_in_either_library_gives_the_same_policy():
    mdp = fr.load("workshop", horizon=4)
    program = fr.formulate(mdp, fr.Expected())
    model, problem = program.to_pyomo(), program.to_cvxpy()
    for unsolved in (model, problem, None):
        with pytest.raises(fr.InputError, match="no solution"):
            program.policy(unsolved)
    model.cap = pyo.Constraint(expr=sum(model.x[t, "good", "rush"] for t in range(4)) <= 0.3)
    pyo.SolverFactory("highs").solve(model)
    rushing = program.variables["x"].where(action="rush")
    problem = cp.Problem(problem.objective, [*problem.constraints, cp.sum(problem.var_dict["x"][rushing]) <= 0.3])
    problem.solve("HIGHS")
    means = [fr.evaluate(mdp, program.policy(solved)).mean for solved in (model, problem)]
    assert means == pytest.approx([problem.value, pyo.value(model.objective)])
    assert means[0] < fr.solve(mdp, fr.Expected()).value - 0.1


def test_pyomo_is_indexed_by_labels_that_are_tuples_too():
    model = fr.formulate(fr.load("data-centre:servers=2", horizon=1), fr.Expected()).to_pyomo()
    assert model.x[0, (1, 3), 2].lb == 0


def test_the_side_file_maps_names_back_to_labels(write, tmp_path):
    mdp = fr.load(write(HEADER + "a b,=go,a-b,1,1\na-b,é,a b,1,2\n"), horizon=2)
    (path,) = fr.formulate(mdp, fr.Expected()).write(tmp_path / "plan.lp")
    rows = list(csv.DictReader((tmp_path / "plan.lp.labels.csv").read_text("utf-8").splitlines()))
    columns = {row["name"]: (row["time"], row["state"], row["action"]) for row in rows if row["kind"] == "column"}
    assert [columns[name] for name in read_with_highs(path)[3]] == [("0", "a b", "'=go"), ("1", "a-b", "é")]


def test_show_gives_rows_with_their_duals_and_warns_of_bad_scaling(run, write):
    shown = run("show", "expected", "gamble", "--row", "flow(1,*)", "--solver", "auto", "--json").json()
    (row,) = shown["listed_rows"]
    assert (row["terms"], row["labels"]) == (
        {"x(0,first,play)": -1, "x(1,second,small)": 1, "x(1,second,large)": 1},
        {"time": 1, "state": "second"},
    )
    assert (row["slack"], row["dual"], shown["solution"]["residual"], shown["notes"]) == (0, 0, 0, [])
    assert "flow(0,first): +1 x(0,first,play) = 1" in run("show", "expected", "gamble", "--row", "flow").out
    assert run("show", "expected", "gamble", "--row", "flood").code == 2
    wide = write(HEADER + "a,x,a,1,1e-6\na,y,a,1,1e7\n")
    assert "badly scaled: the objective" in run("show", "expected", wide, "--horizon", 1).err


def test_latex_is_ascii_mathematics_and_a_label_stays_text(run, write):
    table = write("state,action,next_state,probability,reward_\\input{x}$%,reward_b\ns,a,s,1,1,1\n")
    source = run(
        "show", "constrained", table, "--horizon", 1, "--maximize", "\\input{x}$%", "--at-least", "b=1e-7", "--latex"
    ).out
    assert r"\textbackslash{}input\{x\}\$\%" in source
    assert r"\sum \gamma^t r_{1}(t,s,a) x[t,s,a] \ge 1\cdot 10^{-7}" in source
    for problem in (
        "cvar gamble --tau 0.3",
        "quantilal proxy-trap --eta 1",
        "percentile machine-ring --epsilon 0.1",
        "percentile machine-repair --epsilon 0.1",
        "entropic gamble --aversion 1",
    ):
        source = run("show", *problem.split(), "--latex").out
        assert (source.isascii(), source.count("{")) == (True, source.count("}"))


def test_compare_starts_cold_and_splits_the_time(run):
    command = ["compare", "threshold", "garnet:states=12,actions=3,max_reward=6,seed=1", "--target", 22, "--json"]
    cold, warm = run(*command).json(), run(*command, "--warm-start", "--solvers", "highs").json()
    assert (cold["agree"], [own["solver"] for own in cold["runs"]]) == (True, ["dp", "highs", "clarabel"])
    highs = cold["runs"][1]
    assert highs["iterations"] > warm["runs"][0]["iterations"] == 0
    assert (
        0
        < min(highs["build_seconds"], highs["solve_seconds"])
        < highs["build_seconds"] + highs["solve_seconds"]
        <= highs["seconds"]
    )
    assert "no solver contradicts" in run(*command[:-1]).out


def test_compare_keeps_going_past_an_unsuitable_solver():
    found = fr.compare(fr.load("machine-ring"), fr.Percentile(0.1), ["highs", "clarabel"])
    assert ([run.status for run in found.runs], found.disagreements) == (["not applicable", "optimal"], ())
    assert [run.solver for run in fr.compare(fr.load("gamble"), fr.Nested(0.5)).runs] == ["dp"]


def test_compare_flags_a_disagreement(run, monkeypatch):
    honest = Expected.program

    def mistaken(self, plan, network):
        return honest(self, plan, dataclasses.replace(network, reward=-network.reward))

    monkeypatch.setattr(Expected, "program", mistaken)
    done = run("compare", "expected", "workshop", "--solvers", "dp,highs")
    assert ("DISAGREE" in done.out, "disagreement: " in done.err, done.code) == (True, True, 0)
    assert run("compare", "expected", "workshop", "--solvers", "dp,highs", "--strict").code == 1
    assert run("compare", "cvar", "gamble", "--tau", 0.5, "--solvers", "dp,highs", "--strict").code == 0


def test_heavy_libraries_are_imported_only_when_they_are_used():
    code = "import sys, fractile.cli as c; c.main('solve quantile gamble --tau 0.5'.split()); print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "scipy" in loaded
    assert "numba" not in loaded
    assert not loaded & {
        "pyomo",
        "cvxpy",
        "matplotlib",
        "distributed",
        "highspy",
        "clarabel",
        "networkx",
        "flint",
        "pandas",
    }
