"""Plots of the return: the best quantile at every level, and the distributions of policies."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.evaluation import Distribution, Evaluation
from ...models.evaluation.following.means import return_spread
from ...models.policies import Policy
from ...models.process import MDP, require_mdp
from ...solvers.curves import CVaRCurve, QuantileCurve, quantile_curve
from ...support import Floats, InputError, Progress, rounded_up
from ..returns import distribution_of, mean_policy_name, over_parameters
from ..text import brief
from ..wording import Wording
from .style import COLOURS, legend, line_style, new_figure, panels, tick_ranks, words

_LEVELS = (np.arange(1000) + 0.5) / 1000
_PIXEL = 0.002  # of the range of the return
_MOST_BARS = 30


def curve(
    source: MDP | QuantileCurve | CVaRCurve,
    policies: Mapping[str, Policy] | None = None,
    *,
    tolerance: float | None = None,
) -> Any:
    """Draw the best quantile or CVaR at every level, beside that of the policy with the best mean.

    A lower panel shows the difference, which is what caring about risk gains.

    Args:
        source: A model, or its `quantile_curve` or `cvar_curve`.
        policies: More policies to draw, by name.
        tolerance: For a model, the most that rounding may take off a return. By default it is too little to see.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: If the model has no quantile curve, or the policies are not given by name or do not fit it.

    Examples:
        >>> figure = fr.plot.curve(fr.load("gamble"))
        >>> figure.savefig("curve.png")
    """
    best = source if isinstance(source, CVaRCurve) else curve_of(source, tolerance)
    mdp, measure = best.mdp, "quantile" if isinstance(best, QuantileCurve) else f"{best.tail}-tail CVaR"
    taus = _LEVELS if isinstance(best, QuantileCurve) else np.linspace(0.01, 0.99, 99 if best.tail == "lower" else 21)

    def along(distribution: Distribution) -> Floats:
        if isinstance(best, CVaRCurve):
            return np.array([distribution.cvar(tau, best.tail) for tau in taus.tolist()])
        return _quantiles(distribution)

    if isinstance(best, QuantileCurve):
        returns, shortfall = best.ranked_steps()
        optimum = returns[np.searchsorted(shortfall, taus) - 1]
    else:
        optimum = np.array([best.cvar(tau) for tau in taus.tolist()])
    usual = Evaluation(mdp, best.plan.policy, tolerance=best.error / 2 or None).distribution
    drawn = {name: Evaluation(mdp, policy).distribution for name, policy in _named(policies or {}).items()}
    others = {
        f"{name}, simulated" if distribution.episodes else name: along(distribution)
        for name, distribution in drawn.items()
    }
    by_mean = along(usual)
    optimum = np.maximum(optimum, by_mean)  # after rounding, the one may fall below the other
    finite = np.isfinite(optimum) & np.isfinite(by_mean)  # an infinite value is left out of the plot
    optimum, by_mean = (np.where(np.isfinite(quantiles), quantiles, np.nan) for quantiles in (optimum, by_mean))
    gain = np.where(finite, np.maximum(optimum - by_mean - usual.error, 0), 0.0)
    gain[gain <= 1e-12 * np.abs(optimum[finite]).max(initial=0)] = 0

    figure = new_figure(_verdict(mdp, taus, gain, best.error + usual.error), height=5)
    top, bottom = panels(figure, 2, sharex=True, height_ratios=(3, 1))
    shown = (wording := Wording.of(mdp)).shown
    top.plot(taus, shown(optimum), color="black", linewidth=2.2)
    top.plot(taus, shown(by_mean), **line_style(1))
    for number, values in enumerate(others.values()):
        top.plot(taus, shown(values), **line_style(number + 1 if number else 0) | {"linewidth": 1.3})
    top.fill_between(taus, shown(optimum - gain), shown(optimum), color=COLOURS[4], alpha=0.25, linewidth=0)
    name = f"{measure} of the {wording.total}"
    if wording.sign < 0:
        tail = isinstance(best, CVaRCurve) and ("worst τ" if best.tail == "lower" else "best 1 − τ")
        name = f"mean {wording.total} in the {tail} of runs" if tail else f"{wording.total} kept with a chance of 1 − τ"
    top.set_ylabel(words(wording.heading(name), 40, lines=2))
    _label_ranks(top.yaxis, mdp, np.append(optimum, by_mean))
    bottom.fill_between(taus, gain, color=COLOURS[4], alpha=0.8, linewidth=0)
    bottom.set(xlim=(0, 1), ylim=(0, 1.1 * gain.max() or 1), xlabel="level τ, from the worst outcomes to the best")
    bottom.set_ylabel("gain" if mdp.scale is None else "ranks gained")
    legend(figure, top.lines, ["the best policy for each level", mean_policy_name(mdp), *others])
    return figure


def distributions(mdp: MDP, policies: Mapping[str, Policy]) -> Any:
    """Draw the distribution of each policy's return, and below it the distribution function.

    If the model's parameters have a distribution, the plot is of the expected return over them.

    Args:
        mdp: The model.
        policies: The policies to draw, by the names that the legend gives them.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: If there is no policy, or the policies are not given by name or do not fit the model.

    Examples:
        >>> policies = {bet: fr.Policy.from_mapping({"second": bet}) for bet in ("small", "large")}
        >>> fr.plot.distributions(fr.load("gamble"), policies).savefig("returns.png")
    """
    require_mdp(mdp)
    if not (named := _named(policies)):
        raise InputError("give at least one policy")
    return given_distributions(mdp, {name: distribution_of(mdp, policy) for name, policy in named.items()})


def given_distributions(mdp: MDP, named: Mapping[str, Distribution]) -> Any:
    wording = Wording.of(mdp)
    named = {name: distribution if wording.sign > 0 else _negated(distribution) for name, distribution in named.items()}
    drawn = list(named.values())
    values = np.unique(
        np.concatenate(
            [
                _quantiles(distribution) if len(distribution.values) > _MOST_BARS else distribution.values
                for distribution in drawn
            ]
        )
    )
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    what = f"expected {wording.total}" if over_parameters(mdp) else wording.total
    figure = new_figure(f"Distribution of the {what} {over_parameters(mdp)}", height=5)
    top, bottom = panels(figure, 2, sharex=True)
    edges = _bins(values)
    for number, distribution in enumerate(drawn):
        style = line_style(number)
        shares = np.histogram(distribution.values, edges, weights=distribution.probabilities)[0]
        if len(values) <= _MOST_BARS:
            width = (np.ptp(edges) / 50 if mdp.scale is None else 0.5) / len(drawn)
            seen = np.isin(distribution.values, values)
            places = distribution.values[seen] + (number - (len(drawn) - 1) / 2) * width
            top.bar(places, distribution.probabilities[seen], width, color=style["color"])
        else:
            top.stairs(shares, edges, fill=True, alpha=0.15, color=style["color"])
            top.stairs(shares, edges, **style)
        steps = np.concatenate([edges[:1], values, edges[-1:]])
        cumulative = np.append(0, np.cumsum(distribution.probabilities))
        below = cumulative[np.searchsorted(distribution.values, steps, "right")]
        bottom.step(steps, below, where="post", **style)
    top.set_ylabel("probability" if len(values) <= _MOST_BARS else f"probability per {edges[1] - edges[0]:.3g}")
    less = "less" if mdp.scale is None else "worse"
    bottom.set(xlabel=words(wording.heading(what), 70), ylabel=f"chance of this or {less}", ylim=(0, 1.03))
    _label_ranks(bottom.xaxis, mdp, values)
    names = [
        name
        if mdp.scale is not None
        else f"{name} ({_summary(distribution)}{', simulated' if distribution.episodes else ''})"
        for name, distribution in named.items()
    ]
    legend(figure, bottom.lines, names)
    return figure


def curve_of(source: MDP | QuantileCurve, tolerance: float | None, progress: Progress | None = None) -> QuantileCurve:
    if isinstance(source, QuantileCurve):
        return source
    require_mdp(source)
    return quantile_curve(
        source, tolerance=_PIXEL * return_spread(source) if tolerance is None else tolerance, progress=progress
    )


def _named(policies: Mapping[str, Policy]) -> Mapping[str, Policy]:
    if not isinstance(policies, Mapping):
        raise InputError(
            f'give the policies by name, as in {{"safe": result.policy}}, not as {type(policies).__name__}'
        )
    return policies


def _negated(distribution: Distribution) -> Distribution:
    values, shares = 0.0 - distribution.values[::-1], distribution.probabilities[::-1]
    return Distribution(values, shares, 0.0 - distribution.mean, episodes=distribution.episodes)


def _quantiles(distribution: Distribution) -> Floats:
    return distribution.values[np.searchsorted(np.cumsum(distribution.probabilities)[:-1], _LEVELS)]


def _verdict(mdp: MDP, taus: Floats, gain: Floats, error: float) -> str:
    worse, better = (gain[(taus >= low) & (taus <= high)].max() for low, high in ((0.01, 0.5), (0.5, 0.99)))
    model = "" if mdp.uncertainty is None else " in the average model"
    if not worse and not better:
        most = f"at most {rounded_up(error)}" if error else "nothing"
        return f"From τ = 0.01 to 0.99, caring about risk gains {most}{model}"
    unit = "" if mdp.scale is None else " in rank"
    below, above = (
        f"up to {brief(float(difference), 3)}{unit}" if difference else "nothing" for difference in (worse, better)
    )
    hidden = f"; rounding may hide {rounded_up(error)} more" if error else ""
    return f"Each level's best policy gains {below} from τ = 0.01 to 0.5, and {above} from there to 0.99{model}{hidden}"


def _summary(distribution: Distribution) -> str:
    ends = zip(distribution.values[[0, -1]], distribution.probabilities[[0, -1]], strict=True)
    infinite = dict.fromkeys(
        f"{100 * share:.3g}% at {value:+}".replace("inf", "∞") for value, share in ends if np.isinf(value)
    )
    return ", ".join(infinite) or f"mean {brief(distribution.mean, 4)}"


def _bins(values: Floats) -> Floats:
    """The edges of about fifty bins. On a lattice each holds equally many of its points, or the bars would ripple."""
    span = float(np.ptp(values))
    step = max(float(np.diff(values).min()), span / 1e4) if span else 1.0
    width = step * max(math.ceil(span / step / 50), 1)
    return values[0] - step / 2 + width * np.arange(int((span + step / 2) / width) + 2)


def _label_ranks(axis: Any, mdp: MDP, values: Floats) -> None:
    if mdp.scale is not None:
        tick_ranks(axis, mdp, np.rint(np.linspace(values.min(), values.max(), 12)))
