"""A terminal reward counts towards one reward, and the same one in every call."""

import math

import pytest

import fractile as fr


def shop(first="sales", **settings):
    """Two days, each with 3 of the first reward and 1 of waste, and then the state `shut`."""

    def day(state, _):
        return [({"early": "late", "late": "shut"}[state], 1, {first: 3, "waste": 1})]

    def actions(state):
        return [] if state == "shut" else ["trade"]

    settings = {"horizon": 3, "terminal_reward": {"shut": 40}} | settings
    return fr.MDP.from_function(day, actions=actions, initial="early", **settings)


def naming_both(first):
    return [
        fr.Problem(f"mean({first})", ["mean(waste) <= 2"]),
        fr.Problem(f"quantile(0.5, {first})", ["mean(waste) <= 2"]),
        fr.Constrained(first, at_most={"waste": 2}),
        fr.Lexicographic([first, "waste"]),
    ]


@pytest.mark.parametrize("horizon", [3, math.inf])
@pytest.mark.parametrize("criterion", naming_both("sales"), ids=str)
def test_among_equal_rewards_the_owner_is_asked_for(criterion, horizon):
    with pytest.raises(fr.InputError, match=r"terminal reward belongs to one reward.*'sales', 'waste'.*reward=NAME"):
        fr.solve(shop(horizon=horizon), criterion)


@pytest.mark.parametrize("horizon", [3, math.inf])
@pytest.mark.parametrize("first", ["sales", "reward"])
@pytest.mark.parametrize("later", [[], ["waste"], ["waste", "first"]], ids=str)
def test_the_owner_keeps_it_whichever_reward_is_scored_later(first, later, horizon):
    mdp = shop(first, horizon=horizon)
    for name in [*([] if first == "reward" else [first]), *later]:
        mdp = mdp.replace(reward=first if name == "first" else name)
    for criterion in naming_both(first):
        assert fr.solve(mdp, criterion).means == pytest.approx({first: 46, "waste": 2}), criterion
    assert fr.solve(mdp, fr.Problem("-mean(waste)", [f"mean({first}) >= 46"])).value == pytest.approx(-2)
    assert fr.solve(mdp.replace(reward=first), fr.Expected()).value == 46


def test_one_given_with_a_choice_belongs_to_that_reward_and_replaces_the_earlier():
    mdp = shop("reward").replace(reward="waste", terminal_reward={"shut": 5})
    assert fr.solve(mdp, fr.Expected()).means == {"reward": 6, "waste": 7}


def test_the_command_line_gives_the_main_reward_its_own_while_another_is_scored(write, run):
    table = write("state,action,next_state,probability,reward,reward_fun,terminal_reward\ns,a,s,1,-1,1,\ns,,,,,,-9\n")
    assert run("solve", "expected", table, "--horizon", 1, "--reward", "fun", "--json").json()["means"] == {
        "reward": -10,
        "fun": 1,
    }


@pytest.mark.parametrize("first", ["sales", "reward"])
def test_a_model_file_keeps_the_owner(tmp_path, first):
    mdp = shop(first).replace(reward=first).replace(reward="waste")
    fr.save(mdp, tmp_path / "shop.json")
    assert fr.solve(fr.load(tmp_path / "shop.json"), fr.Expected()).means == {first: 46, "waste": 2}
    assert fr.solve(fr.load(tmp_path / "shop.json", costs=True), fr.Expected()).means == {first: -46, "waste": -2}


@pytest.mark.parametrize(
    ("first", "loss"),
    [("sales", "the terminal rewards belong to 'waste'"), ("reward", "the terminal rewards of 'waste'")],
)
def test_a_table_names_the_owner_and_a_graph_says_that_it_cannot(tmp_path, first, loss):
    mdp = shop(first, horizon=None).replace(reward="waste", terminal_reward={"shut": 5})
    fr.save(mdp, tmp_path / "shop.csv", lossy=True)
    assert fr.load(tmp_path / "shop.csv", reward="waste").terminal_reward.max() == 5
    assert fr.load(tmp_path / "shop.csv", reward=first).terminal_reward.max() == 0
    pytest.importorskip("networkx")
    with pytest.warns(UserWarning, match=loss):
        fr.interop.to_networkx(mdp)


def test_a_summary_needs_no_owner():
    policy = fr.solve(shop().replace(reward="sales"), fr.Expected()).policy
    assert fr.summarize(shop(), policy).coverage == 1


def test_scenarios_pay_it_on_arrival_and_keep_their_other_rewards():
    models = [shop(horizon=None).replace(reward="sales")] * 2
    result = fr.solve(fr.uncertain.scenarios(models), fr.Percentile(0.1))
    assert (result.value, result.means) == (pytest.approx(46), {"sales": 46, "waste": 2})
