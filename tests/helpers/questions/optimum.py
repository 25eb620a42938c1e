"""The best mixture of policies, in exact fractions: one small LP for each choice of the quantiles and cut-offs."""

import itertools
from collections import defaultdict

from flint import fmpq as Q
from flint import fmpq_mat

from .measures import ONE, Limit, Measure, value

_FORBIDDING = Q(10**200)


def optimum(policies, objective, limits=()):
    """The least upper bound of the objective within the limits, or None if no mixture keeps them."""
    limits = [_on_a_chance(limit) for limit in limits]
    blends = [objective, *(limit.blend for limit in limits)]
    searched = list(dict.fromkeys(measure for blend in blends for measure in blend if not measure.is_linear))
    best = None
    for totals in itertools.product(*(_candidates(policies, measure) for measure in searched)):
        chosen = dict(zip(searched, totals, strict=True))
        rows = [Limit(_linear(limit.blend, chosen), limit.floor, limit.strict) for limit in limits]
        rows += [_reaching(measure, total) for measure, total in chosen.items() if measure.is_quantile]
        found = _maximum(policies, _linear(objective, chosen), rows)
        if found is None or (best is not None and found <= best):
            continue
        # If each strict row can hold on its own, then all hold for the average of those mixtures.
        if all(_maximum(policies, row.blend, rows) > row.floor for row in rows if row.strict):
            best = found
    return best


def _candidates(policies, measure):
    """The totals at which a quantile, or a tail's cut-off, is tried. A mixture's lies between those of its parts."""
    kind = "quantile" if measure.kind == "cvar" else measure.kind
    quantiles = {outcome[Measure(kind, measure.level)] for outcome in policies.outcomes}
    return policies.totals if policies.complete else sorted(quantiles)


def _on_a_chance(limit):
    """A limit on one quantile alone is a limit on a chance."""
    (measure, weight), *others = limit.blend.items()
    return _reaching(measure, limit.floor / weight) if measure.is_quantile and not others else limit


def _reaching(quantile, total):
    strict = quantile.kind == "quantile" and quantile.level > 0
    return Limit({Measure("chance", total): Q(1)}, 1 - quantile.level, strict)


def _linear(blend, chosen):
    """At most the blend, and equal to it at the right choice. A CVaR is the greatest z − E[(z − X)⁺] / τ."""
    linear = defaultdict(Q)
    for measure, weight in blend.items():
        if measure.is_linear:
            linear[measure] += weight
            continue
        linear[ONE] += weight * chosen[measure]
        if measure.kind == "cvar":
            linear[Measure("shortfall", chosen[measure])] -= weight / measure.level
    return linear


def _maximum(policies, objective, rows):
    """By the revised simplex method with Bland's rule. It starts from a forbidden policy that keeps every row."""
    size = len(rows) + 1

    def column(outcome):
        return value(objective, outcome), [*(value(row.blend, outcome) for row in rows), Q(1)]

    columns = [(Q(0), [Q(-(row == slack)) for row in range(size)]) for slack in range(len(rows))]
    columns.append((-_FORBIDDING, [*(row.floor + 1 for row in rows), Q(1)]))
    columns += map(column, policies.outcomes)
    basis, floors = list(range(size)), fmpq_mat(size, 1, [*(row.floor for row in rows), 1])
    while True:
        inverse = fmpq_mat([columns[number][1] for number in basis]).transpose().inv()
        weights = (inverse * floors).entries()
        prices = (fmpq_mat([[columns[number][0] for number in basis]]) * inverse).entries()
        entering = next((number for number, entries in enumerate(columns) if _gains(entries, prices)), None)
        if entering is None:
            found = policies.best_for(_priced(objective, rows, prices))
            if found is None or not _gains(column(found), prices):
                break
            policies.outcomes.append(found)
            columns.append(column(found))
            entering = len(columns) - 1
        rates = (inverse * fmpq_mat(size, 1, columns[entering][1])).entries()
        leaving = min((row for row in range(size) if rates[row] > 0), key=lambda r: (weights[r] / rates[r], basis[r]))
        basis[leaving] = entering
    used = dict(zip(basis, weights, strict=True))
    return None if used.get(len(rows)) else sum(weight * columns[number][0] for number, weight in used.items())


def _gains(column, prices):
    worth, entries = column
    return worth > sum(price * entry for price, entry in zip(prices, entries, strict=True))


def _priced(objective, rows, prices):
    blend = defaultdict(Q, objective)
    for row, price in zip(rows, prices, strict=False):
        for measure, weight in row.blend.items():
            blend[measure] -= price * weight
    return blend
