"""Where the rest of the return lies, but for a negligible chance: Chernoff's bounds, by exponential-utility dp.

For any θ > 0, P(G ≥ n) ≤ exp(θ (C − n)), where C = log E[exp(θ G)] / θ is the certainty equivalent of the total G.
"""

import math

import numpy as np

from ....support.arrays import FAR, Floats, Ints
from ....support.compiling import kernel
from .choices import Arrays, Choices

_MOST_RATES = 12
_WIDEST_RATIO = 1e4  # of the rates, so that so few of them still lie close together
_LEAST_DEVIATION = 4.0  # steps: a narrower total has no tail worth cutting
_LEAST_EXPONENT = -700.0  # exp underflows soon after. Raising an exponent only loosens the bound


class TailBound:
    """One tail of the total that is still to come, followed back from the last time.

    Attributes:
        edge: For each state, a total that is passed with at most the negligible chance.
    """

    def __init__(self, sign: int, closing: Ints, rates: Floats, negligible: float) -> None:
        """The `sign` is 1 for the upper tail, and −1 for the lower. Without `rates`, the edge is never passed."""
        self._sign = sign
        self._rates = rates
        self._extreme = sign * closing
        self._equivalents = np.repeat(self._extreme[:, None].astype(float), len(rates), axis=1)
        # Chernoff's bound comes down to the negligible chance ε at n = C + log(1/ε) / θ.
        self._margins = -math.log(negligible or 1) / rates
        self.edge = closing

    def step(self, *halves: Choices) -> Ints:
        """Go back one time, through these choices in turn, each state taking the pair that reaches furthest."""
        for choices in halves:
            self._extreme, self._equivalents = _step_back(
                choices.arrays, self._sign, self._rates, self._extreme, self._equivalents
            )
        # Every rate gives a bound, and so does the furthest total that is possible at all.
        bound = np.ceil((self._equivalents + self._margins).min(axis=1, initial=FAR))
        self.edge = self._sign * np.minimum(self._extreme, bound.astype(np.int64) + 1)
        return self.edge


def rates_for(deviations: Floats, negligible: float) -> Floats:
    """The θ to try, for totals with these standard deviations. For a normal one, √(2 log(1/ε)) / σ is best."""
    if not negligible or not (deviations > 0).any():
        return np.empty(0)
    best = math.sqrt(-2 * math.log(negligible)) / np.maximum(deviations[deviations > 0], _LEAST_DEVIATION)
    low = best.min() / 2
    high = min(best.max(), _WIDEST_RATIO * best.min())
    return np.geomspace(low, high, min(2 + math.ceil(math.log2(high / low)), _MOST_RATES))


@kernel
def _step_back(
    choices: Arrays, sign: int, rates: Floats, next_extreme: Ints, next_equivalents: Floats
) -> tuple[Ints, Floats]:
    """Each state's furthest total, and its greatest certainty equivalent at each rate, which bounds every policy's."""
    first_pair, _, first_outcome, target, probability, gain = choices
    states = len(first_pair) - 1
    extreme = np.full(states, -FAR)
    equivalents = np.full((states, len(rates)), -np.inf)
    for state in range(states):
        for pair in range(first_pair[state], first_pair[state + 1]):
            begin, end = first_outcome[pair], first_outcome[pair + 1]
            for outcome in range(begin, end):
                extreme[state] = max(extreme[state], sign * gain[outcome] + next_extreme[target[outcome]])
            for k in range(len(rates)):
                top = -np.inf
                for outcome in range(begin, end):
                    top = max(top, sign * gain[outcome] + next_equivalents[target[outcome], k])
                # A pair's equivalent is at most its best outcome's, so most pairs lose without any exponential.
                if top > equivalents[state, k] and end > begin + 1:
                    moment = 0.0
                    for outcome in range(begin, end):
                        exponent = rates[k] * (sign * gain[outcome] + next_equivalents[target[outcome], k] - top)
                        moment += probability[outcome] * math.exp(max(exponent, _LEAST_EXPONENT))
                    top += math.log(moment) / rates[k]
                equivalents[state, k] = max(equivalents[state, k], top)
    return extreme, equivalents
