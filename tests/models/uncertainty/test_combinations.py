"""Each kind of uncertainty together with time, several rewards and a goal; logs; and checking a policy."""

import itertools
import math

import numpy as np
import pytest
from queues import queue, write_logs

import fractile as fr

ROWS = [
    ("a", "safe", "a", 0.5, 1),
    ("a", "safe", "end", 0.5, 1),
    ("a", "bold", "a", 0.6, 3),
    ("a", "bold", "end", 0.4, -1),
]
ROWS += [("end", "on", "a", 1, 7)]
KINDS = {
    "counts": ("count", lambda row: [f"{20 * row[3]}"]),
    "intervals": (
        "probability,probability_low,probability_high",
        lambda row: [f"{row[3]},{row[3] - 0.1},{min(row[3] + 0.1, 1)}"],
    ),
    "gaussian": ("probability,variance_gain", lambda row: [f"{row[3]},{0.3 * (row[1] == 'bold')}"]),
    "scenarios": ("probability,scenario", lambda row: [f"{row[3]},x", f"{1 - row[3] or 1},y"]),
    "both": ("count,variance_gain", lambda row: [f"{20 * row[3]},{0.3 * (row[1] == 'bold')}"]),
}


def table(kind, times):
    header, cells = KINDS[kind]
    rows = itertools.product(times or [None], ROWS)
    lines = [
        f"{s},{a},{t},{r},2,{own}" + f",{time}" * bool(times)
        for time, (s, a, t, p, r) in rows
        for own in cells((s, a, t, p))
    ]
    return f"state,action,next_state,reward_gain,reward_fee,{header}{',time' * bool(times)}\n" + "\n".join(lines) + "\n"


def criteria(kind):
    robust = {"intervals": [fr.Robust()], "scenarios": []}.get(kind, [fr.Robust(0.9, samples=200)])
    return robust + [fr.Percentile(0.2, samples=400)] * (kind != "intervals")


@pytest.mark.parametrize("kind", KINDS)
def test_equal_rows_at_every_time_are_the_model_without_time(kind, write, tmp_path):
    plain = fr.load(write(table(kind, [])), horizon=3, reward="gain", until="end")
    timed = fr.load(write(table(kind, [0, 1, 2]), "timed.csv"), until="end")
    fr.save(timed, tmp_path / "timed.json")
    fr.save(timed, tmp_path / "again.csv", lossy=True)
    for criterion in criteria(kind):
        best = fr.solve(plain, criterion)
        for mdp in (timed, fr.load(tmp_path / "timed.json"), fr.load(tmp_path / "again.csv")):
            result = fr.solve(mdp.replace(reward="gain"), criterion)
            sampled = "count" in KINDS[kind][0]  # the draws come in another order
            assert (result.status, result.value) == (
                best.status,
                pytest.approx(best.value, rel=0.15 if sampled else 1e-5),
            )


@pytest.mark.parametrize("kind", KINDS)
def test_until_a_goal_is_a_discount_next_to_1(kind, write):
    for criterion in criteria(kind):
        path = write(table(kind, []))
        ending, near = (
            fr.solve(fr.load(path, reward="gain", until="end", discount=own), criterion) for own in (1, 0.9999)
        )
        assert (ending.status, ending.value) == (near.status, pytest.approx(near.value, rel=0.02))


def test_a_parameter_is_drawn_once_unless_it_differs_by_time():
    mdp = fr.MDP.from_arrays([[[1.0]]], np.zeros((4, 1)), by_time=True)
    once, apart = fr.uncertain.gaussian(mdp, variance=[1]), fr.uncertain.gaussian(mdp, variance=[[1]] * 4, by_time=True)
    assert [fr.solve(own, fr.Percentile(0.1)).details["standard_deviation"] for own in (once, apart)] == pytest.approx(
        [4, 2]
    )
    coin = fr.MDP.from_arrays([np.full((2, 2), 0.5)], np.tile([[[0, 1], [0, 1]]], (4, 1, 1, 1)), by_time=True)
    policy = fr.solve(coin, fr.Expected()).policy
    once, apart = (fr.uncertain.dirichlet(coin, 9 + step * np.arange(4), by_time=True) for step in (0, 1e-9))
    spreads = [fr.uncertain.values(own, policy, samples=4000).deviation for own in (once, apart)]
    assert spreads[0] > 1.3 * spreads[1] == pytest.approx(1.3 * math.sqrt((1 + 3 * 0.525) / 40), rel=0.06)


def test_rewards_and_transitions_together_lose_what_each_does():
    mdp = fr.MDP.from_arrays([np.full((2, 2), 0.5)], [[[0, 4], [0, 4]]], horizon=1)
    both = fr.uncertain.intervals(
        fr.uncertain.gaussian(mdp, variance=[1, 0]), [np.full((2, 2), 0.25)], [np.full((2, 2), 0.75)]
    )
    assert fr.solve(both, fr.Robust(0.975)).value == pytest.approx(1 - 1.959964)
    both = fr.uncertain.gaussian(fr.uncertain.dirichlet(mdp, 3), variance=[1, 0])
    assert fr.uncertain.values(both, fr.solve(mdp, fr.Expected()).policy).deviation == pytest.approx(2**0.5, rel=0.03)


def test_with_few_counts_the_percentile_policy_heeds_epsilon():
    moves, paid = [[[0.5, 0.5], [0.5, 0.5]]] * 2, [[[0, 2.2], [0, 2.2]], [[1, 1], [1, 1]]]
    mdp = fr.uncertain.dirichlet(fr.MDP.from_arrays(moves, paid, actions=["unknown", "sure"], discount=0.8), 3)
    bold, wary, papers = (
        fr.solve(mdp, fr.Percentile(epsilon, samples=2000, method=method))
        for epsilon, method in ((0.6, "best"), (0.05, "best"), (0.05, "second-order"))
    )
    assert [own.policy.act(0) for own in (bold, wary)] == ["unknown", "sure"]
    assert papers.value + 1 < wary.value == pytest.approx(5)
    assert bold.value < bold.details["upper_bound"] < 1.3 * bold.value


def test_the_qalys_that_the_counts_of_the_treatment_model_support():
    mdp = fr.load("treatment:patients=200", reward="qaly")
    usual, likely, sure = (
        fr.solve(mdp, own) for own in (fr.Expected(), fr.Percentile(0.05, samples=1000), fr.Robust(0.95, ball="l1"))
    )
    assert sure.value < likely.value < usual.value < likely.value + 1
    assert fr.uncertain.values(mdp, likely.policy, samples=2000, seed=5).chance(likely.value) == pytest.approx(
        0.95, abs=0.025
    )


def test_a_prior_on_impossible_moves_is_warned_of_and_can_be_kept_off(tmp_path):
    best = fr.solve(truth := queue(60), fr.Expected()).value
    log, possible = write_logs(truth, 20_000, 0, tmp_path)
    everywhere, *kept = (
        fr.load(log, prior=1, support=own, discount=0.95, initial="0") for own in (None, "seen", possible)
    )
    assert any(note.startswith("25.") and "never seen" in note for note in everywhere.notes)
    assert abs(fr.solve(everywhere, fr.Expected()).value / best - 1) > 0.2
    assert [fr.solve(own, fr.Expected()).value for own in kept] == pytest.approx([best] * 2, rel=0.03)


def test_moves_that_were_never_seen_get_a_sound_reward(write):
    def rewards(lines, **settings):
        mdp = fr.load(write(f"state,action,next_state,cost\n{lines}"), prior=1, **settings)
        return (-mdp.stages[0].reward).tolist(), " ".join(mdp.notes)

    assert rewards("a,x,a,1\nb,x,b,5\n")[0] == [1, 1, 5, 5]
    assert rewards("a,x,a,1\na,x,b,5\nb,x,a,1\n")[0] == [1, 5, 1, 5]
    costs, notes = rewards("a,x,a,1\na,x,b,5\nb,x,a,2\n")
    assert (costs, "1 moves that were never seen get the worst cost" in notes) == ([1, 5, 2, 5], True)
    possible = write("state,action,next_state,cost\na,x,a,\na,y,a,9\n", "possible.csv")
    costs, notes = rewards("a,x,a,1\n", support=possible)
    assert (costs, "1 possible states and actions were never tried" in notes) == ([1, 9], True)
    with pytest.raises(fr.InputError, match=r"line 3.*does not list this transition"):
        rewards("a,x,a,1\na,x,b,1\n", support=possible)


def test_a_fallback_acts_where_the_policy_has_no_rule_and_says_how_often(run, write):
    mdp, policy = fr.load("gamble"), fr.Policy.from_mapping({"first": "play"})
    with pytest.raises(fr.InputError, match="give fallback=ACTION"):
        fr.evaluate(mdp, policy)
    with pytest.warns(UserWarning, match="the fallback makes 50% of the decisions"):
        assert fr.evaluate(mdp, policy, fallback="small").values.tolist() == [-70, -30, 30, 70]
    with pytest.warns(UserWarning, match="50%"):
        assert len(set(fr.simulate(mdp, policy, fallback="uniform"))) == 8
    with pytest.raises(fr.InputError, match="the fallback 'play' is not available there"):
        fr.evaluate(mdp, policy, fallback="play")
    path = write("state,action\nfirst,play\n")
    found = run("evaluate", "gamble", "--policy", path, "--fallback", "small", "--radius", 0.5, "--json").json()
    assert (found["fallback_share"], found["worst_case"]) == (0.5, -35)
