"""The field's formats, and our own."""

import math
import random
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fractile as fr

SAMPLES = Path(__file__).parents[1] / "samples"


def best_mean(mdp):
    return fr.solve(mdp, fr.Expected()).value


@pytest.mark.parametrize("name", ["ferry.drn", "ferry.tra", "ferry.mdp", "ferry.csv"])
def test_one_model_in_every_format(name):
    """The ferry takes 3 hours. Swimming takes 1 with the chance 1/4, and else 1.5 before the next try."""
    checker = name.endswith(("drn", "tra"))
    mdp = fr.load(SAMPLES / name, until="across", **({"reward": "hours", "costs": True} if checker else {}))
    assert best_mean(mdp) == pytest.approx(-3)
    assert fr.solve(mdp, fr.Threshold(-2.5)).value == pytest.approx(1 / 4 + 3 / 16)


def test_names_and_labels():
    storm, prism = fr.load(SAMPLES / "ferry.drn"), fr.load(SAMPLES / "ferry.tra")
    assert (storm.reward_names, storm.groups["in the water"].tolist()) == (("hours", "fare"), [1])
    assert (prism.states[1], prism.actions) == ("place=0 wet=true", ("ferry", "swim", "0"))
    with pytest.raises(fr.InputError, match=r"no state has the label 'done'.*'across'"):
        fr.load(SAMPLES / "ferry.tra", until="done")
    with pytest.raises(fr.InputError, match="leave out costs"):
        fr.load(SAMPLES / "ferry.mdp", costs=True)


@pytest.mark.parametrize(
    ("names", "read"),
    [
        *((names, ("e", "reward")) for names in ("e  ", "e ")),
        *((names, ("reward", "e")) for names in (" e ", " e")),
        ("reward  ", ("reward", "2")),
        (" reward", ("1", "reward")),
        (" ", ("1", "2")),
    ],
)
def test_a_reward_model_without_a_name(write, names, read):
    text = f"@type: MDP\n@reward_models\n{names}\n@nr_states\n1\n@model\nstate 0 [1, 2]\naction 0 [0, 0]\n0 : 1\n"
    rewards = fr.load(write(text, "m.drn")).stages[0].rewards
    assert [rewards[name][0] for name in read] == [1, 2]


def test_two_reward_structures_are_not_added(write):
    write('# Reward structure "a"\n1 1\n0 5\n', "m.srew")
    write('# Reward structure "b"\n1 1\n0 0 7\n', "m.trew")
    with pytest.raises(fr.InputError, match=r"m\.trew, .*it is for 'b'"):
        fr.load(write("1 1\n0 0 1\n", "m.tra"))


def test_choices_with_one_name_stay_apart(write):
    mdp = fr.load(write("2 4 4\n0 0 0 1 a\n0 1 1 1 a\n0 2 1 1 a\n1 0 1 1\n", "m.tra"))
    assert mdp.actions == ("a", "a#2", "a#3", "0")


def test_a_markov_chain(write):
    write("2 1\n0 1 6\n", "m.trew")
    assert best_mean(fr.load(write("2 3\n0 0 0.5\n0 1 0.5\n1 1 1\n", "m.tra"), horizon=2)) == 4.5


@pytest.mark.parametrize(
    ("start", "shares"),
    [
        ("start: uniform", [1, 1, 1]),
        ("start: 0.5 0.5 0.0", [1, 1, 0]),
        ("start exclude: 0", [0, 1, 1]),
        ("start: 2", [0, 0, 1]),
    ],
)
def test_cassandras_starts(write, start, shares):
    mdp = fr.load(write(f"states: 3 actions: 1 {start} T: 0 uniform R: 0 1 2 3 4 5 6 7 8 9", "m.mdp"), horizon=1)
    assert mdp.initial == pytest.approx(np.array(shares) / sum(shares))
    assert best_mean(mdp) == pytest.approx(mdp.initial @ [2, 5, 8])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.drn", "@type: MDP\n@nr_states\n1000000000000\n@model\n", "line 3: .* more than the limit"),
        ("m.drn", "@type: CTMC\n@nr_states\n1\n@model\n", "MDP or DTMC"),
        ("m.drn", "@type: MDP\n@nr_states\n2\n@model\nstate 0\naction 0\n1 : 1\n", "after 1 of its 2 states"),
        ("m.drn", "@type: MDP\n@nr_states\n1\n@model\nstate 0\naction 0\n0 : 0.5\n", "line 7: .* sum to 0.5"),
        ("m.tra", "1000000000000 1 1\n0 0 0 1\n", "line 1: .* more than the limit"),
        ("m.tra", "2 2 3\n0 0 1 1\n1 0 1 1\n", "promises 3 more lines"),
        ("m.tra", "ctmc\n0 1 2.5\n", "line 1: expected an MDP or a DTMC"),
        ("m.tra", "dtmc\n0 9999999 1\n", "too few for states numbered up to 9,999,999"),
        ("m.mdp", "states: 1 actions: 1 T: * identity R: * : * : * 1 -", "expected 1 numbers, and there are 2"),
        ("m.mdp", "states: 1000000000000\n", "more than the limit"),
        ("m.mdp", "states: 100000\nactions: 2\nT: * uniform\n", "line 3: with its wildcards"),
        ("m.mdp", "states: 2\nobservations: 2\n", "line 2: this is a POMDP"),
        ("m.mdp", "states: 2\nactions: a b\nT: a identity\n", "without a T for action 'b'"),
        ("m.json", '{"format": "fractile-model", "version": 5}', "has version 5"),
        ("m.lab", "", "give the .tra"),
    ],
)
def test_errors(write, name, text, message):
    with pytest.raises(fr.InputError, match=rf"{name}.*{message}"):
        fr.load(write(text, name))


@pytest.mark.parametrize("rewards", [": * - 1", ": *-1", ": 0-1 R: 0 : 0 : 1 -\n1", "-1-1", "- 1e+0 -10e-1"])
def test_cassandras_signs(write, rewards):
    mdp = fr.load(write(f"states: s-1 s-2 actions: 1 T: * uniform R: * : s-1 {rewards}", "m.mdp"), horizon=1)
    assert best_mean(mdp) == -1


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.mdp", "states: 1 actions: 2 T: * identity R: 0 : * : * inf R: 1 : * : * 2"),
        (
            "m.drn",
            "@type: MDP\n@reward_models\n \n@nr_states\n1\n@model\nstate 0\naction a [inf]\n0 : 1\naction b [2]\n0 : 1",
        ),
        ("m.tra", "1 2 2\n0 0 0 1\n0 1 0 1\n"),
    ],
)
def test_an_infinite_cost_bars_the_action(write, name, text):
    write("1 2 2\n0 0 0 Infinity\n0 1 0 2\n", "m.trew")
    assert fr.load(write(text, name), costs=True).stages[0].reward.tolist() == [-2]


def test_version_1_still_opens():
    gaussian, ranked, scenarios = (fr.load(SAMPLES / f"{name}-v1.json") for name in ("gaussian", "ranked", "scenarios"))
    assert (gaussian.horizon, gaussian.discount, gaussian.terminal_reward.tolist()) == (4, 0.5, [0, 0, 8])
    assert (gaussian.uncertainty.variance, list(gaussian.groups)) == (
        pytest.approx([4, 1, 0]),
        ["in the water", "across"],
    )
    assert fr.solve(ranked, fr.Quantile(0.5)).value == -1
    assert (scenarios.uncertainty.labels, scenarios.uncertainty.weights.tolist()) == (("calm", "rough"), [0.75, 0.25])
    assert fr.solve(scenarios, fr.Percentile(0.1)).value == pytest.approx(3 + 7 * 0.875 + 0.5)


def test_the_public_files(public_data):
    folder = public_data / "formats"
    dice, corner = fr.load(folder / "two_dice.drn", until="done"), fr.load(folder / "corner.MDP", initial=1)
    assert (len(dice.states), best_mean(dice)) == (169, pytest.approx(22 / 3))
    assert (len(corner.states), len(corner.actions), corner.discount) == (4, 4, 0.95)
    assert best_mean(corner) == pytest.approx(-0.8 / (1 - 0.95 * 0.2))
    assert len(fr.load(folder / "machine_replacement_mdp.csv").states) == 10
    known = {("goal1",): [math.inf, math.inf], ("goal2",): [19 / 15, math.inf], ("goal1", "goal2"): [1.2, 3.5]}
    for path, reward in (("prism-headers/robot.tra", "time"), ("prism-plain/robot.prism.tra", "1")):
        stage = fr.load(folder / path).stages[0]
        assert (len(stage.action), len(stage.target)) == (10, 16)
        for goals, extremes in known.items():
            models = [fr.load(folder / path, reward=reward, until=list(goals), costs=costs) for costs in (True, False)]
            assert [abs(best_mean(mdp)) for mdp in models] == pytest.approx(extremes)


WORDS = [
    "",
    "-1",
    "0",
    "1",
    "2",
    "7",
    "1e400",
    "nan",
    "9" * 30,
    "0.5",
    "*",
    ":",
    "[",
    '"',
    "null",
    "[]",
    "\n",
    "\0",
    "é",
]


def mutated(data, rng):
    parts = re.findall(rb"[\w.]+|[^\w.]", data)
    at, kind = rng.randrange(len(parts)), rng.randrange(6)
    if kind == 0:
        return b"".join(parts[:at])
    if kind == 1:
        lines = data.splitlines(keepends=True)
        lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
        return b"".join(lines)
    parts[at] = rng.choice(parts) if kind == 2 else rng.randbytes(2) if kind == 3 else rng.choice(WORDS).encode()
    return b"".join(parts)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*sorted(path.name for path in SAMPLES.iterdir()), "ferry.csv.gz", "ferry.xlsx"])
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, name):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    fr.save(fr.load(SAMPLES / "ferry.csv"), tmp_path / "ferry.csv.gz")
    book = openpyxl.Workbook()
    for line in (SAMPLES / "ferry.csv").read_text().splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "ferry.xlsx")
    path, rng, refused = tmp_path / name, random.Random(name), []
    data, source = path.read_bytes(), tmp_path / "ferry.tra" if name.endswith(("sta", "lab", "rew")) else path
    for _ in range(150):
        path.write_bytes(mutated(data, rng))
        try:
            mdp = fr.load(source)
        except fr.InputError as error:
            refused.append(str(error))
        else:
            if mdp.running:
                assert fr.solve(mdp, fr.Average()).policy is not None
                continue
            mdp = mdp if mdp.scale else mdp.replace(horizon=2, reward=mdp.reward_names[0])
            assert fr.solve(mdp, fr.Quantile(0.5) if mdp.scale else fr.Expected()).policy is not None
    assert refused
    assert [message for message in refused if str(tmp_path) not in message] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("f.cnf", "c two\np cnf 3 2\n1 -2 3 0\n-1 2 -3 0\n", fr.load),
        ("start.csv", "state,probability\nfirst,0.5\nsecond,0.5\n", lambda path: fr.load("gamble", initial=path)),
        ("policy.csv", "time,state,wealth,action,probability\n0,a,,x,0.5\n0,a,,y,0.5\n,a,2,x,1\n", fr.load_policy),
        ("policy.json", (SAMPLES.parents[1] / "models" / "policy-v1.json").read_text("utf-8"), fr.load_policy),
        ("counts.csv", "state,action,next_state,count,reward\na,x,a,2,1\na,x,b,3,0\n", fr.load),
        ("log.csv", "state,action,next_state,reward\na,x,a,1\na,x,b,0\n", lambda path: fr.load(path, prior=1)),
        (
            "s.csv",
            "scenario,weight,state,action,next_state,probability,reward\np,1,a,x,a,1,2\nq,3,a,x,a,1,0\n",
            fr.load,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_damaged_file_of_another_kind_raises_only_input_errors(write, name, text, read):
    rng, refused = random.Random(name), 0
    read(write(text, name))
    for _ in range(150):
        try:
            read(write(mutated(text.encode(), rng), name))
        except fr.InputError:
            refused += 1
    assert 0 < refused < 150
