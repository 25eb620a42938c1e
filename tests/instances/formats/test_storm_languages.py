"""The PRISM language, JANI and UMB."""

import gzip
import json
import sys

import numpy as np
import pytest

import fractile as fr
from fractile.cli.study_file import read_study
from fractile.support.errors import TooLargeError

stormpy = pytest.importorskip("stormpy", "2.0")

CLIMB = """mdp
const int N; const double p; const bool fixed = true;
formula high = x >= N;
module climber
  x : [0..N] init 0; wet : bool; depth : [-2..0] init -1;
  [step] x < N -> p : (x'=x+1) + 1-p : (wet'=true);
  [step] x < N -> (x'=N) & (depth'=-2);
  [] x = 1 -> 0.7 : (x'=0) + 0.2 : true + 0.1 : (wet'=false);
endmodule
label "top" = x = N;
rewards "time" x < N : 1; [step] wet : 2; endrewards
rewards "fuel" [step] true : 3; endrewards
"""
START, SET = "depth=-1,wet=false,x=0", {"N": 2, "p": 0.5}


@pytest.fixture
def climb(write):
    return write(CLIMB, "climb.prism")


@pytest.fixture
def program(climb):
    return stormpy.instantiate_constants(stormpy.parse_prism_program(climb), SET)[0]


@pytest.fixture
def jani(program, tmp_path):
    stormpy.io.export_jani_to_file(tmp_path / "climb.jani", program.to_jani([])[0])
    return tmp_path / "climb.jani"


@pytest.fixture
def umb(program, tmp_path):
    model = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    stormpy.io.export_to_umb(model, tmp_path / "climb.umb")
    return tmp_path / "climb.umb"


def ends(mdp):
    stage = mdp.stages[0]
    return {mdp.states[state] for state in stage.state[stage.action < 0]}


def test_names_rewards_and_labels(here, climb):
    mdp = fr.load(climb, constants=SET, until="x=1")
    stage = mdp.stages[0]
    assert mdp.start_distribution() == {START: 1}
    assert mdp.states == fr.load(climb, constants=" N = 2, p=1/2,").states
    assert set(mdp.groups) == {"top", "deadlock"}
    assert {mdp.states[state][-3:] for state in mdp.groups["top"]} == {"x=2"}
    own = np.flatnonzero(stage.state[stage.pair] == mdp.states.find("depth=-1,wet=true,x=0"))
    rewards = stage.rewards["time"][own], stage.rewards["fuel"][own]
    columns = stage.action[stage.pair[own]], stage.target[own], stage.probability[own], *rewards
    assert {(mdp.actions[action], mdp.states[to], *rest) for action, to, *rest in zip(*columns, strict=True)} == {
        ("step", "depth=-1,wet=true,x=1", 0.5, 3, 3),
        ("step", "depth=-1,wet=true,x=0", 0.5, 3, 3),
        ("step#2", "depth=-2,wet=true,x=2", 1, 3, 3),
    }


@pytest.mark.parametrize("form", ["climb", "jani", "umb"])
def test_each_format_agrees_with_storm(here, request, program, form):
    given = {"constants": SET} if form == "climb" else {}
    mdp = fr.load(request.getfixturevalue(form), until=["top", "x=1 & wet"], reward="time", **given)
    assert (len(mdp.states), mdp.states[0], len(ends(mdp))) == (8, START, 5)
    fall = fr.load(request.getfixturevalue(form), until="x>0", reward="time", **given)
    query = stormpy.parse_properties('R{"time"}max=? [F x>0]', program)
    theirs = stormpy.model_checking(stormpy.build_model(program, query), query[0])[0]
    assert fr.solve(fall, fr.Expected()).value == pytest.approx(float(theirs), rel=1e-5)
    for bad in ("x+1", "height=1"):
        with pytest.raises(fr.InputError, match=r"is no label of .*climb.*'top'.* and no condition"):
            fr.load(request.getfixturevalue(form), until=bad, **given)


@pytest.mark.parametrize(
    ("until", "count"),
    [
        ("high", 4),
        ("x=N & fixed", 4),
        ('"top" & wet', 2),
        (START, 1),
        (f"{START},{START[:-1]}1,top", 6),
        ("x=0,x=1", 4),
        ("min(x,1)=0, top", 6),
        ("init", 1),
        ("x=7", 0),
    ],
)
def test_goals_on_the_command_line(here, climb, run, tmp_path, until, count):
    done = run("convert", climb, tmp_path / "m.json", "--constants", "N=2,p=0.5", "--until", until)
    assert len(ends(fr.load(tmp_path / "m.json"))) == count
    assert ("no state satisfies" in done.err) == (count == 0)


def test_a_chain_has_one_action(here, write):
    text = CLIMB.replace("mdp", "dtmc // café").replace("  ", "\xa0 ")
    mdp = fr.load(write(gzip.compress(text.encode("utf-16")), "c.pm.gz"), constants=SET)
    assert (tuple(mdp.actions), set(mdp.groups)) == (("0",), {"top", "deadlock"})


def test_an_archive_without_variables(here, program, tmp_path):
    stormpy.io.export_to_umb(stormpy.build_model(program), tmp_path / "m.umb")
    assert ends(fr.load(tmp_path / "m.umb", until=3)) == {"3"}
    with pytest.raises(fr.InputError, match="has no variables"):
        fr.load(tmp_path / "m.umb", until="x=1")


def test_what_jani_does_at_destinations(here, jani):
    model = json.loads(jani.read_text("utf-8"))
    edge = next(own for own in model["automata"][0]["edges"] if len(own["destinations"]) == 3)
    edge["destinations"][0]["assignments"].append({"ref": "fuel", "value": 7})
    jani.write_text(json.dumps(model))
    mdp = fr.load(jani)
    assert mdp.states[0] == START
    assert set(mdp.stages[0].rewards["fuel"]) == {0, 3, 7}
    edge["destinations"][0]["assignments"].append({"ref": "depth", "value": {"op": "+", "left": "x", "right": 4}})
    jani.write_text(json.dumps(model))
    with pytest.raises(fr.InputError, match=r"out of range for variable depth"):
        fr.load(jani)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[] x", "[] y", r"m\.nm, line 8, column 6: 'y' is not declared"),
        ("mdp", "ctmdp", "model type CTMDP"),
        ("mdp", "pta", "model type PTA"),
        ("(x'=N)", "(x'=N+1)", r"out-of-bounds value \(3\) for the variable 'x'"),
        ("1-p", "0.2", f"line 6: in the state '{START}', the probabilities sum to 0.7"),
    ],
)
def test_a_bad_model(here, write, old, new, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load(write(CLIMB.replace(old, new), "m.nm"), constants=SET)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        (None, "undefined: 'N', 'p'"),
        ("N=2,p=0.5,x=1", "has no constant 'x'"),
        (SET | {"fixed": False}, "itself sets the constant 'fixed'"),
        ("N=2.5,p=0.5", "'N' is of type int"),
        ("N=2,p=1/0", "'p' is of type double"),
        ("N=2,N=3", "'N' is given twice"),
        ("N", "takes names and values"),
    ],
)
def test_bad_constants(here, climb, constants, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load(climb, constants=constants)


def test_other_refusals(here, climb, umb, write, monkeypatch):
    with pytest.raises(fr.InputError, match="constants is for a file"):
        fr.load(umb, constants=SET)
    with pytest.raises(fr.InputError, match="'Pmax' is not declared"):
        fr.load(climb, constants=SET, until="Pmax=? [F x=1]")
    with pytest.raises(fr.InputError, match=r"m\.jani, line 2, column 5"):
        fr.load(write('{\n"a":}', "m.jani"))
    with pytest.raises(fr.InputError, match="no whole UMB archive"):
        fr.load(write(umb.read_bytes()[:300], "m.umb"))
    monkeypatch.setenv("FRACTILE_MEMORY_GB", "0.001")
    with pytest.raises(TooLargeError, match="more states than the limit of 1,000"):
        fr.load(write("dtmc module m x : int init 0; [] true -> (x'=x+1); endmodule", "m.pm"))
    monkeypatch.setattr("fractile.support.files.MAX_FILE_BYTES", 1000)
    with pytest.raises(TooLargeError, match="once unpacked"):
        fr.load(umb)
    monkeypatch.setitem(sys.modules, "stormpy", None)
    monkeypatch.setattr("platform.system", lambda: "Linux")
    with pytest.raises(fr.InputError, match=r'pip install "\.\[storm\]"'):
        fr.load(climb)
    monkeypatch.setattr("platform.system", lambda: "Windows")
    with pytest.raises(fr.InputError, match=r"needs stormpy; it has no release for Windows, so use WSL"):
        fr.load(climb)


def test_storm_neither_prints_nor_takes_us_down(climb, umb, write, capfd, monkeypatch):
    capfd.readouterr()
    monkeypatch.chdir(umb.parent)
    assert fr.load(umb.name).states[0] == START
    with pytest.raises(fr.InputError, match="line 1"):
        fr.load(write("nonsense", "m.prism"))
    with pytest.raises(fr.InputError, match="divides by zero"):
        fr.load(write(CLIMB.replace("1-p", "1/(N-2)"), "m.prism"), constants=SET)
    assert capfd.readouterr() == ("", "")


def test_the_other_process_names_flags(climb, run):
    assert '--constants "N=…,p=…"' in run("info", climb).err


def test_a_saved_policy_fits_another_format(here, climb, umb, run, tmp_path):
    options = "--until", "top", "--reward", "time", "--costs", "--policy", tmp_path / "p.json", "--json"
    assert run("solve", "expected", climb, "--constants", "N=2,p=0.5", *options).json()["value"] == -1
    assert run("evaluate", umb, *options).json()["mean"] == -1


@pytest.mark.parametrize("constants", ['"N=2,p=0.5"', "{ N = 2, p = 0.5 }"])
def test_constants_in_a_study(here, climb, write, constants):
    instance = f'{{ source = "climb.prism", constants = {constants}, until = "top", costs = true, must-reach = true }}'
    study = read_study(write(f'instances = [{instance}]\ncriteria = ["expected"]\nsolvers = ["dp"]', "s.toml"))
    assert len(study.tasks) == 1


@pytest.mark.parametrize(
    ("name", "constants", "states"), [("consensus.2", "K=4", 528), ("firewire.false", "delay=3,deadline=200", 4093)]
)
def test_public_models(here, public_data, name, constants, states):
    assert len(fr.load(public_data / "qvbs" / f"{name}.prism", constants=constants).states) == states
