"""Delage and Mannor, Percentile Optimization for Markov Decision Processes with Parameter Uncertainty."""

from typing import Any

import numpy as np
from common import Outcome, new_panels, rounded

import fractile as fr


def figure_2(quick: bool) -> Outcome:
    """The ring's three policies, over 10,000 draws of its rewards."""
    mdp = fr.load("machine-ring")
    policies, findings = _policies(mdp, 0.01, 10_000), {}
    for name, policy in policies.items():
        repairs = {state: rounded(policy.choices(state).get("repair", 0.0)) for state in (48, 49, 50)}
        findings[name] = _scores(fr.uncertain.values(mdp, policy), 0.01) | {"chance of a repair": repairs}
    return fr.plot.distributions(mdp, policies), findings


def figure_4(quick: bool) -> Outcome:
    """Dirichlet transitions: the distributions after one observation of each, and what more observations do."""
    counts, samples = ((1, 10), 200) if quick else ((1, 2, 5, 10, 20, 50, 100, 200), 10_000)
    figure, (spread, means, percentiles) = new_panels("Machine repair with uncertain transitions", 3)
    findings: dict[str, Any] = {}
    for count in counts:
        mdp = fr.load(f"machine-repair:observations={count}")
        for name, policy in _policies(mdp, 0.1, samples).items():
            values = fr.uncertain.values(mdp, policy, samples=samples, seed=1)
            findings.setdefault(name, {})[count] = _scores(values, 0.1)
            if count == 1:
                shares, edges = np.histogram(values.values, np.linspace(-30, 0, 61), weights=values.probabilities)
                spread.plot(edges[:-1] + 0.25, shares, label=name)
                findings[name]["mixes in"] = [state for state in mdp.states if len(policy.choices(state)) > 1]
    for by_count in findings.values():
        for axes, score in ((means, "mean"), (percentiles, "percentile")):
            axes.semilogx(counts, [by_count[count][score] for count in counts], marker="o")
    spread.set(xlabel="expected return, one observation", ylabel="probability per 0.5")
    means.set(xlabel="observations of each state and action", ylabel="mean")
    percentiles.set(xlabel="observations of each state and action", ylabel="reached with probability 0.9")
    spread.legend(frameon=False)
    return figure, findings


def figure_5(quick: bool) -> Outcome:
    """Three ways to choose measurements, on random models. The paper averages 1,000 of them."""
    models, budget = (1, 2) if quick else (200, 30)
    explorer, costs = fr.uncertain.Explorer(epsilon=0.1, noise=1), np.array([0.01, 0.02, 0.05, 0.1, 0.15, 0.2])
    runs = [explorer.compare(fr.load(f"random-rewards:seed={n}"), budget=budget, runs=1, seed=n) for n in range(models)]
    figure, (percentiles, means, nets) = new_panels(f"Choosing what to measure, on {models} random models", 3)
    findings, effective = {}, {}
    for name in runs[0]:
        percentile, mean, worth = (
            np.array([getattr(run[name], score) for run in runs]) for score in ("percentile", "mean", "worth")
        )
        net = percentile - costs[:, None, None] * np.arange(budget + 1)
        worth[:, -1] = 0
        # The other two have no rule for stopping, so they stop where hindsight says.
        stop = (worth <= costs[:, None, None]).argmax(axis=2) if name == "percentile" else net.argmax(axis=2)
        effective[name] = np.take_along_axis(net, stop[..., None], 2)[..., 0]
        percentiles.plot(percentile.mean(axis=0), label=name)
        means.plot(mean.mean(axis=0))
        nets.plot(costs, effective[name].mean(axis=1), marker="o")
        lead = effective["percentile"] - effective[name]
        findings[name] = {
            "percentile": [rounded(value, 3) for value in percentile.mean(axis=0)[::5]],
            "mean": [rounded(value, 3) for value in mean.mean(axis=0)[::5]],
            "net of cost": [rounded(value, 3) for value in effective[name].mean(axis=1)],
            "standard error of the difference": [rounded(error, 1) for error in lead.std(axis=1) / np.sqrt(models)],
        }
    percentiles.set(xlabel="measurements", ylabel="best value reached with probability 0.9")
    means.set(xlabel="measurements", ylabel="best mean")
    nets.set(xlabel="cost of a measurement", ylabel="percentile, net of cost")
    percentiles.legend(frameon=False)
    return figure, findings


def _policies(mdp: fr.MDP, epsilon: float, samples: int) -> dict[str, Any]:
    criteria = {
        "nominal": fr.Expected(),
        "percentile": fr.Percentile(epsilon, samples=samples),
        "robust": fr.Robust(1 - epsilon, samples=samples),
    }
    return {name: fr.solve(mdp, criterion).policy for name, criterion in criteria.items()}


def _scores(values: fr.Distribution, epsilon: float) -> dict[str, Any]:
    return {"mean": rounded(values.mean), "percentile": rounded(values.quantile(epsilon, "upper"))}
