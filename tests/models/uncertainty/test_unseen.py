"""An outcome that is listed with the count 0 stays possible."""

import math

import pytest

import fractile as fr

HEADER = "state,action,next_state,count,reward\n"
BRIDGE = HEADER + "bank,cross,town,50,4\nbank,cross,river,0,-60\nbank,detour,town,9,1\n"
CROSSING = fr.Policy.from_mapping({"bank": "cross"})
BALL = fr.Robust(radius=0.2)


def test_nature_may_choose_it_and_the_ball_counts_it(write):
    mdp, confident = fr.load(write(BRIDGE), horizon=1), fr.Robust(0.9, ball="l1")
    moved = math.sqrt(2 * math.log(2 / 0.1) / 50) / 2
    assert fr.uncertain.worst_case(mdp, CROSSING, confident) == pytest.approx(4 - 64 * moved)
    result = fr.solve(mdp, confident)
    assert (result.status, result.value, result.policy.act("bank")) == ("optimal", 1, "detour")


def test_the_average_model_lacks_it_and_a_note_says_so(write):
    mdp = fr.load(write(BRIDGE), horizon=1)
    assert fr.solve(mdp, fr.Quantile(0)).value == 4
    assert any("line 3" in note and "count 0" in note for note in mdp.notes)


@pytest.mark.parametrize(
    ("settings", "worst"),
    [
        ({}, 0.9 * 4 + 0.1 * -60),
        ({"discount": 0.5}, 0.9 * 4 + 0.1 * -60),
        ({"costs": True}, -4),
        ({"terminal_reward": {"river": -100}}, 0.9 * 4 + 0.1 * -160),
        ({"until": "river"}, 0.9 * 4 + 0.1 * -60),
    ],
    ids=str,
)
def test_it_follows_the_settings_of_the_model(write, settings, worst):
    mdp = fr.load(write(BRIDGE.partition("bank,detour")[0]), **settings)
    assert fr.uncertain.worst_case(mdp, CROSSING, BALL) == pytest.approx(worst)
    result = fr.solve(mdp, BALL)
    assert (result.status, result.value) == ("optimal", pytest.approx(worst))


def test_what_follows_it_counts(write):
    table = HEADER + "a,go,end,8,1\na,go,b,0,0\nb,pay,c,3,-10\nc,pay,end,3,-10\n"
    assert fr.solve(fr.load(write(table)), BALL).value == pytest.approx(0.9 - 0.1 * 20)


def test_it_may_differ_by_time_and_among_rewards(write):
    header = "time,state,action,next_state,count,reward_a,reward_b\n"
    mdp = fr.load(write(header + "0,s,go,s,5,1,2\n1,s,go,s,5,1,2\n1,s,go,s,0,-9,-18\n"), reward="b")
    assert fr.solve(mdp, BALL).value == pytest.approx(2 + 0.9 * 2 - 0.1 * 18)


def test_an_infinite_penalty_rules_it_out_or_bars_its_action(write):
    table = HEADER + "s,go,s,5,1\ns,go,x,0,-inf\ns,go,y,0,-9\ns,barred,s,5,-inf\ns,barred,y,0,3\n"
    assert fr.solve(fr.load(write(table), horizon=1), BALL).value == pytest.approx(0)


@pytest.mark.parametrize("name", ["m.json", "m.csv"])
def test_it_is_saved(write, tmp_path, name):
    assert fr.save(fr.load(write(BRIDGE)), tmp_path / name) == []
    again = fr.load(tmp_path / name)
    assert fr.uncertain.worst_case(again, CROSSING, BALL) == pytest.approx(-2.4)
    assert list(fr.evaluate(again, CROSSING).values) == [4]


def test_a_table_does_not_pass_a_prior_off_as_observations(write, tmp_path):
    with pytest.raises(fr.InputError, match="which part of the counts is the prior"):
        fr.save(fr.load(write(BRIDGE), prior=1), tmp_path / "m.csv")


def test_logs_keep_it_or_observe_it(write):
    mdp = fr.load(write(BRIDGE))
    still = fr.uncertain.observe_transitions(mdp, [("bank", "cross", "town")] * 7)
    assert fr.uncertain.worst_case(still, CROSSING, BALL) == pytest.approx(-2.4)
    assert list(fr.evaluate(still, CROSSING).values) == [4]
    fallen = fr.uncertain.observe_transitions(mdp, [("bank", "cross", "river")] * 14)
    assert fr.evaluate(fallen, CROSSING).mean == pytest.approx((50 * 4 - 14 * 60) / 64)
    richer = fr.uncertain.observe_rewards(mdp, [("bank", "cross", 5)] * 2)
    assert fr.uncertain.worst_case(richer, CROSSING, fr.Robust(0.5, radius=0.2)) == pytest.approx(-1.4)


def test_the_support_of_a_log_holds_without_a_prior(write):
    log = write("state,action,next_state,reward\n" + "bank,cross,town,4\n" * 3, "log.csv")
    support = write("state,action,next_state,reward\nbank,cross,town,\nbank,cross,river,-60\nbank,swim,town,0\n")
    assert fr.solve(fr.load(log, prior=0, support=support), BALL).value == pytest.approx(-2.4)
