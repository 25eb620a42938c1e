"""A proved bound on the best long-run average from every state.

In the end every policy stays in one end component. Whatever h is, no policy earns more per step there than the
greatest r + P h − h of the component's pairs, so any residual of the optimality equations is part of the bound. What
is left is to choose where to end up, and that is a best expected total, whose proof holds on cycles that are rarely
left.
"""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.evaluation.chains.backups import backup
from ...models.evaluation.chains.elimination import elimination_work
from ...models.evaluation.chains.recurrence import AFFORDABLE_ELIMINATION
from ...models.process import Stage, components, edges
from ...models.process.graph import end_components
from ...support import Bools, Clock, Floats, Ints, first_maximum, group
from ...support.tolerances import EXACT_SHARE, UNIT_ROUNDING
from .policy_iteration import Arcs

_LOG = logging.getLogger(__name__)

_MOST_SWEEPS = 3000  # every sweep gives a bound, so stopping only leaves it looser
_STAY = -1  # in place of a pair: the arc that ends up in its component


class _Nodes(NamedTuple):
    """The pairs that stay in an end component, and the node of each state."""

    lasting: Bools
    of_state: Ints


class _Quotient(NamedTuple):
    """The arcs between the nodes, and the pair that each stands for."""

    arcs: Arcs
    pair: Ints


class Endings:
    """A stage with each maximal end component drawn together into one node, so that every policy ends."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def bound(self, earned: Floats, choice: Ints, clock: Clock) -> Floats:
        """The bound for each state, given a bound on each pair's r + P h − h. A good choice of pairs saves work."""
        stage = self._stage
        lasting, node = self._nodes
        ceiling = np.full(node.max() + 1, -np.inf)
        np.maximum.at(ceiling, node[stage.state[lasting]], earned[lasting])
        if np.isfinite(ceiling).sum() == 1:  # there is only one place to end up
            return np.full(len(node), ceiling.max())

        arcs, pair = self._quotient
        stays = pair == _STAY
        is_chosen = ~stays & (choice[stage.state[pair]] == pair)
        # Start by leaving a node wherever the choice does, and else by staying.
        start = first_maximum(arcs.first, np.select([is_chosen, stays], [2.0, 1.0]))
        reward = np.where(stays, ceiling[arcs.node], 0.0)
        if elimination_work(arcs.moves[start]) > AFFORDABLE_ELIMINATION:
            _LOG.info("bounding the average by value iteration, since eliminating the states would take too long")
        else:
            best = arcs.optimize(reward, start, clock)
            if math.isfinite(best.slack):
                return np.minimum(best.values + best.slack * best.sizes, ceiling.max())[node]
            _LOG.info("bounding the average by value iteration, since policy iteration proved nothing")
        return _from_above(arcs, reward, ceiling.max(), clock)[node]

    @cached_property
    def _nodes(self) -> _Nodes:
        lasting = end_components(self._stage, np.ones(len(self._stage.action), bool))
        return _Nodes(lasting, components(edges(self._stage, lasting[self._stage.pair])))

    @cached_property
    def _quotient(self) -> _Quotient:
        """Each end component has an arc that stays, and each pair that may leave one, or is in none, is an arc too."""
        stage = self._stage
        lasting, node = self._nodes
        states = len(node)
        nodes = int(node.max()) + 1
        ends = np.unique(node[stage.state[lasting]])
        onward = np.flatnonzero(~lasting)
        pair = np.append(np.full(len(ends), _STAY), onward)
        source = np.append(ends, node[stage.state[onward]])
        merging = sparse.csr_array((np.ones(states), (np.arange(states), node)), (states, nodes))
        moves = sparse.vstack([sparse.csr_array((len(ends), nodes)), stage.matrix[onward] @ merging], format="csr")
        leak = np.where(pair == _STAY, 1.0, 0.0)
        order = np.argsort(source, kind="stable")
        return _Quotient(Arcs(group(source[order], nodes), moves[order], leak[order]), pair[order])


def _from_above(arcs: Arcs, reward: Floats, most: float, clock: Clock) -> Floats:
    """Value iteration that starts from a bound. A backup is monotone, so every sweep gives one too."""
    upper = np.full(len(arcs.first) - 1, most)
    # Each term of a backup is rounded twice, and adding the most that this can take off keeps the bound a bound.
    terms = np.diff(arcs.moves.indptr).max() + 2
    rounding = 2 * UNIT_ROUNDING * terms
    for sweep in range(_MOST_SWEEPS):
        clock.tick("proving the bound", sweep / _MOST_SWEEPS)
        following, _ = backup(arcs.moves, reward, 1.0, upper, arcs.first)
        following += rounding * abs(upper).max()
        if (upper - following <= EXACT_SHARE * abs(upper)).all():
            break
        upper = np.minimum(upper, following)
    return upper
