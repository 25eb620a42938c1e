"""Li, Zhong and Brandeau, Quantile Markov Decision Processes, Sections 3.4 and 6, and Appendix E."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from common import BLUE, ORANGE, Outcome, growth, new_panels, rounded, seconds, warm_up
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import fractile as fr

LEVELS = np.linspace(0.005, 0.995, 199)
BINS = ("0-50", "50-100", "100-200", "200-300", "300-400", "400-500", ">500")


def figure_3(quick: bool) -> Outcome:
    """The gamble's best quantile, and its second bet after a win and after a loss."""
    mdp = fr.load("gamble")
    results = fr.sweep(
        mdp, fr.Quantile(0.5, then="none"), "tau", (np.arange(20 if quick else 100) + 0.5) / (20 if quick else 100)
    )
    figure, (values, bets) = new_panels("The two-period gamble", 2)
    values.step(results.values, [result.value for result in results], where="mid")
    values.set(xlabel="level τ", ylabel="best quantile of the winnings")
    large = [[solved.policy.act("second", 1, wealth) == "large" for solved in results] for wealth in (-50, 50)]
    _two_actions(figure, bets, large, (0, 1), ("bet 20", "bet 100"))
    bets.set(xlabel="level τ", yticks=(0, 1), yticklabels=("after −50", "after +50"))
    findings = {}
    for tau in (0.2, 0.4, 0.6, 0.8):
        result = fr.solve(mdp, fr.Quantile(tau, then="none"))
        findings[tau] = [result.value, *(result.policy.act("second", 1, wealth) for wealth in (50, -50))]
    return figure, findings


def figure_6(quick: bool) -> Outcome:
    """The time for all quantiles, and for the mean, as one size of the chain varies."""
    ranges = {"horizon": (10, 20, 50, 100, 200, 500, 1000, 2000), "states": (20, 100, 500, 2000, 10_000, 50_000)}
    ranges["max_reward"] = (10, 100, 1000, 10_000, 100_000, 1_000_000)
    warm_up()
    figure, panels = new_panels("The chain: time for every quantile, and for the mean", 3)
    findings = {}
    for axes, (name, sizes) in zip(panels, ranges.items(), strict=True):
        sizes, times = sizes[:2] if quick else sizes, []
        for size in sizes:
            models = [_chain(seed, **{name: size}) for seed in range(1 if quick else 10)]
            pairs = [(seconds(fr.quantile_curve, m, tolerance=0), seconds(fr.solve, m, fr.Expected())) for m in models]
            times.append(np.median(pairs, axis=0))
        axes.loglog(sizes, times, marker="o", label=("every quantile", "the mean"))
        axes.set(xlabel=name.replace("_", " "), ylabel="seconds")
        quantiles = [medians[0] for medians in times]
        findings[name] = {
            "seconds": [rounded(duration, 2) for duration in quantiles],
            "growth": growth(sizes[-2:], quantiles[-2:]),
        }
    panels[0].legend(frameon=False)
    return figure, findings


def figure_7(quick: bool) -> Outcome:
    return _against("nested quantiles", {f"nested, τ = {tau}": fr.Nested(tau) for tau in (0.2, 0.5, 0.8)}, quick)


def figure_8(quick: bool) -> Outcome:
    criteria = {f"aversion {aversion}": fr.Entropic(aversion) for aversion in (0.1, 0.01, -0.02)}
    return _against("exponential utilities", criteria, quick)


def figure_9(quick: bool) -> Outcome:
    """The paper's rewards. It does not give its chances of moving, so here each is a half."""
    rewards = dict(enumerate((1, 10, 2, 0, 7, 9, 12, 18), start=1))

    def step(state: int, action: str) -> list[tuple[int, float, int]]:
        near = [other for other in (state - 1, state + 1) if other in rewards]
        return [(state, 1, rewards[state])] if action == "stay" else [(other, 1 / len(near), 0) for other in near]

    horizon, taus = 60 if quick else 500, (0.2, 0.5, 0.8)
    curve = fr.quantile_curve(fr.MDP.from_function(step, actions=("stay", "move"), initial=1, horizon=horizon))
    stays = {tau: sum(curve.act(tau, 2, time) == "stay" for time in range(horizon)) for tau in taus}
    return fr.plot.policy_by_level(curve, taus), {"times at which state 2 stays": stays}


def figure_10(quick: bool) -> Outcome:
    """Whether to treat, for a patient who starts afresh at each age. Each decade has a pass of its own."""
    first = 84 if quick else 20
    curves = {age: fr.quantile_curve(fr.load(f"hiv:age={age}"), tolerance=0.02) for age in range(first, 90, 10)}

    def policy(tau: float) -> Callable[[str, int], Any]:
        return lambda cd4, time: curves[first + time // 20 * 10].act(tau, cd4, time % 20)

    return _treatment("the best quantile", first, {f"τ = {tau}": policy(tau) for tau in (0.2, 0.5, 0.8)})


def figure_11(quick: bool) -> Outcome:
    mdp = fr.load(f"hiv:age={84 if quick else 20}")
    curve = fr.quantile_curve(mdp, tolerance=0.02)
    usual = fr.evaluate(mdp, fr.solve(mdp, fr.Expected()).policy, tolerance=0.01)
    figure = fr.plot.curve(curve)
    figure.axes[0].set_ylabel("quantile of the discounted QALYs")
    findings = {tau: [rounded(curve.quantile(tau)), rounded(usual.quantile(tau))] for tau in (0.2, 0.5, 0.8, 0.95)}
    return figure, findings | {"error": rounded(curve.error, 2)}


def figure_14(quick: bool) -> Outcome:
    first = 84 if quick else 20
    criteria = {f"nested, τ = {tau}": fr.Nested(tau) for tau in (0.2, 0.35, 0.5)} | {"the mean": fr.Expected()}
    mdp = fr.load(f"hiv:age={first}")
    return _treatment(
        "nested quantiles", first, {name: fr.solve(mdp, criterion).policy.act for name, criterion in criteria.items()}
    )


def _chain(seed: int, horizon: int = 10, states: int = 20, max_reward: int = 10, **settings: Any) -> fr.MDP:
    return fr.load(f"chain:states={states},max_reward={max_reward},seed={seed}", horizon=horizon, **settings)


def _against(what: str, criteria: dict[str, Any], quick: bool) -> Outcome:
    """Best quantiles and other policies', on the first three chains where the best mean has over ten returns."""
    figure, panels = new_panels(f"The chain: the best quantile against {what}", 1 if quick else 3, height=4)
    findings: dict[str, list[float]] = {}
    chains = ((seed, _chain(seed, horizon=10 if quick else 50, initial=10)) for seed in itertools.count())
    few = 2 if quick else 10
    risky = (chain for chain in chains if len(fr.solve(chain[1], fr.Expected()).distribution.values) > few)
    for axes, (seed, mdp) in zip(panels, risky, strict=False):
        curve = fr.quantile_curve(mdp)
        best = np.array([curve.quantile(tau) for tau in LEVELS])
        axes.plot(LEVELS, best, linewidth=3, label="the best for each level")
        for name, criterion in (criteria | {"the best mean": fr.Expected()}).items():
            distribution = fr.solve(mdp, criterion).distribution
            quantiles = np.array([distribution.quantile(tau) for tau in LEVELS])
            axes.plot(LEVELS, quantiles, label=name)
            findings.setdefault(f"{name}: mean shortfall", []).append(rounded(float((best - quantiles).mean()), 3))
            findings.setdefault("least shortfall", []).append(float((best - quantiles).min()))
        axes.set(xlabel="level τ", ylabel="quantile of the total reward", title=f"seed {seed}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure, findings | {"least shortfall": min(findings["least shortfall"])}


def _treatment(what: str, first: int, policies: dict[str, Callable[[str, int], Any]]) -> Outcome:
    figure, panels = new_panels(f"When to start treatment, by {what}", len(policies), height=3.2, sharey=True)
    findings = {}
    for axes, (name, act) in zip(panels, policies.items(), strict=True):
        waits = np.array([[act(cd4, time) == "wait" for time in range(2 * (90 - first))] for cd4 in BINS])
        _two_actions(figure, axes, waits, (first, 90), ("treat", "wait"))
        axes.set(xlabel="age", title=name, yticks=range(len(BINS)), yticklabels=BINS)
        earliest = first + waits.any(axis=0).argmax() / 2 if waits.any() else None
        findings[name] = {"share that waits": rounded(waits.mean(), 2), "first age with a wait": earliest}
    panels[0].set_ylabel("CD4 count")
    return figure, findings


def _two_actions(figure: Any, axes: Any, second: Any, across: tuple[float, float], names: tuple[str, str]) -> None:
    extent, shades = (*across, -0.5, len(second) - 0.5), ListedColormap([BLUE, ORANGE])
    axes.imshow(second, cmap=shades, vmin=0, vmax=1, aspect="auto", origin="lower", extent=extent, interpolation="none")
    if not figure.legends:
        figure.legend(
            [Patch(color=BLUE), Patch(color=ORANGE)], names, loc="outside lower center", ncols=2, frameon=False
        )
