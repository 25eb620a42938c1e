"""Gilbert, Weng and Xu, Optimizing Quantiles in Preference-based Markov Decision Processes, Section 5."""

import numpy as np
from common import Outcome, growth, new_panels, rounded, seconds, warm_up

import fractile as fr

TENTH = fr.Quantile(0.1, then="none")


def figure_1(quick: bool) -> Outcome:
    """Time against the states of a Garnet. The paper times one of the ten passes of its search; this is all of it."""
    sizes, seeds = ((50, 100), range(1)) if quick else (range(250, 2251, 250), range(10))
    warm_up()
    times = [
        np.mean(
            [seconds(fr.solve, fr.load(f"garnet:states={n},seed={seed}"), TENTH, tolerance=0.001) for seed in seeds]
        )
        for n in sizes
    ]
    figure, (axes,) = new_panels("The best 0.1-quantile of a Garnet, to within 0.001")
    axes.plot(sizes, times, marker="o")
    axes.set(xlabel="states", ylabel="seconds", ylim=0)
    return figure, {"seconds": dict(zip(sizes, map(rounded, times), strict=True)), "growth": growth(sizes, times)}


def figure_2(quick: bool) -> Outcome:
    """Time against the horizon of the data centre."""
    servers, horizons = ((3, 4), (2, 4)) if quick else ((20, 30, 40), (5, 10, 15, 20))
    warm_up()
    figure, (axes,) = new_panels("The best 0.1-quantile of the data centre, exactly")
    findings = {}
    for count in servers:
        mdp = fr.load(f"data-centre:servers={count}")
        fr.solve(mdp.replace(horizon=1), TENTH)  # the model's own sparse matrices are built once
        times = [seconds(fr.solve, mdp.replace(horizon=horizon), TENTH, tolerance=0) for horizon in horizons]
        axes.plot(horizons, times, marker="o", label=f"{count} servers, {len(mdp.states):,} states")
        findings[count] = {"seconds": [rounded(duration, 3) for duration in times], "growth": growth(horizons, times)}
    axes.set(xlabel="horizon", ylabel="seconds", ylim=0, xticks=horizons)
    axes.legend(frameon=False)
    return figure, findings


def figure_3(quick: bool) -> Outcome:
    """Both policies on a skewed Garnet. The paper does not say how it skews it; here 2% of the rewards are 10 more."""
    states, rng = 20 if quick else 100, np.random.default_rng(0)
    table = fr.interop.to_dataframe(fr.load(f"garnet:states={states}", horizon=np.inf))
    pair = table.groupby(["state", "action"]).ngroup().to_numpy()
    table["reward"] += 10 * (rng.random(pair.max() + 1) < 0.02)[pair]
    mdp = fr.interop.from_dataframe(table).replace(horizon=5)
    results = {"best 0.1-quantile": fr.solve(mdp, TENTH, tolerance=0.001), "best mean": fr.solve(mdp, fr.Expected())}
    findings = {
        name: {"0.1-quantile": rounded(result.distribution.quantile(0.1)), "mean": rounded(result.distribution.mean)}
        for name, result in results.items()
    }
    return fr.plot.distributions(mdp, {name: result.policy for name, result in results.items()}), findings
