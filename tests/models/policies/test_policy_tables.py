"""A policy that is saved as a table reads back as the same policy, or is refused."""

import csv

import oracle
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import fractile as fr

HEADER = "state,action,next_state,probability,reward\n"
WAGERS = (
    "state,action,next_state,probability,reward_cash,reward_fun\ns,hold,s,1,2,0\ns,bet,s,0.5,6,1\ns,bet,s,0.5,-1,0\n"
)


@given(oracle.models(), st.sampled_from([fr.Expected(), fr.Quantile(0.3), fr.CVaR(0.4)]))
def test_a_table_gives_the_same_returns(tmp_path, model, criterion):
    mdp = model.mdp()
    assume(all(stage.action.max() >= 0 for stage in mdp.stages))
    policy = fr.solve(mdp, criterion).policy
    assume(next(policy.rules(time=mdp.horizon), None) is not None)
    policy.save(tmp_path / "p.csv")
    before, after = (fr.evaluate(mdp, each) for each in (policy, fr.load_policy(tmp_path / "p.csv")))
    assert list(after.values) == pytest.approx(list(before.values))
    assert after.probabilities == pytest.approx(before.probabilities)


@pytest.mark.parametrize(
    ("asked", "options"),
    [
        (["quantile", "--tau", 0.3], ["--reward", "cash", "--discount", 0.5]),
        (["quantile", "--tau", 0.7], ["--reward", "cash", "--costs"]),
        (["quantile", "--tau", 0.3, "--reward", "cash"], ["--reward", "fun"]),
        (["problem", "--maximize", "-quantile(0.3, cash)"], ["--reward", "cash"]),
        (["constrained", "--maximize", "cash", "--at-most", "fun=0.3"], ["--reward", "cash"]),
    ],
    ids=["discounted", "costs", "another reward", "negated", "randomised"],
)
def test_evaluate_reads_the_table_as_it_reads_the_json(run, write, tmp_path, asked, options):
    model, answers = write(WAGERS), []
    for name in ("p.json", "p.csv"):
        settings = [] if "--reward" in asked else options
        assert (
            run("solve", asked[0], model, *asked[1:], *settings, "--horizon", 4, "--policy", tmp_path / name).code == 0
        )
        answers.append(run("evaluate", model, *options, "--policy", tmp_path / name, "--json").json()["distribution"])
    assert answers[0] == answers[1]
    assert (tmp_path / "p.csv").read_text().startswith("time,state,wealth,action,probability")


def test_an_agent_discounts_its_wealth_as_the_table_says(write, tmp_path):
    mdp = fr.load(write(WAGERS), reward="cash", horizon=4, discount=0.5)
    fr.solve(mdp, fr.Quantile(0.3)).policy.save(tmp_path / "p.csv.gz")
    agent = fr.load_policy(tmp_path / "p.csv.gz").start()
    agent.observe(6)
    agent.observe(6)
    assert agent.wealth == 9


def test_labels_are_no_formulas(tmp_path):
    fr.Policy.from_mapping({"=1+1": "@go", -1: -2}).save(tmp_path / "p.csv")
    with (tmp_path / "p.csv").open(newline="") as file:
        assert [(row["state"], row["action"]) for row in csv.DictReader(file)] == [("'=1+1", "'@go"), ("'-1", "'-2")]
    assert fr.load_policy(tmp_path / "p.csv").act("=1+1") == "@go"


@pytest.mark.parametrize(
    ("choices", "reason"), [({"a ": "x"}, "the labels 'a ' unchanged"), ({1: "x", "1": "y"}, "the same as text")]
)
def test_labels_that_a_table_would_change_are_refused(tmp_path, choices, reason):
    with pytest.raises(fr.InputError, match=reason):
        fr.Policy.from_mapping(choices).save(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("options", "reason"),
    [(["--discount", 0.7], "rounds its wealth"), (["--horizon", 2, "--combine", "min"], "wealth is a label")],
)
def test_a_refusal_spares_the_answer_and_the_earlier_file(run, write, options, reason):
    model, earlier = write(HEADER + "s,hold,s,1,2\ns,bet,s,0.5,6\ns,bet,s,0.5,-1\n"), write("kept", "p.csv")
    found = run("solve", "quantile", model, "--tau", 0.3, *options, "--policy", earlier)
    assert (found.code, reason in found.err, "value" in found.out, earlier.read_text()) == (2, True, True, "kept")


@pytest.mark.parametrize(
    ("cells", "fault"),
    [(("1,1", "-1,1"), "line 3: wealth_sign differs"), (("2,1", ","), "1 or -1"), (("1,3", ","), "wealth_discount")],
)
def test_what_the_wealth_counts_is_checked(write, cells, fault):
    with pytest.raises(fr.InputError, match=fault):
        fr.load_policy(write("state,action,wealth,wealth_sign,wealth_discount\ns,a,,{}\ns,b,1,{}\n".format(*cells)))


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "expected", "gamble", "--policy", "a.xlsx"],
        ["sweep", "cvar", "gamble", "--over", "tau=0.5,1", "-o", "a.json"],
        ["frontier", "gamble", "--maximize", "mean", "--against", "cvar(0.5)", "-o", "a.xlsx"],
        ["frontier", "gamble", "--maximize", "mean", "--against", "cvar(0.5)", "--policies", "a.html"],
    ],
    ids=" ".join,
)
def test_a_name_that_promises_another_format_is_refused_before_the_work(run, tmp_path, command):
    found = run(*command[:-1], tmp_path / command[-1])
    assert (found.code, "end its name in" in found.err, found.out, list(tmp_path.iterdir())) == (2, True, "", [])


def test_a_name_that_promises_nothing_gets_json(tmp_path):
    fr.Policy.from_mapping({"a": "x"}).save(tmp_path / "mine.policy")
    assert (tmp_path / "mine.policy").read_text().startswith('{"format":"fractile-policy"')


def test_a_frontier_numbers_its_tables_before_their_suffixes(run, tmp_path):
    measures = ["--maximize", "mean", "--against", "cvar(0.5)", "--points", 2]
    run("frontier", "workshop", "--horizon", 3, *measures, "--policies", tmp_path / "p.csv.xz")
    assert fr.load_policy(tmp_path / "p-1.csv.xz").horizon == 3


@pytest.mark.parametrize(("in_model", "in_policy"), [("", ".0"), (".0", ""), ("", ".00")])
def test_a_whole_number_is_the_same_label_with_a_point(write, in_model, in_policy):
    mdp = fr.load(
        write(HEADER + f"-3{in_model},1{in_model},-3{in_model},1,5\n-3{in_model},10{in_model},-3{in_model},1,7\n"),
        horizon=2,
    )
    policy = fr.load_policy(write(f"state,action\n-3{in_policy},10{in_policy}\n", "p.csv"))
    assert fr.evaluate(mdp, policy).mean == 14


def test_a_model_that_has_both_spellings_keeps_them_apart(write):
    mdp = fr.load(write(HEADER + "1,2,1.0,1,5\n1,2.0,1.0,1,7\n1.0,2,1,1,0\n1.0,2.0,1,1,0\n"), horizon=1)
    policy = fr.Policy.from_mapping({"1": "2.0"})
    assert fr.evaluate(mdp, policy).mean == 7
    with pytest.raises(fr.InputError, match=r"reaches state '1\.0'"):
        fr.evaluate(mdp.replace(horizon=2), policy)
