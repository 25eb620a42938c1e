"""Networks from an MDP: the nodes that its start can reach, sized before they are built."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...models.policies import MeanPlan
from ...models.process import MDP, edges, reachable
from ...support import FAR, Clock, Floats, Ints, TooLargeError, distinct, expand, offsets, read_only, require_memory
from ...support.arrays import sums
from ...support.limits import memory_limit
from .discretised import DiscretisedMDP, next_ranges
from .fates import Fates
from .network import Network

_BYTES_PER_NONZERO = 200  # the network, the program, and a solver's copies of it
_FAR_TOO_MANY = 100  # times what is allowed: a closer estimate tells a user nothing more
_QUICK_NONZEROS = 3e6  # so few that trying is cheaper than doubting an estimate


def state_network(plan: MeanPlan, clock: Clock, everywhere: bool = False) -> Network:
    """The network whose nodes are (time, state); or states alone, with discounted moves, if there is no horizon.

    Without a horizon, `everywhere` also keeps the states that the start cannot reach.
    """
    mdp = plan.mdp
    if mdp.horizon is not None:
        nothing = np.zeros(len(mdp.states), np.int64)
        return _unfold(plan, mdp.horizon, lambda t: np.zeros_like(mdp.stage(t).target), nothing, np.inf, clock)
    stage = mdp.stages[0]
    (state,) = np.nonzero(reachable(edges(stage), mdp.initial > 0) | everywhere)
    pair, node = expand(stage.first_pair, state)
    moves = mdp.discount * stage.matrix[pair][:, state]
    moves.eliminate_zeros()
    by_pair = {"action": stage.action, "reward": stage.mean_reward, "preference": plan.scores(0)}
    by_arc = {name: column[pair] for name, column in by_pair.items()}
    return Network.of_states(state, mdp.initial, node, pair=pair, moves=moves, discount=mdp.discount, **by_arc)


def wealth_network(
    discretised: DiscretisedMDP, most_nonzeros: float, clock: Clock, fates: Fates | None = None
) -> Network:
    """The network whose nodes are (time, state, wealth), for as long as the grid counts wealth and `fates` are open."""
    plan, depth = discretised.plan, discretised.grid.depth
    return _unfold(plan, depth, discretised.gains, discretised.closing, most_nonzeros, clock, fates)


def network_under(network: Network, mdp: MDP) -> Network:
    """The same nodes and arcs, with the transitions and rewards of a model that stays among them."""
    if network.timeless:
        stage, going = mdp.stages[0], (np.diff(network.moves.indptr) > 0) | (mdp.discount < 1)
        moves = sparse.diags_array(mdp.discount * going) @ stage.matrix[network.pair][:, network.state]
        return replace(network, reward=stage.mean_reward[network.pair], moves=sparse.csr_array(moves))
    rewards, moves, size = [], [], len(network.state)
    for time, (nodes, arcs, _) in enumerate(network.layers):
        rewards.append(pair_rewards(mdp, time)[pair := network.pair[arcs]])
        later = network.state[nodes.stop : network.first_node[min(time + 2, len(network.layers))]]
        chances = mdp.stage(time).matrix[pair][:, later]
        moves.append(sparse.csr_array((chances.data, chances.indices + nodes.stop, chances.indptr), (len(pair), size)))
    return replace(network, reward=np.concatenate(rewards), moves=sparse.vstack(moves, format="csr"))


def pair_rewards(mdp: MDP, time: int) -> Floats:
    """The expected discounted reward of each pair. The last decision also brings the terminal reward."""
    stage = mdp.stage(time)
    final = mdp.discount * (stage.matrix @ mdp.terminal_reward) if time + 1 == mdp.horizon else 0.0
    return mdp.discount**time * (stage.mean_reward + final)


def require_nonzeros(estimate: float, most: float) -> None:
    what = f"the program, with up to {estimate:.2g} non-zeros,"
    require_memory(estimate * _BYTES_PER_NONZERO, what)
    if estimate > most:
        raise TooLargeError(f"{what} is more than a solver can be expected to finish")


def _estimate_nonzeros(
    mdp: MDP, depth: int, gains: Callable[[int], Ints], fates: Fates | None = None, enough: float = np.inf
) -> float:
    """Bound the non-zeros: a state has no more wealths than paths lead to it, nor than steps span its range.

    The count stops once it is past `enough`.
    """
    size, total = len(mdp.states), 0.0
    nodes, low = (mdp.initial > 0) * 1.0, np.where(mdp.initial > 0, 0, FAR)
    high = -low
    for time in range(depth):
        stage = mdp.stage(time)
        (live,) = np.nonzero(nodes[stage.state][stage.pair])
        source, target = stage.state[stage.pair[live]], stage.target[live]
        total += nodes[source].sum() + nodes[stage.state].sum()
        if total > enough:
            break
        low, high = next_ranges(stage.first_pair, stage.first_outcome, stage.target, read_only(gains(time)), low, high)
        if fates is not None:
            poorest, richest = fates.window(time + 1)
            low, high = np.maximum(low, poorest), np.minimum(high, richest)
        nodes = np.minimum(np.bincount(target, nodes[source], size), np.maximum(high - low + 1, 0))
    return total


def unfolded_size(discretised: DiscretisedMDP) -> float:
    """A bound on the non-zeros of the whole network over wealth."""
    return _estimate_nonzeros(discretised.mdp, discretised.grid.depth, discretised.gains)


def _unfold(
    plan: MeanPlan,
    depth: int,
    gains: Callable[[int], Ints],
    closing: Ints,
    most_nonzeros: float,
    clock: Clock,
    fates: Fates | None = None,
) -> Network:
    mdp = plan.mdp
    estimate = _estimate_nonzeros(mdp, depth, gains, fates, enough=_FAR_TOO_MANY * most_nonzeros)
    fits = memory_limit() / _BYTES_PER_NONZERO
    room = estimate if estimate <= min(most_nonzeros, fits) else min(_QUICK_NONZEROS, most_nonzeros, fits)

    (state,) = np.nonzero(mdp.initial)
    wealth, nodes = np.zeros_like(state), 0
    layers: list[dict[str, NDArray[Any]]] = []
    for time in range(depth):
        clock.tick("building the program", time / depth)
        stage, last = mdp.stage(time), time == depth - 1
        outcomes = np.diff(stage.first_outcome[stage.first_pair])
        room -= outcomes[state].sum() + np.diff(stage.first_pair)[state].sum()
        if room < 0:
            require_nonzeros(estimate, 0)
        pair, node = expand(stage.first_pair, state)
        outcome, arc = expand(stage.first_outcome, pair)
        target, total = stage.target[outcome], wealth[node][arc] + gains(time)[outcome]
        layer = {
            "state": state,
            "wealth": wealth,
            "arcs": np.diff(stage.first_pair)[state],
            "pair": pair,
            "action": stage.action[pair],
            "reward": pair_rewards(mdp, time)[pair],
            "preference": plan.scores(time)[pair],
            "outcomes": np.diff(stage.first_outcome)[pair],
            "probability": stage.probability[outcome],
        }
        nodes += len(state)
        if fates is None:
            ended, final = np.full(len(target), last), total + closing[target]
        else:
            ended, final, further = fates.settle(time + 1, target, total)
            layer["beyond"] = sums(arc, layer["probability"] * further, len(pair))
        destination = np.where(ended, final, 0)
        state, wealth = target[:0], total[:0]
        if not ended.all():
            state, wealth, destination[~ended] = distinct(target[~ended], total[~ended])
        layers.append(layer | {"destination": destination + nodes * ~ended, "ended": ended})
        if not len(state):
            break

    whole = {key: np.concatenate([layer[key] for layer in layers]) for key in layers[0]}
    ended, destination = whole["ended"], whole["destination"]
    _, totals, position = distinct(0 * destination[ended], destination[ended])
    destination[ended], shape = nodes + position, (len(whole["action"]), nodes + len(totals))
    leads = sparse.csr_array((whole["probability"], destination, offsets(whole["outcomes"])), shape)
    leads.sum_duplicates()
    return Network(
        first_node=offsets(np.array([len(layer["state"]) for layer in layers])),
        start=np.append(mdp.initial[mdp.initial > 0], np.zeros(nodes - len(layers[0]["state"]))),
        first_arc=offsets(whole["arcs"]),
        moves=leads[:, :nodes],
        endings=leads[:, nodes:],
        totals=totals,
        beyond=None if fates is None or fates.means is None else whole["beyond"],
        **{name: cast(Any, whole[name]) for name in ("state", "wealth", "pair", "action", "reward", "preference")},
    )
