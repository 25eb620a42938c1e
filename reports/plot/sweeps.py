"""The plot of a sweep."""

from typing import Any

import numpy as np

from ...solvers.result import Result
from ...solvers.sweep import Sweep
from ...support import InputError
from ..question import Question
from .style import COLOURS, GREY, legend, new_figure, panels, tick_ranks, words

_MOST_PANELS = 4


def sweep(sweep: Sweep) -> Any:
    """Draw the best value against the parameter of a sweep, with its bound where there is a gap.

    Args:
        sweep: What `fractile.sweep` returned.

    Returns:
        A Matplotlib `Figure`, with a panel for each objective, up to four.

    Raises:
        InputError: If `sweep` is not a sweep, or its parameter has no finite value.

    Examples:
        >>> results = fr.sweep(fr.load("gamble"), fr.CVaR(0.5), "tau", [0.25, 0.5, 1])
        >>> fr.plot.sweep(results).savefig("sweep.png")
    """
    if not isinstance(sweep, Sweep):
        raise InputError(f"expected what fractile.sweep returns, not {type(sweep).__name__}")
    order = [position for position in np.argsort(sweep.values) if np.isfinite(sweep.values[position])]
    if not order:
        raise InputError("the sweep has no finite value of its parameter to draw")
    points, results = np.array(sweep.values, float)[order], [sweep[position] for position in order]
    first = next((result for result in results if result.policy is not None), results[0])
    names, parameter = _names(first)[:_MOST_PANELS], _parameter_name(sweep.parameter)
    figure = new_figure(
        f"The criterion {first.criterion.name}, as the {parameter} varies", height=2.2 + 1.6 * len(names)
    )
    grid, key = panels(figure, len(names), sharex=True), {}
    for objective, (axes, (name, sign)) in enumerate(zip(grid, names, strict=True)):
        values = [
            sign * _rank(result, result.value if result.values is None else result.values[objective])
            for result in results
        ]
        style = {"color": COLOURS[0], "marker": "o" if len(points) <= 40 else "", "markersize": 4}
        (key["what the policy achieves"],) = axes.plot(points, values, **style)
        if first.values is None and any(result.gap for result in results):
            bounds = [sign * _rank(result, result.bound) for result in results]
            (key["no policy does better"],) = axes.plot(points, bounds, color=GREY, linestyle="--")
        for label, marker, height, marked in (
            ("infeasible", "x", 0.04, [result.status == "infeasible" for result in results]),
            ("no policy was found", "+", 0.04, [result.status in ("limit", "error") for result in results]),
            ("+∞", "^", 0.96, np.equal(values, np.inf)),
            ("−∞", "v", 0.04, np.equal(values, -np.inf)),
        ):
            if len(places := points[marked]):
                style = {"color": COLOURS[5], "linestyle": "", "transform": axes.get_xaxis_transform()}
                (key[label],) = axes.plot(places, np.full(len(places), height), marker=marker, **style)
        axes.set_ylabel(words(name, 40 if len(names) == 1 else 24, lines=2))
        if first.mdp.scale is not None and first.criterion.ordinal:
            axes.lines[0].set(linestyle="", marker="o")
            tick_ranks(axes.yaxis, first.mdp, [value for value in values if not np.isnan(value)])
    wide = points[0] > 0 and points[-1] > 50 * points[0] and np.median(points) < 0.2 * points[-1]
    omitted = " (∞ is not drawn)" if len(points) < len(sweep) else ""
    grid[-1].set(xlabel=words(parameter, 60) + omitted, xscale="log" if wide else "linear")
    if len(key) > 1:
        legend(figure, list(key.values()), key)
    return figure


def _parameter_name(parameter: str) -> str:
    name, _, part = parameter.partition(".")
    named = {"at_least": "least acceptable", "at_most": "most acceptable", "tau": "level τ", "taus": "level τ"}
    return f"{named.get(name, name.replace('_', ' '))} {part}".strip()


def _names(result: Result) -> list[tuple[str, float]]:
    """The name and the sign of each objective. Levels and targets are left out, since the sweep may change them."""
    question = Question(result)
    figures = list(question.figures.values()) if result.objectives is not None else [question.main]
    names = []
    for number, figure in enumerate(figures, start=1):
        name = figure.heading
        if any(character.isdigit() for character in figure.name):
            name = figure.wording.heading(figure.wording.total) if figure.wording.unit != "%" else "chance"
            name = f"{name or 'value'}, by {f'objective {number}' if figures[1:] else 'the criterion'}"
        names.append((name, figure.wording.sign))
    return names


def _rank(result: Result, value: Any) -> float:
    return np.nan if (rank := result.rank(value)) is None else rank
