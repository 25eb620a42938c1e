"""The best choice of arcs in a network."""

from dataclasses import dataclass

import numpy as np

from ...formulations.flows import Network
from ...support import Bools, Clock, Floats, Ints, first_maximum, group
from ...support.tolerances import MARGIN, RAREST, TIE
from .policy_iteration import Arcs


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best expected total of arc rewards from the start and from each node, each node's best arc,
    and all the arcs that are as good. Where floating point leaves a doubt, the totals are raised to cover it."""

    value: float
    values: Floats
    choice: Ints
    best: Bools


def best_arcs(network: Network, reward: Floats, tie: float = TIE, magnitude: Floats | None = None) -> Optimum:
    """The best arc of each node, by backward induction, or by policy iteration if there are no times.

    Two arcs are as good as each other if they differ by at most `tie` of the rewards that they gather. If each
    reward is a sum whose terms may cancel, `magnitude` gives the size of those terms.
    """
    magnitude = np.abs(reward) if magnitude is None else magnitude
    if network.timeless:
        return _iterate_policies(network, reward, tie, magnitude)
    barrier = np.where(network.open, 0.0, -np.inf)
    values, sizes = np.zeros(len(network.state)), np.zeros(len(network.state))
    choice, best = np.empty(len(network.state), np.int64), np.empty(len(reward), bool)
    for nodes, arcs, moves in reversed(network.layers):
        first, node = network.first_arc[nodes.start : nodes.stop + 1] - arcs.start, network.node[arcs] - nodes.start
        scores, size = reward[arcs] + barrier[arcs] + moves @ values, magnitude[arcs] + moves @ sizes
        greatest = first_maximum(first, scores)[node]
        loss, scale = scores[greatest] - scores, np.maximum(size, size[greatest])
        chosen = first_maximum(first, np.where(loss <= MARGIN * scale, network.preference[arcs], -np.inf))
        values[nodes] = np.sign(scores[chosen]) * np.maximum(np.abs(scores[chosen]), RAREST)
        sizes[nodes], choice[nodes], best[arcs] = size[chosen], chosen + arcs.start, loss <= tie * scale
    return Optimum(float(network.start @ values), values, choice, best)


def _iterate_policies(network: Network, reward: Floats, tie: float, magnitude: Floats) -> Optimum:
    (arc,) = np.nonzero(network.open)
    first, best = group(network.node[arc], len(network.state)), np.zeros(len(reward), bool)
    arcs = Arcs(first, network.moves[arc], network.leak[arc] if isinstance(network.leak, np.ndarray) else network.leak)
    found = arcs.optimize(reward[arc], arcs.ending(first_maximum(first, reward[arc])), Clock(), magnitude[arc])
    # What an arc loses, it can lose 1 / (1 − γ) times. So near a discount of 1 a tie must be that much closer.
    closeness = max(tie * min(1e4 * (1 - network.discount), 1), found.noise)
    scale = found.scale + magnitude[arc][found.choice][arcs.node]
    best[arc], best[arc[found.choice]] = found.gain >= -closeness * scale, True
    values = found.values + min(found.slack, 1) * found.sizes
    return Optimum(float(network.start @ found.values) + found.excess(network.start), values, arc[found.choice], best)
