"""A discount and a terminal value for each named reward, against brute force in fractions."""

import itertools
import json
from fractions import Fraction as F

import pytest

import fractile as fr

CARE = """state,action,next_state,probability,reward_qaly,reward_cost,terminal_qaly,terminal_cost
ill,wait,ill,1,1,1,1,4
ill,treat,well,0.5,2,6,,
ill,treat,ill,0.5,0,6,,
well,wait,well,1,4,0,8,
"""
DISCOUNTS = {"": 0.5, "qaly": 0.75}


def returns(plan, time=0, state="ill"):
    """Each (chance, QALYs, cost) of the rest of three years. A plan is complete: the ill have just one history."""
    if time == 3:
        return [(F(1), 1, 4)] if state == "ill" else [(F(1), 8, 0)]
    steps = [(F(1), "well", 4, 0)]
    if state == "ill":
        steps = [(F(1), "ill", 1, 1)] if plan[time] == "wait" else [(F(1, 2), "well", 2, 6), (F(1, 2), "ill", 0, 6)]
    return [
        (chance * later, qaly + F(3, 4) * more_qaly, cost + F(1, 2) * more_cost)
        for chance, target, qaly, cost in steps
        for later, more_qaly, more_cost in returns(plan, time + 1, target)
    ]


def best_cvar(share, budget):
    """For each cut-off, the best mixture of two plans that keeps the budget."""
    plans = [returns(plan) for plan in itertools.product(["wait", "treat"], repeat=3)]
    costs = [sum(chance * cost for chance, _, cost in plan) for plan in plans]
    found = []
    for cutoff in {qaly for plan in plans for _, qaly, _ in plan}:
        scores = [cutoff - sum(chance * max(cutoff - qaly, 0) for chance, qaly, _ in plan) / share for plan in plans]
        for (low, cheap), (high, dear) in itertools.product(zip(scores, costs, strict=True), repeat=2):
            if cheap <= budget:
                weight = 1 if dear <= budget else (budget - cheap) / (dear - cheap)
                found.append(low + weight * (high - low))
    return max(found)


@pytest.mark.parametrize("solver", ["dp", "highs"])
@pytest.mark.parametrize("budget", [4, 7])
def test_a_cvar_of_one_reward_under_a_limit_on_another(write, solver, budget):
    mdp = fr.load(write(CARE), horizon=3, discount=DISCOUNTS)
    result = fr.solve(mdp, fr.Problem("cvar(0.75, qaly)", [f"mean(cost) <= {budget}"]), solver=solver)
    assert result.value == pytest.approx(float(best_cvar(F(3, 4), budget)))


def test_a_saved_policy_is_evaluated_with_each_discount(write, run, tmp_path):
    table, policy, model = write(CARE), tmp_path / "policy.json", tmp_path / "care.json"
    settings = ["--horizon", 3, "--discount", 0.5, "--discount", "qaly=0.75"]
    solved = run("solve", "cvar", table, *settings, "--reward", "qaly", "--tau", 0.5, "--policy", policy, "--json")
    assert run("convert", table, model, *settings).code == 0
    for name, mean in solved.json()["means"].items():
        for source in ([table, *settings], [model]):
            evaluated = run("evaluate", *source, "--policy", policy, "--reward", name, "--json")
            assert evaluated.json()["mean"] == pytest.approx(mean)


def test_terminal_rewards_by_name_replace_only_those_named_and_are_saved(write, tmp_path):
    mdp = fr.load(write(CARE), terminal_reward={"qaly": {"ill": 16}})
    assert fr.save(mdp, tmp_path / "again.csv") == []
    again = fr.load(tmp_path / "again.csv", horizon=1, discount=DISCOUNTS, reward="qaly")
    assert fr.solve(again, fr.Expected()).means == {"qaly": 13, "cost": 3}
    assert fr.save(again, tmp_path / "lossy.csv", lossy=True)[-1].startswith("the discounts (0.75 for 'qaly'")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": DISCOUNTS}, "discounts differ.*give horizon"),
        ({"discount": {"qalys": 0.5}, "horizon": 2}, "unknown reward 'qalys'"),
        ({"discount": {"qaly": 1.5}, "horizon": 2}, "discount of 'qaly'"),
        ({"terminal_reward": {"ill": {"qaly": 1}}}, "unknown reward 'ill'"),
        ({"terminal_reward": {"qaly": {"ill": 1}, "well": 2}}, "give all by state"),
    ],
)
def test_what_is_refused(write, options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load(write(CARE), **options)


def test_a_policy_file_keeps_every_discount(run, tmp_path):
    flags = "--discount", "0.9", "--discount", "qaly=0.99", "--policy", tmp_path / "policy.json"
    solved = json.loads(run("solve", "expected", "treatment", "--reward", "qaly", *flags, "--json").out)
    again = json.loads(run("evaluate", "treatment", "--reward", "cost", *flags[-2:], "--json").out)
    assert (again["mean"], again["discount"]) == (pytest.approx(solved["means"]["cost"]), 0.9)
