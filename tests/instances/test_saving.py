import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import fractile as fr
from fractile.formulations.criteria import CRITERIA

LABELS = st.text(st.sampled_from("=+-@'\",;\n é0.1aA#[]%"), min_size=1, max_size=4).filter(lambda s: s == s.strip())


def outcomes(mdp, time=0):
    """The probability of each (state, action, next state, reward)."""
    stage, found = mdp.stage(time), {}
    for pair, target, share, reward in zip(stage.pair, stage.target, stage.probability, stage.reward, strict=True):
        labels = mdp.states[stage.state[pair]], mdp.action_labels[stage.action[pair]], mdp.states[target]
        key = *map(str, labels), reward
        found[key] = found.get(key, 0) + share
    return pytest.approx(found, abs=1e-14), found


@given(oracle.models(), st.sampled_from(["m.csv", "m.json", "m.json.gz"]))
def test_a_model_reads_back(tmp_path, model, name):
    mdp = model.mdp()
    assume(name != "m.csv" or all(stage.action.max() >= 0 for stage in mdp.stages))
    lost = fr.save(mdp, tmp_path / name, lossy=name == "m.csv")
    settings = {"horizon": mdp.horizon, "discount": mdp.discount, "initial": mdp.start_distribution()}
    again = fr.load(tmp_path / name, **(settings if lost else {}))
    assert (again.horizon, again.discount) == (mdp.horizon, mdp.discount)
    assert all(outcomes(again, time)[1] == outcomes(mdp, time)[0] for time in range(mdp.horizon))
    assert fr.solve(again, fr.Expected()).value == pytest.approx(fr.solve(mdp, fr.Expected()).value)


@given(
    st.lists(LABELS, min_size=3, max_size=3, unique_by=lambda label: label.casefold().removesuffix(".0")),
    st.lists(LABELS, min_size=2, max_size=2, unique=True),
    st.sampled_from(["m.csv", "m.drn", "m.json"]),
    st.integers(0, 2),
)
def test_labels_read_back_and_are_no_formulas(tmp_path, states, actions, name, start):
    moves = [[[0.5, 0.5, 0], [0, 1 / 3, 2 / 3], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [0, 0, 0]]]
    mdp = fr.MDP.from_arrays(
        moves, [[-0.1, 1e-9], [1e20, 0], [0, 0]], states=states, actions=actions, initial=states[start]
    )
    assert fr.save(mdp, tmp_path / name) == []
    again = fr.load(tmp_path / name)
    assert (outcomes(again)[1], again.start_distribution()) == (outcomes(mdp)[0], {states[start]: 1})
    if name == "m.csv":
        with (tmp_path / name).open(newline="", encoding="utf-8") as file:
            assert not [cell for row in csv.reader(file) for cell in row[:3] if cell.startswith(tuple("=+-@"))]


def uncertain_models():
    mdp = fr.load("garnet:states=3,actions=2", horizon=float("inf"), discount=0.8)
    shape = (2, 3, 3)
    reach = np.zeros(shape)
    stage = mdp.stages[0]
    reach[stage.action[stage.pair], stage.state[stage.pair], stage.target] = 1
    other = fr.load("garnet:states=3,actions=2,seed=7", horizon=float("inf"), discount=0.8)
    return {
        "gaussian": (fr.uncertain.gaussian(mdp, variance=[[1, 2], [0, 3], [4, 0]]), fr.Percentile(0.1)),
        "dirichlet": (fr.uncertain.dirichlet(mdp, 9), fr.Percentile(0.1, samples=50)),
        "intervals": (fr.uncertain.intervals(mdp, np.zeros(shape), reach), fr.Robust()),
        "scenarios": (fr.uncertain.scenarios([mdp, other], [1, 3]), fr.Percentile(0.1)),
    }


@pytest.mark.parametrize("kind", ["gaussian", "dirichlet", "intervals", "scenarios"])
@pytest.mark.parametrize(("name", "lost"), [("m.csv", ["the discount 0.8"]), ("m.json", [])])
def test_uncertainty_reads_back(tmp_path, kind, name, lost):
    mdp, criterion = uncertain_models()[kind]
    assert fr.save(mdp, tmp_path / name, lossy=True) == lost
    again = fr.load(tmp_path / name, discount=0.8)
    assert fr.solve(again, criterion).value == pytest.approx(fr.solve(mdp, criterion).value, rel=1e-5)


def test_ranked_end_states_read_back(tmp_path, write):
    table = write("state,action,next_state,probability\na,x,win,0.6\na,x,lose,0.4\na,y,draw,1\n")
    fr.save(fr.load(table, preference=fr.Preference(["lose", "draw", "win"])), tmp_path / "m.json")
    assert [fr.solve(fr.load(tmp_path / "m.json"), fr.Quantile(tau)).value for tau in (0.3, 0.5)] == ["draw", "win"]


def test_storm_reads_our_drn_and_agrees(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    mdp = fr.load("garnet:states=12,actions=3,max_reward=9", horizon=5)
    named = fr.interop.to_dataframe(mdp.replace(horizon=float("inf")))
    named = named.assign(
        **{name: f"my {name[-5:]} " + named[name].astype(str) for name in ("state", "action", "next_state")}
    )
    fr.save(fr.interop.from_dataframe(named), tmp_path / "m.drn")
    model = stormpy.build_model_from_drn(str(tmp_path / "m.drn"))

    def storm(query):
        return stormpy.model_checking(model, stormpy.parse_properties(query)[0], only_initial_states=True)[0]

    assert storm("Rmax=? [C<=5]") == pytest.approx(fr.solve(mdp, fr.Expected()).value)
    assert storm('quantile(B, Pmax>0.9 [F{"reward"}>=B,steps<=5 true])') == fr.solve(mdp, fr.Quantile(0.1)).value


@pytest.mark.parametrize(
    ("instance", "name", "loss"),
    [
        ("gamble", "m.csv", "the horizon 2"),
        ("gamble", "m.drn", "how reward depends on the outcome"),
        ("machine-ring", "m.drn", "uncertainty"),
    ],
)
def test_convert_drops_nothing_in_silence(run, tmp_path, instance, name, loss):
    refused = run("convert", instance, tmp_path / name)
    assert (refused.code, loss in refused.err, list(tmp_path.iterdir())) == (2, True, [])
    accepted = run("convert", instance, tmp_path / name, "--lossy")
    assert (accepted.code, loss in accepted.err, (tmp_path / name).exists()) == (0, True, True)


def test_a_label_that_a_table_would_change_is_refused(tmp_path):
    with pytest.raises(fr.InputError, match="cannot hold ' a' unchanged"):
        fr.save(fr.MDP.from_arrays([[[1.0]]], [1.0], states=[" a"]), tmp_path / "m.csv", lossy=True)


def test_info(run, write):
    table = write("state,action,next_state,probability,reward\na,x,a,0.5,0.25\na,x,end,0.5,1.5\nlost,x,lost,1,1\n")
    found = run("info", table, "--json").json()
    assert (found["pairs"], found["transitions"], found["unreachable"]) == (2, 3, ["lost"])
    assert (found["absorbing"], found["rewards"]["reward"]["lattice"]) == (["lost", "end"], 0.25)
    assert found["criteria"]["cvar"] is None
    assert "entropic needs episodes that end" in found["criteria"]["entropic"]
    assert set(found["criteria"]) == {kind.name for kind in CRITERIA}
    assert "entropic needs episodes that end" in run("info", table).out


def test_costs_are_a_field_and_a_file_that_has_only_the_note_still_holds_costs(tmp_path):
    mdp, path = fr.load("gamble", costs=True), tmp_path / "m.json"
    fr.save(dataclasses.replace(mdp, notes=()), path)
    assert fr.load(path).costs
    fr.save(mdp, path)
    document = json.loads(path.read_text())
    del document["costs"]
    path.write_text(json.dumps(document))
    assert (fr.load(path).costs, fr.load("gamble").costs) == (True, False)


def test_version_2_holds_shared_transitions_once(tmp_path):
    mdp = fr.load("storage:capacity=10,prices=5,hours=3")
    fr.save(mdp, tmp_path / "storage.json")
    assert ["pairs" in stage for stage in json.loads((tmp_path / "storage.json").read_text())["stages"]] == [
        True,
        False,
        False,
    ]
    fr.save(large := fr.load("storage:prices=11,hours=3"), tmp_path / "large.json")
    assert '"picks"' in (tmp_path / "large.json").read_text()
    for path, model in ((Path(__file__).parent / "samples" / "storage-v2.json", mdp), (tmp_path / "large.json", large)):
        for own, stage in zip((again := fr.load(path)).stages, model.stages, strict=True):
            assert own.target is again.stages[0].target
            assert (own.probability, own.reward) == (pytest.approx(stage.probability), pytest.approx(stage.reward))


TRIPS = "state,action,next_state,probability,reward_fare,reward_fuel\nrank,wait,rank,1,1,0\nrank,cruise,rank,1,4,-3\n"


@pytest.mark.parametrize("name", ["m.json", "m.csv", "m.drn"])
def test_the_rewards_that_are_not_chosen_are_saved_too(tmp_path, write, name):
    assert fr.save(fr.load(write(TRIPS), reward="fare"), tmp_path / name) == []
    again = fr.load(tmp_path / name, horizon=2, reward="fare")
    assert fr.solve(again, fr.Expected()).means == {"fare": 8, "fuel": -6}
    assert fr.solve(fr.load(tmp_path / name, horizon=2, reward="fuel"), fr.Expected()).means == {"fare": 2, "fuel": 0}


def test_a_model_file_keeps_the_choice_and_every_unit(tmp_path, write):
    units = {"fare": "$", "fuel": "litres"}
    fr.save(fr.load(write(TRIPS), reward="fuel", unit=units), tmp_path / "m.json")
    assert (fr.load(tmp_path / "m.json").reward_names, fr.load(tmp_path / "m.json").units) == (("fuel",), units)


def test_scenarios_keep_the_choice(tmp_path, write):
    both = fr.uncertain.scenarios([fr.load(write(text), horizon=1) for text in (TRIPS, TRIPS.replace("4", "2"))])
    fr.save(both.replace(reward="fare"), tmp_path / "m.json")
    assert fr.solve(fr.load(tmp_path / "m.json"), fr.Percentile(0.1)).value == pytest.approx(2)


def test_logged_rewards_keep_their_name_and_the_others(write):
    mdp = fr.uncertain.observe_rewards(fr.load(write(TRIPS), reward="fare", horizon=1), [("rank", "cruise", 7)] * 2)
    assert fr.solve(mdp, fr.Expected()).means == {"fare": 7, "fuel": -3}


@pytest.mark.parametrize("name", ["m.csv", "m.drn"])
def test_a_choice_is_a_loss_where_the_main_reward_would_take_its_place(tmp_path, write, name):
    mdp = fr.load(write(TRIPS.replace("reward_fare", "reward")), reward="fuel")
    assert fr.save(mdp, tmp_path / name, lossy=True) == ["the choice of the reward 'fuel'"]
    assert fr.save(mdp.replace(reward="reward"), tmp_path / name) == []


def test_a_library_with_one_reward_names_those_left_out(write):
    with pytest.warns(UserWarning, match=r"other rewards \('fuel'\)"):
        fr.interop.to_mdptoolbox(fr.load(write(TRIPS), reward="fare"))
