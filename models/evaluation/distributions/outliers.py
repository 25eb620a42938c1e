"""Policies and distributions under a cap on huge rewards, which `transformations.capped` sets."""

from dataclasses import replace

import numpy as np

from ....support import Bools, Floats
from ....support.tolerances import TIE
from ...policies import Policy, Rules
from ...process.transformations import CAP
from .distribution import Distribution

_EDGE = 2.5 / CAP  # of the cap: wealth with a capped reward in it stays beyond this, and no ordinary rule begins there


def edge(cap: float) -> float:
    """Returns on the near side of this are the same with and without the cap."""
    return _EDGE * cap


def beyond_edge(wealth: Floats, cap: float) -> Bools:
    """Which of these lie past the edge, whether the cap is on gains or on losses."""
    return wealth / edge(cap) > 1


def heeds_cap(policy: Policy, cap: float) -> bool:
    """Whether the policy tells apart wealths beyond the edge, and so may act otherwise under the cap."""
    return any(beyond_edge(rules.wealth[np.isfinite(rules.wealth)], cap).any() for rules in policy.stages)


def uncapped(policy: Policy, cap: float) -> Policy:
    """A policy that was made under the cap, with the rules that hold at the edge extended beyond it."""

    def within_edge(rules: Rules) -> Rules:
        kept = rules.until > edge(cap) if cap < 0 else rules.wealth < edge(cap)
        entries = rules.state[kept], rules.wealth[kept], rules.choice[kept], rules.probability[kept]
        return Rules.collect(len(policy.states), *entries)

    grid = None if policy.grid is None else replace(policy.grid, cap=None)
    return replace(policy, stages=tuple(map(within_edge, policy.stages)), grid=grid)


def spliced(fine: Distribution, coarse: Distribution, cap: float) -> Distribution:
    """The ordinary returns of a distribution under the cap, and the huge ones of a coarse one without it."""
    is_huge = beyond_edge(fine.values, cap)
    huge_chance = fine.probabilities[is_huge].sum()

    # The fine distribution knows the chance of a huge return. That much is taken from the coarse one's far end.
    farthest_first = slice(None, None, -1) if cap > 0 else slice(None)
    values = coarse.values[farthest_first]
    shares = coarse.probabilities[farthest_first]
    shares = np.minimum(huge_chance - np.append(0.0, np.cumsum(shares[:-1])), shares)
    still_needed = np.append(True, np.cumsum(shares[:-1]) < huge_chance * (1 - TIE))  # not for a rest that is noise
    taken = still_needed & (shares > 0)
    # These returns are known to be huge, even where coarse rounding has put them on the near side.
    huge_values = np.maximum(values[taken], edge(cap)) if cap > 0 else np.minimum(values[taken], edge(cap))

    whole = Distribution.of_sample(
        np.append(huge_values, fine.values[~is_huge]), np.append(shares[taken], fine.probabilities[~is_huge])
    )
    huge_error = 0.0 if coarse.error <= TIE * np.abs(huge_values).min() else coarse.error
    return replace(fine, values=whole.values, probabilities=whole.probabilities, error=max(fine.error, huge_error))
