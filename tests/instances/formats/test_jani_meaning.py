"""A JANI file means what the specification says."""

import json

import pytest

import fractile as fr
from fractile.support.errors import TooLargeError

pytest.importorskip("stormpy", "2.0")


def binary(left, operator, right):
    return {"op": operator, "left": left, "right": right}


def counter(name, top=3, **fields):
    return {"name": name, "type": {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": top}} | fields


def way(chance, **values):
    assignments = [{"ref": name, "value": value} for name, value in values.items()]
    return {"location": "l", "probability": {"exp": chance}, "assignments": assignments}


def edge(at, *ways, **fields):
    return {"location": "l", "guard": {"exp": binary("s", "=", at)}, "destinations": list(ways)} | fields


def automaton(name, edges, stay=None):
    location = {"name": "l", "transient-values": [] if stay is None else [{"ref": "fee", "value": stay}]}
    return {"name": name, "locations": [location], "initial-locations": ["l"], "edges": edges}


def model(*edges, default=0, stay=None, accumulate=(), **fields):
    fee = {"name": "fee", "type": "real", "transient": True, "initial-value": default}
    asked = [
        {"op": "Emin", "exp": binary(2, "*", "fee"), "accumulate": moments, "reach": False} for moments in accumulate
    ]
    return {
        "jani-version": 1,
        "name": "m",
        "type": "mdp",
        "features": ["derived-operators"],
        "actions": [{"name": "go"}],
        "variables": [counter("s", **{"initial-value": 0}), fee],
        "automata": [automaton("A", list(edges), stay)],
        "system": {"elements": [{"automaton": "A"}]},
        "properties": [
            {"name": f"p{number}", "expression": {"op": "filter", "fun": "min", "states": True, "values": values}}
            for number, values in enumerate(asked)
        ],
    } | fields


@pytest.fixture
def load(here, write):
    return lambda content, **settings: fr.load(write(json.dumps(content), "m.jani"), **settings)


def outcomes(mdp):
    stage = mdp.stages[0]
    rows = zip(stage.state[stage.pair], stage.target, stage.probability, stage.rewards["fee"], strict=True)
    return sorted((mdp.states[source], mdp.states[to], chance, paid) for source, to, chance, paid in rows)


@pytest.mark.parametrize(
    ("stay", "accumulate", "first", "second"),
    [
        (None, [], 10, 3),
        (None, [["steps"]], 10, 3),
        (None, [["exit"]], 3, 3),
        (None, [["steps", "exit"]], 13, 6),
        (100, [], 110, 103),
        (100, [["steps", "time"], ["steps"]], 10, 3),
        (100, [["exit"]], 100, 100),
        (100, [["exit"], ["steps"]], 110, 103),
    ],
)
def test_a_reward_is_paid_as_the_properties_accumulate_it(load, stay, accumulate, first, second):
    edges = edge(0, way(1, s=1, fee=10)), edge(1, way(1, s=2))
    mdp = load(model(*edges, default=3, stay=stay, accumulate=accumulate))
    assert outcomes(mdp) == [("s=0", "s=1", 1, first), ("s=1", "s=2", 1, second), ("s=2", "s=2", 1, 0)]
    assert any("in several ways" in note for note in mdp.notes) == (accumulate == [["exit"], ["steps"]])


@pytest.mark.parametrize("kind", ["mdp", "dtmc"])
def test_each_destination_pays_its_amount(load, kind):
    gamble = edge(0, way(0.5, s=1), way(0.3, s=1, fee=binary("s", "+", 40)), way(0.2, s=0, fee=7))
    mdp = load(model(gamble, edge(1, way(1, s=2, fee=5)), default=1, type=kind))
    first = [("s=0", "s=0", 0.2, 7), ("s=0", "s=1", 0.3, 40), ("s=0", "s=1", 0.5, 1)]
    assert outcomes(mdp) == [*first, ("s=1", "s=2", 1, 5), ("s=2", "s=2", 1, 0)]
    assert ([mdp.states[state] for state in mdp.groups["deadlock"]], mdp.notes) == (["s=2"], ())


def test_the_risk_of_a_destination_is_seen(load):
    content = model(edge(0, way(0.75, s=1, fee=2), way(0.25, s=1, fee=50)), edge(1, way(1, s=1, fee=1)))
    content["constants"] = [{"name": "K", "type": "int"}, {"name": "L", "type": "int", "value": binary("K", "-", 1)}]
    mdp = load(content, until="s=L", constants="K=2", costs=True)
    assert fr.solve(mdp, fr.CVaR(0.25)).value == pytest.approx(-50)


def test_a_goal_names_a_transient_variable_and_one_that_never_changes(load):
    content = model(edge(0, way(1, s=1)), edge(1, way(1, s=2)), stay=binary("s", "/", 2))
    content["variables"].append(counter("fixed", **{"initial-value": 2}))
    assert outcomes(load(content, until="fee * fixed = 1"))[1] == ("s=1", "s=1", 1, 0)


def test_destinations_of_edges_that_synchronise(load):
    content = model(edge(0, way(0.5, s=1, fee=8), way(0.5, s=1, fee=2), action="go"))
    content["variables"].append(counter("t", **{"initial-value": 0}))
    content["automata"].append(automaton("B", [edge(0, way(0.25, t=1), way(0.75, t=2), action="go")]))
    syncs = [{"synchronise": ["go", "go"], "result": "go"}]
    content["system"] = {"elements": [{"automaton": "A"}, {"automaton": "B"}], "syncs": syncs}
    found = {(to[-1], chance, paid) for source, to, chance, paid in outcomes(load(content)) if source == "s=0,t=0"}
    assert found == {("1", 0.125, 8), ("1", 0.125, 2), ("2", 0.375, 8), ("2", 0.375, 2)}


def test_a_reward_that_reads_an_earlier_assignment_is_averaged_with_a_note(load):
    ways = [way(0.5, s=1), way(0.5, s=3)]
    for destination in ways:
        destination["assignments"].append({"ref": "fee", "value": "s", "index": 1})
    mdp = load(model(edge(0, *ways)), horizon=1)
    assert fr.solve(mdp, fr.Expected()).value == 2
    assert "edge 1 of the automaton 'A': the reward 'fee' is assigned with an 'index'" in mdp.notes[0]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (binary(binary("s", "-", 10), "%", 5), 0),
        (binary(binary("s", "-", 11), "%", 5), 4),
        (binary(-3, "pow", binary("s", "+", 2)), 9),
        (binary("K", "pow", 2), 9),
        ({"op": "trc", "exp": binary("s", "-", 2.5)}, -2),
        ({"op": "trc", "exp": binary("s", "+", 2.5)}, 2),
        ({"op": "sgn", "exp": binary("s", "-", 2.5)}, -1),
        ({"op": "sgn", "exp": binary("s", "+", 2.5)}, 1),
        ({"op": "sgn", "exp": "s"}, 0),
    ],
)
def test_an_operator(load, expression, value):
    content = model(edge(0, way(1, s=1, fee=expression)), constants=[{"name": "K", "type": "int", "value": -3}])
    assert outcomes(load(content))[0] == ("s=0", "s=1", 1, value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (model(variables=[counter("s", **{"initial-value": 5})]), r"'s' starts at 5, outside its range \[0\.\.3\]"),
        (model(edge(0, way(1), rate={"exp": 1}), type="dtmc"), "edge 1 of the automaton 'A': a 'rate'"),
        (model(system={"elements": [{"automaton": "A", "input-enable": ["go"]}]}), "'A': 'input-enable'"),
        (model(edge(0, way(0.25, s=1)), edge(0, way(1.75)), type="dtmc"), r"'s=0', the probabilities sum to 0\.25"),
    ],
)
def test_a_refusal_names_the_construct(load, content, message):
    with pytest.raises(fr.InputError, match=message):
        load(content)


def test_many_starts_are_refused_before_they_are_listed(load, monkeypatch):
    content = model(variables=[counter("s", 90_000), counter("t", 90_000)])
    assert len(load(content | {"restrict-initial": {"exp": binary(binary("s", "+", "t"), "≤", 1)}}).states) == 3
    monkeypatch.delattr("stormpy.instantiate_constants")
    with pytest.raises(TooLargeError, match="states are initial"):
        load(content)
