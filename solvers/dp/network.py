"""The best choice of arcs in a network.

This stays apart from the lattice because a network lists its nodes. So it takes any reward on any arc, closes arcs one
by one, and names every arc that ties, which is what a program over the same network needs.
"""

from dataclasses import dataclass

import numpy as np

from ...formulations.flows import Network
from ...support import Bools, Clock, Floats, Ints, first_maximum, group
from ...support.tolerances import MARGIN, RAREST, TIE
from .policy_iteration import Arcs

_HARMLESS_REPEATS = 1e4  # a tie that is lost this often still adds up to no more than a limit may be broken by


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best expected total of arc rewards from the start and from each node, each node's best arc,
    and all the arcs that are as good. Where floating point leaves a doubt, the totals are raised to cover it."""

    value: float
    values: Floats
    choice: Ints
    best: Bools


def best_arcs(
    network: Network, reward: Floats, tie: float = TIE, magnitude: Floats | None = None, start: Ints | None = None
) -> Optimum:
    """The best arc of each node, by backward induction, or by policy iteration if there are no times.

    Two arcs are as good as each other if they differ by at most `tie` of the rewards that they gather. If each
    reward is a sum whose terms may cancel, `magnitude` gives the size of those terms. A choice of arcs to `start` from
    only shortens the work.
    """
    if magnitude is None:
        magnitude = np.abs(reward)
    if network.timeless:
        return _iterate_policies(network, reward, tie, magnitude, start)
    return _induct(network, reward, tie, magnitude)


def _induct(network: Network, reward: Floats, tie: float, magnitude: Floats) -> Optimum:
    barrier = np.where(network.open, 0.0, -np.inf)
    values = np.zeros(len(network.state))
    sizes = np.zeros(len(network.state))  # the values, if nothing in them cancelled
    choice = np.empty(len(network.state), np.int64)
    best = np.empty(len(reward), bool)
    for nodes, arcs, moves in reversed(network.layers):
        first = network.first_arc[nodes.start : nodes.stop + 1] - arcs.start
        node = network.node[arcs] - nodes.start
        scores = reward[arcs] + barrier[arcs] + moves @ values
        arc_sizes = magnitude[arcs] + moves @ sizes

        greatest = first_maximum(first, scores)[node]
        loss = scores[greatest] - scores
        scale = np.maximum(arc_sizes, arc_sizes[greatest])
        best[arcs] = loss <= tie * scale
        # Of the arcs that differ only by rounding, the most preferred is taken.
        chosen = first_maximum(first, np.where(loss <= MARGIN * scale, network.preference[arcs], -np.inf))
        choice[nodes] = chosen + arcs.start
        values[nodes] = np.sign(scores[chosen]) * np.maximum(np.abs(scores[chosen]), RAREST)
        sizes[nodes] = arc_sizes[chosen]
    return Optimum(float(network.start @ values), values, choice, best)


def _iterate_policies(network: Network, reward: Floats, tie: float, magnitude: Floats, start: Ints | None) -> Optimum:
    open_arcs = np.flatnonzero(network.open)
    first = group(network.node[open_arcs], len(network.state))
    leak = network.leak[open_arcs] if isinstance(network.leak, np.ndarray) else network.leak
    arcs = Arcs(first, network.moves[open_arcs], leak)
    appeal = reward if start is None else network.sure(start)
    first_choice = arcs.ending(first_maximum(first, appeal[open_arcs]))
    found = arcs.optimize(reward[open_arcs], first_choice, Clock(), magnitude[open_arcs])
    choice = open_arcs[found.choice]

    # What an arc loses, it can lose 1 / (1 − γ) times. So near a discount of 1 a tie must be that much closer.
    closeness = max(tie * min(_HARMLESS_REPEATS * (1 - network.discount), 1), found.noise)
    scale = found.scale + magnitude[choice][arcs.node]
    best = np.zeros(len(reward), bool)
    best[open_arcs] = found.gain >= -closeness * scale
    best[choice] = True

    value = float(network.start @ found.values) + found.excess(network.start)
    return Optimum(value, found.values + min(found.slack, 1) * found.sizes, choice, best)
