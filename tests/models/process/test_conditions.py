from typing import NamedTuple

import numpy as np
import pytest

import fractile as fr
from fractile.models.process.conditions import Condition, Counted
from fractile.models.process.labels import Labels


class Shelf(NamedTuple):
    stock: int
    on_order: float
    season: str


SHELVES = [Shelf(0, 0.1, "low"), Shelf(3, 0.2, "high"), Shelf(5, 0.0, "very high")]


def holds(text, states=SHELVES, time=0):
    return Condition(Counted.of(text), states, Labels(["wait", "order"]), {"full": np.array([2])}).holds(time)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("stock = 0", [1, 0, 0]),
        ("stock ≥ 3 & season != high", [0, 0, 1]),
        ("stock = 0 | stock = 3 & season = low", [1, 0, 0]),
        ("(stock = 0 | stock = 3) && !(season == low)", [0, 1, 0]),
        ("on_order + 0.1 = 0.3", [0, 1, 0]),
        ("2*stock - 10*on_order > 4 − 1e-3", [0, 1, 1]),
        ("-stock < -3", [0, 0, 1]),
        ("'very high' = season", [0, 0, 1]),
        ("full | !!(3 > stock)", [1, 0, 1]),
    ],
)
def test_what_holds(text, expected):
    assert holds(text)[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("x + y = 3", ["x=1,y=2", "x=0,y=2"]),
        ("up", ["n=1,up=true", "n=1,up=false"]),
        ("state[1] = 2", ["(1, 2)", "(2, 1)"]),
        ("state = 7", ["7", "gone"]),
        ("state < 0", ["-1", "1.0"]),
        ("broken", ["broken", "good"]),
    ],
)
def test_each_kind_of_label(text, states):
    assert holds(text, states)[:, 0].tolist() == [True, False]


def test_the_action_and_the_time():
    assert holds("action = order & time >= stock", time=3).tolist() == [[0, 1], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stok = 0", "no 'stok'; did you mean 'stock'"),
        ("season = hihg", "did you mean 'high'"),
        ("action = ordre", "did you mean 'order'"),
        ("ful", "did you mean 'full'"),
        ("season < high", "only be compared by = and !="),
        ("season + 1 = 2", "cannot stand in a sum"),
        ("stock", "compare it with something"),
        ("stock = ", "a name or a number where it ends"),
        ("(stock = 0", "a closing bracket"),
        ("0 < stock < 5", "needs & or |"),
        ("__import__('os').system('true')", "needs"),
        ("(" * 500 + "full" + ")" * 500, "nested more than 30 deep"),
        ("!" * 1500, "nested more than 30 deep"),
        ("stock = 0 | " * 9000, "may have 2,000"),
    ],
    ids=lambda given: given[:20],
)
def test_a_bad_condition_gets_a_short_error(text, message):
    with pytest.raises(fr.InputError, match=message) as error:
        holds(text)
    assert len(str(error.value)) < 220


WALK = "state,action,next_state,probability,cost\n" + "".join(
    f'"x={x},y={y}",step,"x={min(x + 1, 3)},y={1 - y}",1,1\n' for x in range(4) for y in range(2)
)


def test_until_takes_a_condition_or_a_function_on_a_table(write, run):
    path = write(WALK)
    assert run("solve", "expected", path, "--until", "x >= 2 & y = 1", "--json").json()["value"] == -3
    assert run("solve", "expected", path, "--until", "x=2,y=0", "--json").json()["value"] == -2
    assert fr.solve(fr.load(path, until=lambda state: state.endswith("1")), fr.Expected()).value == -1
    assert "is never true" in run("info", path, "--until", "x > 9").err
    assert "on the state alone" in run("info", path, "--until", "time > 9").err
