"""Which pricer suits a model and a grid."""

import logging
from collections.abc import Sequence

import numpy as np

from ....formulations.flows.discretised import DiscretisedMDP
from ....formulations.flows.unfolding import wealth_network
from ....formulations.flows.wealth_flow import WealthFlow
from ....models.evaluation.distributions.level import QuantileLevel
from ....models.policies.plan import MeanPlan
from ....models.process.mdp import MDP
from ....support.errors import InputError, TooLargeError, option
from ....support.limits import Clock
from ..indefinite import infinite_optimum
from ..value_iteration import ValueIteration
from .by_lattice import LatticePricer
from .by_layer import ENDLESS, LayerPricer
from .by_network import NetworkPricer
from .by_state import StatePricer
from .pricer import Pricer

_LOG = logging.getLogger(__name__)
SMALL_NETWORK = 1e5  # non-zeros
_LARGEST_NETWORK = 2e7
_WIDEST_LATTICE = 1e11  # needs times outcomes, over all the wealth that can arise


def mean_pricer(plan: MeanPlan, models: Sequence[MDP], clock: Clock) -> Pricer:
    """For functions of means alone."""
    return StatePricer(plan, None, models, clock) if plan.mdp.horizon else NetworkPricer(plan, None, models, clock)


def wealth_pricer(
    discretised: DiscretisedMDP,
    models: Sequence[MDP],
    negligible: float,
    effort: float,
    clock: Clock,
    reach: int = ENDLESS,
    loose: bool = False,
) -> Pricer:
    """Over the network if that is small, or the totals are few and far apart; and else on the lattice.

    Without a horizon or a discount it is by layers, and `reach` is the size of the furthest total to search among.
    """
    if discretised.mdp.indefinite:
        return LayerPricer(discretised, models, reach, effort, clock)
    ranges, outcomes = discretised.wealth_ranges, len(discretised.mdp.stages[0].target)
    work = outcomes * sum(float(np.maximum(high - low, 0).mean(dtype=float)) for low, high in ranges)
    may_have_few_totals = work > _WIDEST_LATTICE and not loose  # a loose pass has been over the lattice already
    most = min(effort, 1.0) * _LARGEST_NETWORK if may_have_few_totals else SMALL_NETWORK
    try:
        return network_pricer(discretised, models, most, clock)
    except TooLargeError:
        _LOG.info("pricing on the lattice, since the network would have over %.0e non-zeros", most)
    return LatticePricer(discretised, models, negligible, effort, clock, loose)


def network_pricer(discretised: DiscretisedMDP, models: Sequence[MDP], most: float, clock: Clock) -> NetworkPricer:
    """`most` is the number of non-zeros beyond which it raises TooLargeError."""
    return NetworkPricer(
        discretised.plan, WealthFlow(discretised, wealth_network(discretised, most, clock)), models, clock
    )


def furthest_quantile(discretised: DiscretisedMDP, levels: Sequence[QuantileLevel], effort: float, clock: Clock) -> int:
    """Without a horizon: how many steps from 0 the best quantiles at these levels lie, at most."""
    for level in levels:
        infinite = infinite_optimum(discretised.mdp, level, clock)
        if infinite is not None:
            raise InputError(f"the best {level.tau:.12g}-quantile is {infinite.value}; give {option('horizon', 'N')}")
    return max((abs(ValueIteration(discretised, effort, clock).quantile(level)) for level in levels), default=0)
