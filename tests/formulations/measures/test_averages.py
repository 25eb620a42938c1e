"""Averages in a `Problem`, per step and per unit of a duration."""

import pytest
from routes import SOLVERS, read_with_scip

import fractile as fr

JOBS = """state,action,next_state,probability,reward,reward_hours,reward_waste
idle,quick,idle,1,3,1,2
idle,thorough,idle,1,8,4,0
idle,sloppy,idle,1,6,2,9
"""


@pytest.fixture
def timed(write):
    return fr.load(write(JOBS), duration="hours")


@pytest.mark.parametrize("solver", SOLVERS)
def test_priorities_and_prices_per_step(write, solver):
    mdp = fr.load(write(JOBS), horizon=9)
    result = fr.solve(mdp, fr.Problem("average", ["average(hours) <= 3"], ["-average(waste)"], slack=[1]), **solver)
    assert (result.status, result.values) == ("optimal", pytest.approx((19 / 3, -2 / 3, 3)))
    assert result.details["shadow_price"] == {"average(hours)": pytest.approx(1)}
    assert result.notes == ("a long-run average ignores the horizon of 9",)


@pytest.mark.parametrize("solver", SOLVERS)
def test_ties_in_the_first_average_go_to_the_second(timed, solver):
    result = fr.solve(timed, fr.Problem("average", then=["-average(waste)"]), **solver)
    assert (result.status, result.values, result.policy.act("idle")) == ("optimal", pytest.approx((3, -2)), "quick")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "criterion", [fr.Problem("average", ["average(waste) <= 1"]), fr.Average(at_most={"waste": 1})]
)
def test_half_of_the_time_is_four_fifths_of_the_decisions(timed, criterion, solver):
    result = fr.solve(timed, criterion, **solver)
    assert (result.status, result.values) == ("optimal", pytest.approx((2.5, 1)))
    assert result.policy.choices("idle") == pytest.approx({"quick": 0.8, "thorough": 0.2})
    assert result.means == pytest.approx({"reward": 2.5, "waste": 1})
    assert list(result.details["shadow_price"].values()) == pytest.approx([0.5])


def test_the_program_per_unit_of_time(timed, tmp_path):
    program = fr.formulate(timed, fr.Problem("average", ["average([action = quick]) <= 0.5", "average(waste) <= 1"]))
    program.write(tmp_path / "timed.lp")
    assert read_with_scip(tmp_path / "timed.lp")[0] == pytest.approx(2.5)
    assert program.policy(program.solve()).choices("idle") == pytest.approx({"quick": 0.8, "thorough": 0.2})
    assert "share of the time" in program.variables["x"].meaning


def test_a_frontier_and_a_conflict(timed):
    curve = fr.frontier(timed, "average", "-average(waste)", points=3)
    assert [figure for point in curve.points for figure in point] == pytest.approx([3, -2, 2.5, -1, 2, 0], abs=1e-7)
    result = fr.solve(timed, fr.Problem("average", ["average >= 2.75", "average(waste) <= 1"]))
    assert result.details["attainable"] == pytest.approx({"average >= 2.75": 2.5, "average(waste) <= 1": 1.5})


def test_a_step_may_take_no_time_but_a_cycle_may_not(write):
    table = "state,action,next_state,probability,reward,reward_hours\nask,go,work,1,5,0\nwork,go,ask,1,1,2\n"
    mdp = fr.load(write(table), duration="hours")
    assert fr.solve(mdp, fr.Average()).value == pytest.approx(3)
    with pytest.raises(fr.InputError, match="for ever while no 'hours' passes"):
        fr.solve(fr.load(write(table + "ask,dither,ask,1,0,0\n"), duration="hours"), fr.Average())


def test_averages_and_totals_do_not_mix():
    with pytest.raises(fr.InputError, match=r"cvar\(0.1\) is of a run as a whole"):
        fr.Problem("average", ["cvar(0.1) >= 3"])
