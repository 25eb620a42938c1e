"""The files in solutions/ were written by the solvers that they are named after, for the exports of `CASES`."""

import shutil
import subprocess
import warnings
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

import fractile as fr
from fractile.solvers.export.names import entry_names

FOLDER = Path(__file__).with_name("solutions")
CASES = {
    "lp": ("driving", {"horizon": 3}, fr.Constrained("speed", at_least={"safety": -0.004})),
    "milp": ("gamble", {}, fr.Quantile(0.4)),
}
FILES = sorted(path.name for path in FOLDER.iterdir() if path.name.partition("-")[0] in CASES)


def problem(name):
    source, settings, criterion = CASES[name.partition("-")[0]]
    return fr.load(source, **settings), criterion


def by_highs(program, folder, **options):
    solver, path = highspy.Highs(), program.write(folder / "p.mps", as_minimum=True)[-1]
    for name, value in {"output_flag": False, "mip_rel_gap": 0.0, **options}.items():
        solver.setOptionValue(name, value)
    solver.readModel(str(path))
    solver.run()
    solver.writeSolution(str(folder / "p.sol"), 0)
    return folder / "p.sol"


@pytest.mark.parametrize("name", FILES)
def test_each_solvers_own_file_gives_the_optimum(name):
    best, result = fr.solve(*problem(name)), fr.solve(*problem(name), solution=FOLDER / name)
    assert result.solver.lower() == name.split("-")[1].partition(".")[0]
    assert result.value == pytest.approx(best.value, rel=1e-5)
    assert result.status == "optimal" or "report" in name or "pretty" in name
    assert result.means == pytest.approx(best.means, rel=1e-4) or name.startswith("milp")


def test_all_six_solvers_are_there():
    assert {tuple(name.replace(".", "-").split("-")[:2]) for name in FILES} == {
        (case, solver) for case in CASES for solver in ("highs", "scip", "cbc", "glpk", "gurobi", "cplex")
    }


@pytest.mark.parametrize("name", FILES)
def test_a_file_for_another_program_is_refused(name):
    mdp, _ = problem(name)
    other = fr.Quantile(0.2) if name.startswith("milp") else fr.Constrained("speed", at_least={"safety": -0.002})
    with pytest.raises(fr.InputError, match=r"does not solve the .* it breaks the rows"):
        fr.solve(mdp, other, solution=FOLDER / name)
    with pytest.raises(fr.InputError, match=r"which the program lacks|and the program has \d+ columns"):
        fr.solve(fr.load("workshop", horizon=2), fr.Expected(), solution=FOLDER / name)


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_cut_short_or_saved_on_windows(name, write):
    text, (mdp, criterion) = (FOLDER / name).read_text(), problem(name)
    whole = fr.solve(mdp, criterion, solution=FOLDER / name).value
    assert fr.solve(mdp, criterion, solution=write(text.replace("\n", "\r\n").encode("utf-16"), "a")).value == whole
    for share in (0.05, 0.2, 0.4, 0.6, 0.8):
        try:
            value = fr.solve(mdp, criterion, solution=write(text[: int(share * len(text))], "b")).value
        except fr.InputError:
            continue
        assert value == whole


@pytest.mark.parametrize("path", sorted(FOLDER.glob("infeasible-*")), ids=lambda path: path.name)
def test_a_file_without_a_solution_says_so(path):
    with pytest.raises(fr.InputError, match="found no solution"):
        fr.solve(*problem("lp"), solution=path)


@pytest.mark.parametrize(
    ("source", "criterion"),
    [
        ("workshop", fr.Expected()),
        ("gamble", fr.Threshold(30)),
        ("gamble", fr.CVaR(0.5)),
        ("gamble", fr.CVaR(0.5, "upper")),
        ("gamble", fr.MultiQuantile([0.4, 0.8])),
        ("workshop", fr.Problem("mean", "chance(90) >= 0.9")),
        ("driving", fr.Lexicographic(["safety", "speed"])),
        ("proxy-trap", fr.Average()),
        ("proxy-trap", fr.Quantilal(0.5, form="dual")),
        ("workshop", fr.Robust(radius=0.1)),
    ],
    ids=lambda own: getattr(own, "name", ""),
)
def test_the_way_back_for_each_kind_of_program(tmp_path, source, criterion):
    mdp = fr.load(source)
    best, result = (
        fr.solve(mdp, criterion),
        fr.solve(mdp, criterion, solution=by_highs(fr.formulate(mdp, criterion), tmp_path)),
    )
    assert (result.status, result.objectives) == ("optimal", best.objectives)
    assert (result.value, *(result.values or ())) == pytest.approx(
        (best.value, *(best.values or ())), rel=1e-6, abs=1e-7
    )


def test_a_solvers_word_is_no_proof(tmp_path):
    mdp = fr.load("gamble")
    path = by_highs(fr.formulate(mdp, fr.Quantile(0.2)), tmp_path)
    result = fr.solve(mdp, fr.Quantile(0.4), solution=path)
    assert (result.status, result.bound) == ("bounded", 30)
    assert result.value == fr.evaluate(mdp, result.policy).quantile(0.4) < 30
    assert any("for other settings" in note for note in result.notes)


def test_the_same_names_with_other_rewards_are_told_by_the_objective(tmp_path):
    mdp = fr.load("driving", horizon=3)
    path = by_highs(fr.formulate(mdp.replace(reward="speed"), fr.Expected()), tmp_path)
    with pytest.raises(fr.InputError, match="states the objective"):
        fr.solve(mdp.replace(reward="safety"), fr.Expected(), solution=path)


def test_a_mapping_and_a_vector():
    program = fr.formulate(mdp := fr.load("gamble"), criterion := fr.Threshold(30))
    point = program.solve().point
    named = {name: own for name, own in zip(entry_names(program.variables.values()), point, strict=True) if own}
    for given in (named, point, point.tolist()):
        assert fr.solve(mdp, criterion, solution=given).value == 0.75
        assert program.policy(given).act("second", 1, -50) == "large"
    for given, reason in (
        ({"y": 1}, "variable y"),
        (point[1:], "columns"),
        (2 * point, "breaks"),
        (3, "a solution is"),
    ):
        with pytest.raises(fr.InputError, match=reason):
            fr.solve(mdp, criterion, solution=given)


def test_the_command(run, tmp_path):
    done = run(
        *["solve", "quantile", "gamble", "--tau", "0.4", "--json", "--solution"],
        FOLDER / "milp-cplex.sol",
        "--policy",
        tmp_path / "p.json",
    )
    assert (done.code, done.json()["status"], done.json()["solver"]) == (0, "optimal", "CPLEX")
    assert fr.load_policy(tmp_path / "p.json").act("second", 1, 50) == "small"
    done = run(*["solve", "quantile", "gamble", "--tau", "0.4", "--solution"], Path(__file__))
    assert (done.code, "not a solution file of HiGHS" in done.err) == (2, True)


def test_only_a_maximising_mps_file_warns(tmp_path):
    program = fr.formulate(fr.load("gamble"), fr.Quantile(0.4))
    with pytest.warns(UserWarning, match="CBC minimises this .mps file.*as_minimum"):
        program.write(tmp_path / "a.mps")
    with warnings.catch_warnings(action="error"):
        program.write(tmp_path / "b.mps", as_minimum=True)
        program.write(tmp_path / "c.lp")
    assert "OBJSENSE" not in (tmp_path / "b.mps").read_text()
    assert program.objective.maximize


@pytest.mark.parametrize(
    "command", ["cbc p.mps solve solution out", "glpsol --freemps p.mps -w out", "glpsol --freemps p.mps -o out"]
)
@pytest.mark.parametrize("criterion", ["quantile --tau 0.1", "cvar --tau 0.2", "expected"])
def test_cbc_and_glpk_take_a_minimum(run, tmp_path, monkeypatch, command, criterion):
    if not shutil.which(command.split()[0]):
        pytest.skip("that solver is not installed")
    monkeypatch.chdir(tmp_path)
    name, *options = f"{criterion} --horizon 4 --json".split()
    assert run("export", name, "workshop", *options, "--as-minimum", "-o", "p.mps").err == ""
    subprocess.run(command.split(), check=True, capture_output=True)
    best, back = (run("solve", name, "workshop", *options, *own).json() for own in ([], ["--solution", "out"]))
    assert (back["value"], back["program_objective"]) == pytest.approx((best["value"],) * 2, rel=1e-4)


ENDING = """state,action,next_state,probability,cost
a,go,b,0.8,1
a,go,lost,0.2,5
a,idle,end,0.5,2
a,idle,lost,0.5,3
b,go,end,1,1
"""


@pytest.mark.parametrize(
    "criterion", [fr.Expected(), fr.Quantile(0.1), fr.Threshold(-2), fr.CVaR(0.3), fr.Average()], ids=str
)
def test_the_arcs_of_terminal_states_have_names_of_their_own(write, tmp_path, criterion):
    program, best = fr.formulate(mdp := fr.load(write(ENDING)), criterion), fr.solve(mdp, criterion).value
    assert len(set(entry_names(program.variables.values()))) == program.columns
    assert fr.solve(mdp, criterion, solution=by_highs(program, tmp_path)).value == pytest.approx(best)
    assert fr.solve(mdp, criterion, solver="pyomo:highs").value == pytest.approx(best)


def test_a_randomised_solution_of_a_ranked_model_keeps_its_chances(write):
    rows = "ill,drug,later,1\nlater,wait,chronic,1\nlater,cut,cured,0.5\nlater,cut,dead,0.5\n"
    ranking = fr.Preference(["dead", "chronic", "cured"])
    mdp = fr.load(write("state,action,next_state,probability\n" + rows), preference=ranking)
    program = fr.formulate(mdp, fr.Threshold("cured"))
    x, model = program.variables["x"], program.to_pyomo()
    model.x[x.label(x.where(state="later", action="cut").argmax())].setub(0.25)
    pyo.SolverFactory("highs").solve(model)
    assert program.policy(model).choices("later") == pytest.approx({"wait": 0.75, "cut": 0.25})
    assert program.policy(model).act("cured") is None


def wordy_model():
    """Its labels differ only in the middle of a name, which a file leaves out."""
    states = [f"a warehouse in the north whose shelves are all {level}" for level in ("0", "1")]
    actions = [f"{size} pallets are ordered from the usual supplier by road" for size in (0, 1)]
    moves, rewards = [[[1, 0], [0.5, 0.5]], [[0, 1], [0, 1]]], [[1, 0], [4, 2]]
    return fr.MDP.from_arrays(moves, rewards, states=states, actions=actions, horizon=3)


@pytest.mark.skipif(shutil.which("cbc") is None, reason="it needs CBC")
@pytest.mark.parametrize("criterion", [fr.Expected(), fr.Quantile(0.6)], ids=str)
def test_cbc_keeps_the_names_of_a_model_with_long_labels(tmp_path, criterion):
    mdp = wordy_model()
    fr.formulate(mdp, criterion).write(tmp_path / "wordy.lp")
    subprocess.run(["cbc", "wordy.lp", "solve", "solution", "wordy.sol"], cwd=tmp_path, check=True, capture_output=True)
    result = fr.solve(mdp, criterion, solution=tmp_path / "wordy.sol")
    assert (result.status, result.value) == ("optimal", pytest.approx(fr.solve(mdp, criterion).value))


def test_long_names_are_cut_and_stay_distinct():
    program = fr.formulate(wordy_model(), fr.Expected())
    names = entry_names(program.variables.values())
    assert len(set(names)) == program.columns
    assert max(map(len, names)) <= 100


def test_a_solution_may_give_long_names_in_full():
    name = "x(0,a_warehouse_in_the_north_whose_shelves_are_all_0,0_pallets_are_ordered_from_the_usual_supplier_by)"
    assert fr.solve(wordy_model().replace(horizon=1), fr.Expected(), solution={name: 1}).value == 1
