import math
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import oracle
import pytest
from hypothesis import given
from matplotlib.colors import to_rgba

import fractile as fr
from fractile.reports.plot import style
from fractile.solvers.dp.wealth import induction

AWKWARD = "$\\frac{$ _<b>&"


def colour(action, mdp):
    return pytest.approx(to_rgba(style.COLOURS[mdp.actions.index(action)]))


def pixel(axes, x, y):
    (image,) = axes.images
    left, right, bottom, top = image.get_extent()
    rows, columns, _ = image.get_array().shape
    return tuple(
        image.get_array()[int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)]
    )


def test_the_curve_draws_both_quantiles_and_their_gap():
    mdp = fr.load("workshop")
    figure, usual = fr.plot.curve(mdp), fr.solve(mdp, fr.Expected()).distribution
    best, mean = (line.get_xydata() for line in figure.axes[0].lines)
    for position in (0, 99, 500, 999):
        tau = best[position, 0]
        assert (best[position, 1], mean[position, 1]) == (
            fr.solve(mdp, fr.Quantile(tau, then="none")).value,
            usual.quantile(tau),
        )
    assert f"up to {(best - mean)[10:500, 1].max():g} from τ = 0.01 to 0.5" in figure.get_suptitle()
    assert "gains nothing" in fr.plot.curve(fr.load("garnet:states=4,actions=1,max_reward=3")).get_suptitle()


def test_the_distribution_function_is_that_of_the_policy():
    mdp = fr.load("gamble")
    (line,) = fr.plot.distributions(mdp, {"small": fr.Policy.from_mapping({"second": "small"})}).axes[1].lines
    assert line.get_xydata()[1:-1].tolist() == [[-70, 0.25], [-30, 0.5], [30, 0.75], [70, 1]]


def test_a_map_shows_what_the_policy_does_and_is_white_elsewhere():
    mdp = fr.load("gamble")
    (axes,) = fr.plot.policy(mdp, fr.solve(mdp, fr.Quantile(0.4)).policy).axes
    assert (pixel(axes, 1, -50), pixel(axes, 1, 50)) == (colour("large", mdp), colour("small", mdp))
    assert pixel(axes, 0, 0) == (1, 1, 1, 1)


def test_stripes_have_the_shares_of_a_randomised_rule():
    mdp = fr.load("gamble")
    policy = fr.Policy.from_mapping([{"first": "play"}, {"second": {"small": 0.25, "large": 0.75}}])
    picture = np.asarray(fr.plot.policy(mdp, policy).axes[0].images[0].get_array())
    small, large = ((picture == to_rgba(style.COLOURS[action])).all(axis=2).sum() for action in (1, 2))
    assert small / (small + large) == pytest.approx(0.25, abs=0.01)


def test_a_stationary_policy_is_mapped_by_wealth_alone(write):
    rows = "s,safe,end,1,-3\ns,try,end,0.5,-1\ns,try,s,0.5,-1\n"
    mdp = fr.load(write("state,action,next_state,probability,reward\n" + rows))
    policy = fr.solve(mdp, fr.Threshold(-4)).policy
    (axes,) = fr.plot.policy(mdp, policy).axes
    assert ({policy.act("s", 0, -cost) for cost in (0, 1)}, axes.get_xlabel()) == ({"safe", "try"}, "cost so far")
    assert all(pixel(axes, cost, 0) == colour(policy.act("s", 0, -cost), mdp) for cost in (0, 1))


def test_a_map_has_the_states_own_coordinates_and_only_the_wealth_that_occurs():
    battery = fr.load("storage:capacity=10,prices=11,hours=24")
    figure = fr.plot.policy(battery, fr.solve(battery, fr.Expected()).policy)
    shown = " ".join(f"{own.get_xlabel()} {own.get_ylabel()} {own.get_title()}" for own in figure.axes)
    assert all(name in shown for name in ("time", "charge", "log price factor"))
    store = fr.load("inventory:capacity=30,largest_order=15,demand=5", horizon=8)
    result = fr.solve(store, fr.Quantile(0.1))
    axes = fr.plot.policy(store, result.policy, states=[0]).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time", "cost so far")
    assert -20 < axes.get_ylim()[0] < axes.get_ylim()[1] < -result.distribution.quantile(1e-6)


def test_the_axes_of_a_cost_model_are_positive():
    mdp = fr.load("gamble", costs=True, unit="€")
    small = fr.Policy.from_mapping({"second": "small"})
    top, bottom = fr.plot.distributions(
        shop := fr.load("data-centre:servers=3"), {"p": fr.solve(shop, fr.Expected()).policy}
    ).axes
    assert (bottom.get_xlabel(), top.get_xlim()[1] > bottom.lines[0].get_xdata().min() > 0) == ("cost", True)
    axes = fr.plot.curve(mdp, {"small": small}).axes[0]
    assert ("(€)" in axes.get_ylabel(), axes.lines[2].get_ydata()[[0, -1]].tolist()) == (True, [70, -70])


@pytest.mark.parametrize("merging", [False, True])
@given(model=oracle.models(), tau=oracle.TAUS, side=oracle.SIDES)
def test_the_first_action_at_a_level_begins_an_optimal_policy(merging, model, tau, side):
    mdp = model.mdp().replace(initial=model.mdp().states[0])
    passing = (lambda self: self._by_breakpoints(math.inf)) if merging else induction.Induction._on_lattice
    with mock.patch.object(induction.Induction, "_on_lattice", passing):
        action = fr.quantile_curve(mdp).act(float(tau), mdp.states[0], 0, side)
    assert action == fr.solve(mdp, fr.Quantile(float(tau), side, then="none")).policy.act(mdp.states[0])


def test_the_map_by_level_is_that_of_the_shorter_problems():
    mdp = fr.load("workshop", horizon=5)
    good, worn = fr.plot.policy_by_level(mdp).axes
    for axes, state in ((good, "good"), (worn, "worn")):
        for time, tau in ((0, 0.105), (1, 0.605), (3, 0.955), (4, 0.055)):
            policy = fr.solve(mdp.replace(horizon=5 - time, initial=state), fr.Quantile(tau, then="none")).policy
            assert pixel(axes, time, tau) == colour(policy.act(state), mdp)


def test_a_sweep_has_a_panel_for_each_objective_and_marks_failures():
    results = fr.sweep(fr.load("driving"), fr.Constrained("speed"), "at_least.safety", [1, -0.02, -0.1])
    speed, safety = fr.plot.sweep(results).axes
    assert speed.lines[0].get_ydata()[:2].tolist() == [results[2].value, results[1].value]
    assert (safety.get_ylabel(), safety.lines[1].get_xdata().tolist()) == ("mean total safety", [1])


def test_infinite_values_are_marked(write):
    mdp = fr.load(write("state,action,next_state,probability,reward\na,loop,a,1,1\na,stop,end,1,5\n"))
    results = fr.sweep(mdp, fr.Expected(), "discount", [0.5, 1])
    assert fr.plot.sweep(results).legends[0].texts[1].get_text() == "+∞"
    assert "100% at +∞" in fr.plot.distributions(mdp, {"p": results[1].policy}).legends[0].texts[0].get_text()


def test_sparsity_is_the_pattern_of_the_matrix():
    program = fr.formulate(fr.load("workshop", horizon=math.inf, discount=0.9), fr.Expected())
    picture, pattern = fr.plot.sparsity(program).axes[0].images[0].get_array(), program.matrix().toarray() != 0
    rows, columns = (
        ((np.arange(n) + 0.5) / n * size).astype(int) for n, size in zip(pattern.shape, picture.shape, strict=True)
    )
    assert (picture[rows][:, columns] == pattern).all()


def test_labels_stay_text():
    step = lambda state, action: [(AWKWARD, 0.5, len(action)), ("end", 0.5, -len(action))]  # noqa: E731
    mdp = fr.MDP.from_function(step, actions=["a", AWKWARD], initial=AWKWARD, horizon=2)
    policy = fr.solve(mdp, fr.Quantile(0.9)).policy
    for figure in (fr.plot.graph(mdp), fr.plot.policy(mdp, policy), fr.plot.distributions(mdp, {AWKWARD: policy})):
        assert AWKWARD in "".join(ElementTree.fromstring(style.rendered(figure, ".svg")).itertext())


@pytest.mark.parametrize(
    ("command", "name", "opening"),
    [
        ("curve gamble --measure cvar --plot", "a.png", b"\x89PNG"),
        ("curve gamble --tau 0.4 --plot-policy", "a.svg", b"<?xml"),
        ("solve quantile gamble --tau 0.4 --json --plot", "a.PDF", b"%PDF"),
        ("evaluate proxy-trap --policy proxy-trap-operator --plot-policy", "a.svg", b"<?xml"),
        ("evaluate proxy-trap --policy proxy-trap-operator --plot", "a.svg", b"<?xml"),
        ("sweep cvar gamble --over tau=0.1,1 --plot", "a.svg", b"<?xml"),
        ("show expected gamble --plot", "a.svg", b"<?xml"),
    ],
)
def test_commands_write_plots(run, tmp_path, command, name, opening):
    assert run(*command.split(), tmp_path / name).code == 0
    assert (tmp_path / name).read_bytes().startswith(opening)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("curve gamble --plot a.jpg", ".png, .svg or .pdf"),
        ("curve gamble --plot no/a.png", "folder does not exist"),
        ("curve gamble --plot a.png --plot-policy a.png", "two things"),
        ("info garnet --plot a.png", "at most 20 states"),
        ("show nested gamble --tau 0.5 --plot a.png", "no linear or conic program"),
        ("solve expected gamble --report a.pdf", "must end in .html"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_any_output(run, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    done = run(*command.split())
    assert (done.code, done.out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in done.err


def test_a_process_without_a_choice_is_drawn_with_every_state_that_it_meets(write, tmp_path):
    table = "time,state,action,next_state,probability,reward\n0,seed,grow,tree,1,1\n1,tree,fell,tree,1,2\n"
    result = fr.solve(mdp := fr.load(write(table)), fr.Expected())
    (axes,) = fr.plot.policy(mdp, result.policy).axes
    bars = [(bar.get_width(), bar.get_facecolor()) for bar in axes.patches]
    assert bars == [(1, colour("grow", mdp)), (1, colour("fell", mdp))]
    fr.report(result, tmp_path / "r.html")
    assert "A map of the policy" in (tmp_path / "r.html").read_text("utf-8")
