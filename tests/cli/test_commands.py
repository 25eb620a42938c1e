import subprocess
import sys

import pytest
from routes import read_with_scip

import fractile as fr

HEADER = "state,action,next_state,probability,reward\n"


def test_solve_states_the_answer_the_settings_and_the_rules(run):
    done = run("solve", "quantile", "gamble", "--tau", 0.4)
    words = " ".join(done.out.split())
    assert done.code == 0
    assert "status optimal value 30 bound 30" in words
    assert "horizon 2 discount 1 start first" in words
    assert "state is second and total reward so far = 50 small 50.0%" in words
    assert (
        "in state second at time 1, from wealth 10, do small"
        in run("solve", "quantile", "gamble", "--tau", 0.4, "--rules").out
    )


@pytest.mark.parametrize(
    ("arguments", "value", "solver"),
    [
        (["expected"], 0, "dp"),
        (["threshold", "--target", -70, "--solver", "highs", "--no-warm-start"], 1, "highs"),
        (["quantile", "--tau", 0.5, "--side", "upper", "--form", "milp"], 50, "highs"),
    ],
)
def test_json_is_one_object(run, arguments, value, solver):
    answer = run("solve", arguments[0], "gamble", *arguments[1:], "--json").json()
    assert [answer[key] for key in ("status", "value", "bound", "solver")] == ["optimal", value, value, solver]
    assert answer["seconds"] > 0


def test_a_saved_policy_is_evaluated_and_simulated_under_its_own_settings(run, tmp_path):
    policy = ["--policy", tmp_path / "policy.json", "--tau", 0.2, "--json"]
    solved = run("solve", "quantile", "workshop", "--horizon", 6, "--initial", "worn", *policy).json()
    exact = run("evaluate", "workshop", *policy).json()
    assert exact["levels"][0]["lower"] == solved["value"]
    sampled = run("simulate", "workshop", *policy).json()
    assert sampled["mean"] == pytest.approx(exact["mean"], abs=4 * sampled["standard_error"])
    steps = run("simulate", "workshop", "--trace", *policy).json()["steps"]
    assert len(steps) == 6
    assert steps[0]["level"] == pytest.approx(1 - exact["chance"])
    for command in (["evaluate"], ["simulate"], ["simulate", "--trace"]):
        assert "worn" in run(*command, "workshop", *policy[:2]).out


def test_curve(run):
    steps = run("curve", "gamble", "--json").json()["steps"]
    assert [(step["to_tau"], step["value"]) for step in steps] == [(0.25, -70), (0.5, 30), (0.75, 50), (1, 150)]
    assert run("curve", "gamble", "--all-states", "--tau", 1).out.split()[-4:] == ["second", "100", "over", "0"]


def test_show_gives_the_mathematics_and_then_the_blocks(run):
    text = run("show", "quantile", "gamble", "--tau", 0.4).out
    assert text.index("maximise") < text.index("z binary") < text.index("flow[time, state, wealth]")
    assert run("show", "threshold", "gamble", "--target", 0, "--json").json()["columns"] == 5 + 8


def test_export_writes_the_milp(run, tmp_path):
    assert run("export", "quantile", "gamble", "--tau", 0.6, "-o", tmp_path / "gamble.mps").code == 0
    assert read_with_scip(tmp_path / "gamble.mps")[0] == pytest.approx(50)


def test_labels_are_never_markup_or_terminal_codes(run, write):
    path = write(HEADER + "[/red]:smile:,\x1b[2J,[b],1,1\n[/red]:smile:,other,[b],1,0\n")
    assert "state is [/red]:smile:   \\x1b[2J" in run("solve", "expected", path, "--horizon", 1).out
    done = run("solve", "expected", path, "--horizon", 1, "--rules")
    assert "in state [/red]:smile: at time 0, do \\x1b[2J" in done.out
    assert "'[b]'" in done.err


def test_no_policy_is_exit_code_1(run):
    done = run("solve", "quantile", "workshop", "--tau", 0.1, "--time-limit", 0, "--json")
    assert (done.code, done.json()["status"]) == (1, "limit")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve quantile workshop --tau 1.5", "tau must be between 0 and 1"),
        ("solve quantile workshop --tau nan", "tau must be a finite number"),
        ("solve quantile workshop", "--tau"),
        ("solve median workshop", "median"),
        ("solve expected workshop --initial god", "did you mean 'good'"),
        ("solve expected workshop --solver gurobi", "highs"),
        ("solve expected workshop --tolerance -1", "tolerance must be at least 0"),
        ("solve expected workshop --horizon 1000000000", "horizon must be between"),
        ("solve expected workshop --policy nowhere/p.json", "folder does not exist"),
        ("solve expected missing.csv", "cannot read missing.csv"),
        ("solve expected garnet:states=many", "whole number"),
        ("solve expected garnet:states=100000000000", "GB"),
        ("show quantile garnet:states=300,max_reward=100 --horizon 300 --tau 0.1", "shorten the horizon"),
        ("export expected workshop -o program.xyz", ".lp, .mps or .cbf"),
    ],
)
def test_bad_input_is_exit_code_2_with_one_message(run, command, message):
    done = run(*command.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert done.err.count("error:") == 1


def test_the_input_is_never_overwritten(run, write):
    path = write(HEADER + "a,go,a,1,1\n")
    assert run("solve", "expected", path, "--horizon", 1, "--policy", path).code == 2
    assert path.read_text().startswith(HEADER)


def test_the_module_runs_outside_the_checkout(tmp_path):
    command = [sys.executable, "-m", "fractile", "solve", "expected", "missing.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot read missing.csv: No such file or directory\n")


@pytest.mark.parametrize(
    "problem",
    [
        "cvar gamble --tau 0.5",
        "constrained driving --maximize speed --at-least safety=-0.02 --at-most safety=0",
        "lexicographic driving --objectives safety,speed --slack 0.01",
        "multi-quantile gamble --taus 0.2,0.6",
        "quantilal proxy-trap --eta 0.5 --reference proxy-trap-operator",
        "quantilal proxy-trap --max-cost 2 --weights 1,2,3,4 --form dual",
    ],
)
def test_solve_show_and_export_tell_one_story(run, tmp_path, problem):
    solved = run("solve", *problem.split(), "--json").json()
    files = run("export", *problem.split(), "-o", tmp_path / "program.lp", "--json").json()["files"]
    optimum = solved["chance_below"]["0.6-quantile"] if "multi" in problem else solved["value"]
    assert read_with_scip(files[-1])[0] == pytest.approx(optimum)
    assert run("show", *problem.split()).out.count("subject to") == len(files)
    assert "optimal" in run("solve", *problem.split()).out


def test_a_reference_may_be_a_distribution_in_a_file(run, write):
    reference = write("state,probability\ndock,0.5\nhall,0.5\n")
    answer = run("solve", "quantilal", "proxy-trap", "--eta", 1, "--reference", reference, "--json").json()
    assert answer["penalty"]["kitchen"] == "inf"


def test_an_infeasible_request_is_exit_code_1(run):
    done = run("solve", "constrained", "driving", "--maximize", "speed", "--at-least", "safety=0.5")
    assert (done.code, "the nearest limit that works is safety ≥ 0" in done.err) == (1, True)


def test_a_saved_policy_brings_its_infinite_horizon_and_its_reward_and_warns_of_costs(run, tmp_path):
    path = tmp_path / "p.json"
    for settings in ("workshop --horizon inf --discount 0.9", "driving --reward speed"):
        value = run("solve", "expected", *settings.split(), "--policy", path, "--json").json()["value"]
        assert run("evaluate", settings.split()[0], "--policy", path, "--json").json()["mean"] == pytest.approx(value)
    run("solve", "expected", "workshop", "--costs", "--policy", path)
    assert "made for costs" in run("evaluate", "workshop", "--policy", path).err
    assert "made for" not in run("evaluate", "workshop", "--costs", "--policy", path).err


def test_a_message_names_an_option_as_its_reader_would_type_it(run):
    with pytest.raises(fr.InputError, match="either eta or max_cost"):
        fr.Quantilal()
    assert "either --eta or --max-cost" in run("solve", "quantilal", "proxy-trap").err
