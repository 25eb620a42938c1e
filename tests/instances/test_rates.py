"""Models of rates, against values worked by hand."""

import math
from importlib.util import find_spec

import pytest

import fractile as fr

# Up for 2 on average, earning 10 a unit. A slow repair takes 1 and costs 3; a fast one takes 1/4 and costs 12.
PUMP = """state,action,next_state,rate,reward,running_reward,reward_calls
up,run,down,0.5,,10,
down,slow,up,1,-3,,1
down,fast,up,4,-12,,1
"""
# The first stage takes 1/4 on average, and leads to the second, which takes 1/2, with the chance 3/4.
JOB = """state,action,next_state,rate,running_cost,reward_fee
first,work,second,3,8,1
first,work,done,1,,0
second,work,done,2,2,1
"""
needs_storm = pytest.mark.skipif(find_spec("stormpy") is None, reason="stormpy is not installed")


def value(mdp, criterion):
    return fr.solve(mdp, criterion).value


@pytest.mark.parametrize("solver", ["dp", "highs"])
def test_an_average_is_per_unit_of_time(write, solver):
    result = fr.solve(fr.load(write(PUMP)), fr.Average(), solver=solver)
    assert (result.value, result.means["calls"]) == pytest.approx((17 / 3, 1 / 3))


def test_totals_until_a_goal_and_the_distribution_of_what_jumps_pay(write):
    job = fr.load(write(JOB))
    assert fr.solve(job, fr.Expected()).means == pytest.approx({"reward": -2.75, "fee": 1.5, "time": -0.625})
    assert value(job.replace(reward="fee"), fr.Threshold(2)) == pytest.approx(0.75)
    assert value(job, fr.Problem("mean([state = second])")) == pytest.approx(0.375)


def test_a_pair_without_a_rate_stays_and_a_loop_pays_at_its_rate(write):
    header = "State,Action,Next state,Rate,Reward,Running Reward\n"
    assert value(fr.load(write(header + "a,idle,b,0,99,7\nb,go,a,5,0,0\n")), fr.Average()) == pytest.approx(7)
    assert value(fr.load(write(header + "a,sell,a,3,2,1\n")), fr.Average()) == pytest.approx(7)


@pytest.mark.parametrize("slip", ["work.", "\N{FULLWIDTH LATIN SMALL LETTER W}ork"])
def test_a_slip_that_splits_an_action_gets_a_note(write, slip):
    job = fr.load(write(JOB.replace("work,done,1", f"{slip},done,1")))
    assert any("spelled almost alike" in note for note in job.notes)


def test_a_function_and_a_frame_give_the_model_of_the_table(write):
    moves = {"run": [("down", 0.5, 0)], "slow": [("up", 1, -3)], "fast": [("up", 4, -12)]}
    pump = fr.MDP.from_function(
        lambda _, action: moves[action],
        actions=lambda state: ["run"] if state == "up" else ["slow", "fast"],
        initial="up",
        rates=True,
        running=lambda state, _: 10 if state == "up" else {"outage": 1},
    )
    assert fr.solve(pump, fr.Average()).means == pytest.approx({"reward": 17 / 3, "outage": 1 / 3})
    frame = pytest.importorskip("pandas").read_csv(write(PUMP))
    assert value(fr.interop.from_dataframe(frame), fr.Average()) == pytest.approx(17 / 3)


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("down,0.5", "down,-0.5", {}, "line 2.*rate is -0.5"),
        ("down,0.5", "down,inf", {}, "line 2.*rate"),
        ("down,fast,up,4,-12,", "up,run,up,4,-12,9", {}, "line 4.*9, but 10 elsewhere"),
        ("reward_calls", "time", {}, "no column 'time'"),
        ("reward_calls", "reward_time", {}, "rename the column 'reward_time'"),
        ("reward_calls", "count", {}, "cannot describe uncertainty"),
        ("running_reward", "running_cost", {"costs": True}, "leave out costs"),
        ("", "", {"prior": 1}, "has rates"),
        ("", "", {"horizon": 5}, "no horizon, which would count its jumps"),
        ("", "", {"discount": 0.9}, "no discount, which would count its jumps"),
        ("", "", {"duration": "hours"}, "the duration 'hours' is none"),
    ],
)
def test_what_is_refused_on_reading(write, old, new, options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load(write(PUMP.replace(old, new)), **options)


@pytest.mark.parametrize(
    "ask",
    [
        lambda job: fr.solve(job, fr.Quantile(0.1)),
        lambda job: fr.solve(job, fr.Entropic(0.1)),
        lambda job: fr.solve(job, fr.Problem("mean(fee)", ["chance(-1, time) >= 0.5"])),
        lambda job: fr.solve(job, fr.Problem("cvar(0.5, [state = first])")),
        lambda job: fr.solve(job, fr.Expected()).distribution,
        lambda job: fr.evaluate(job, fr.Policy.from_mapping({"first": "work"})),
        lambda job: fr.simulate(job, fr.Policy.from_mapping({"first": "work"})),
        fr.cvar_curve,
    ],
)
def test_the_mean_stay_is_not_passed_off_as_the_real_one(write, ask):
    with pytest.raises(fr.InputError, match="only the mean of each stay"):
        ask(fr.load(write(JOB)))


def test_the_commands_give_what_is_true(write, run, tmp_path):
    job, policy, report = write(JOB), tmp_path / "policy.json", tmp_path / "report.html"
    assert run("solve", "expected", job, "--policy", policy, "--report", report).code == 0
    assert "spread of the total is left out" in report.read_text("utf-8")
    assert "The risk" not in report.read_text("utf-8")
    assert run("evaluate", job, "--policy", policy, "--json").json()["mean"] == pytest.approx(-2.75)
    assert run("solve", "problem", job, "--maximize", "cvar(0.5, fee)", "--policy", policy).code == 0
    assert run("evaluate", job, "--policy", policy, "--json").json()["mean"] == pytest.approx(1.5)
    fast = write("state,action\ndown,fast\n", "fast.csv")
    assert "3.555555" in run("evaluate", write(PUMP), "--policy", fast).out


def test_a_duration_from_the_command_line(write, run):
    table = write("state,action,next_state,probability,reward,reward_hours\na,long,a,1,6,3\na,short,a,1,5,2\n")
    assert run("solve", "average", table, "--duration", "hours", "--json").json()["value"] == pytest.approx(2.5)


@pytest.mark.parametrize("name", ["job.csv", "job.json"])
def test_rates_are_saved_as_rates(write, tmp_path, name):
    assert fr.save(fr.load(write(JOB)), tmp_path / name) == []
    again = fr.load(tmp_path / name)
    assert (again.running, again.duration) == (("reward", "time"), "time")
    assert fr.solve(again, fr.Expected()).means == pytest.approx({"reward": -2.75, "fee": 1.5, "time": -0.625})
    with pytest.raises(fr.InputError, match="would lose the rates"):
        fr.save(again, tmp_path / "job.drn")


def test_the_ward_under_a_limit_on_blocking():
    problem = fr.Problem("average", ["average([emergency + elective = 40]) <= 0.02"])
    assert value(fr.load("ward"), problem) == pytest.approx(-17.734117, abs=1e-6)


@needs_storm
def test_a_ctmc_multiplies_synchronised_rates_and_goes_on_in_a_deadlock(write):
    text = """ctmc
    module a x : [0..2]; [go] x=0 -> 2 : (x'=1); [] x=0 -> 2 : (x'=2); [] x>0 -> (2-x) : (x'=2); endmodule
    module b y : bool; [go] true -> 3 : true; endmodule
    rewards "r" x=0 : 8; x=2 : 5; [go] true : 4; endrewards
    rewards "time" true : 1; endrewards"""
    means = fr.solve(fr.load(write(text, "m.sm"), until="x=2"), fr.Expected()).means
    assert means == pytest.approx({"r": 1 + 0.75 * 4, "time": 1 / 8 + 0.75})
    assert value(fr.load(write(text, "m.sm")), fr.Average()) == pytest.approx(5)
    assert value(fr.load(write(text.replace("x>0", "x=1"), "m.sm")), fr.Average()) == pytest.approx(5)
    with pytest.raises(fr.InputError, match=r"line 2.*rate is -1"):
        fr.load(write(text.replace("(2-x)", "(1-x)"), "m.sm"))


@needs_storm
def test_in_a_markov_automaton_actions_come_first_and_take_no_time(write):
    text = """ma
    module a x : [0..3];
    [slow] x=0 -> (x'=1); [fast] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2);
    <> x=0 -> 100 : (x'=3); <> x=1 -> 1 : (x'=3); <> x=2 -> 1 : (x'=3); <> x=2 -> 3 : (x'=3);
    endmodule
    rewards "r" true : 2; [slow] true : 1; endrewards"""
    path = write(text, "m.ma")
    assert value(fr.load(path, until="x=3", reward="time", costs=True), fr.Expected()) == pytest.approx(-0.625)
    assert value(fr.load(path, until="x=3"), fr.Expected()) == pytest.approx(3)
    assert value(fr.load(path), fr.Expected()) == math.inf


@needs_storm
def test_the_published_job_scheduling(public_data):
    jobs = fr.load(public_data / "qvbs" / "jobs.10-3.ma", until="all_jobs_finished")
    assert value(jobs, fr.Problem("-mean(time)")) == pytest.approx(-2.4562007597, abs=1e-9)
    assert value(jobs, fr.Expected()) == pytest.approx(1.2857656675, abs=1e-9)


@pytest.mark.parametrize("name", ["ward.json", "ward.csv"])
def test_a_saved_ward_keeps_the_names_of_its_coordinates(tmp_path, name):
    ward, problem = fr.load("ward:beds=6"), fr.Problem("average", ["average([emergency + elective = 6]) <= 0.15"])
    fr.save(ward, tmp_path / name)
    result, again = fr.solve(ward, problem), fr.solve(fr.load(tmp_path / name), problem)
    assert again.values == pytest.approx(result.values)
    assert result.values[1] == pytest.approx(0.15)


def test_a_plot_does_not_pass_off_the_mean_stays(run, tmp_path):
    done = run("solve", "expected", "ward:beds=3", "--until", "emergency = 3", "--plot", tmp_path / "returns.png")
    assert (done.code, "holds only the mean of each stay" in " ".join(done.err.split())) == (2, True)
    assert not (tmp_path / "returns.png").exists()
