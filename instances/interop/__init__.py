"""Models to and from other Python libraries. Each `to_` function warns of whatever its result cannot hold."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ...models.process import ANY_TIME, MAIN_REWARD, MDP, NO_ACTION, Labels, Rows, settled
from ...models.process.dynamics import unpaid_note
from ...models.process.stage import main_reward
from ...support import InputError, InputWarning, as_typed, listing, sparse_as_typed
from ..losses import (
    averaged_rewards,
    beyond_one_stage,
    lost_discounts,
    lost_rewards,
    lost_timing,
    require_one_stage,
    without_choice,
)
from ..tables.writer import table_columns
from .dataframe import frame_model
from .toy_text import beyond_the_table, step_limit

__all__ = [
    "from_dataframe",
    "from_gymnasium",
    "from_networkx",
    "from_quantecon",
    "to_dataframe",
    "to_gymnasium",
    "to_mdptoolbox",
    "to_networkx",
    "to_quantecon",
]


def from_dataframe(frame: Any) -> MDP:
    """Build a model from a pandas DataFrame.

    Args:
        frame: A transition table, with the columns `state`, `action`, `next_state`, `probability` and `reward`, or any
            others that `load` reads in a file. States and actions keep their types.

    Returns:
        The model. Use `MDP.replace` to give it a horizon, a discount or another start.

    Raises:
        InputError: If the frame is not a valid transition table.

    Examples:
        >>> import pandas as pd
        >>> row = {"state": "on", "action": "run", "next_state": "on", "probability": 1, "reward": 5}
        >>> fr.interop.from_dataframe(pd.DataFrame([row])).replace(horizon=3)
        <MDP: 1 states, 1 actions, horizon 3, discount 1>
    """
    return frame_model(frame)


def to_dataframe(mdp: MDP) -> Any:
    """Give a model's transition table, with a warning of whatever a table cannot hold, such as a horizon.

    Args:
        mdp: The model.

    Returns:
        A pandas DataFrame with a row for each outcome.

    Raises:
        InputError: If the model has labels for returns.

    Examples:
        >>> list(fr.interop.to_dataframe(fr.load("gamble", horizon=float("inf"))).columns)
        ['state', 'action', 'next_state', 'probability', 'reward']
    """
    import pandas

    columns, lost = table_columns(mdp)
    _warn("a DataFrame", lost)
    return pandas.DataFrame(columns)


def from_quantecon(problem: Any) -> MDP:
    """Build a model from a QuantEcon problem.

    Args:
        problem: A `DiscreteDP` in either of its forms, or anything with its attributes. A reward of −∞ bars an action.

    Returns:
        The model, with the problem's discount, and with states and actions numbered from 0.

    Raises:
        InputError: If the problem lacks `R`, `Q` or `beta`, or they are no valid model.

    Examples:
        >>> from quantecon.markov import DiscreteDP
        >>> fr.interop.from_quantecon(DiscreteDP([[5, 10], [-1, 0]], [[[1, 0], [0, 1]], [[1, 0], [0, 1]]], 0.9))
        <MDP: 2 states, 2 actions, horizon infinite, discount 0.9>
    """
    try:
        reward, moves = as_typed(problem.R), problem.Q
        if reward.ndim == 2:
            state, action = np.indices(reward.shape).reshape(2, -1)
            moves = as_typed(moves).reshape(reward.size, len(reward))
        else:
            state, action = (np.asarray(indices, np.int64) for indices in (problem.s_indices, problem.a_indices))
        moves, reward, discount = sparse_as_typed(moves), reward.ravel(), problem.beta
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"expected a DiscreteDP, with R, Q and beta: {error}") from error
    (barred,) = np.nonzero(reward == -np.inf)  # each gets a row, since Q may have none for it
    pair, labels = np.append(moves.row, barred), (Labels(range(moves.shape[1])), Labels(range(action.max() + 1)))
    target, shares = np.append(moves.col, state[barred]), np.append(moves.data, np.zeros(len(barred)))
    outcomes: tuple[Any, Any, Any, Any] = state[pair], action[pair], target, shares
    by_pair = sparse.coo_array((reward, (state, action)), tuple(map(len, labels))).tocsr()
    notes = unpaid_note(labels[0], state[pair], [by_pair])
    rows = Rows(*labels, np.full(len(pair), ANY_TIME), *outcomes, {MAIN_REWARD: reward[pair]}, notes=notes)
    return MDP.from_rows(rows).replace(discount=discount)


def to_quantecon(mdp: MDP) -> Any:
    """Convert a model for QuantEcon, with a warning of whatever that cannot hold.

    Args:
        mdp: The model.

    Returns:
        A sparse `DiscreteDP`, with states and actions by position. A terminal state has the action 0.

    Raises:
        InputError: If the model varies with time, has labels for returns, or has several rewards and no main one.

    Examples:
        >>> problem = fr.interop.to_quantecon(fr.load("proxy-trap"))
        >>> problem.num_states, problem.beta
        (4, 0.9)
    """
    from quantecon.markov import DiscreteDP

    stage, reward = mdp.stages[0], _pair_rewards(mdp, "QuantEcon")
    return DiscreteDP(
        reward,
        sparse.csr_matrix(stage.matrix, copy=True),
        mdp.discount,
        stage.state.copy(),
        np.maximum(stage.action, 0),
    )


def to_mdptoolbox(mdp: MDP) -> tuple[list[Any], Any]:
    """Convert a model for pymdptoolbox, with a warning of whatever that cannot hold.

    That library needs every action in every state, so one that is not available repeats the state's first.

    Args:
        mdp: The model.

    Returns:
        P, a list with a sparse transition matrix for each action, and R, the rewards indexed `[state, action]`. States
        and actions are by position. `MDP.from_arrays(P, R)` is the way back.

    Raises:
        InputError: If the model varies with time, has labels for returns, or has several rewards and no main one.

    Examples:
        >>> P, R = fr.interop.to_mdptoolbox(fr.load("proxy-trap"))
        >>> len(P), R.shape
        (8, (4, 8))
    """
    stage, reward = mdp.stages[0], _pair_rewards(mdp, "pymdptoolbox")
    pairs = np.tile(stage.first_pair[:-1], (len(mdp.actions), 1))
    (real,) = np.nonzero(stage.action != NO_ACTION)
    pairs[stage.action[real], stage.state[real]] = real
    return [sparse.csr_matrix(stage.matrix[action_pairs]) for action_pairs in pairs], reward[pairs].T


def from_gymnasium(environment: Any) -> MDP:
    """Build a model from a Gymnasium environment of the toy-text kind.

    A move that terminates ends in a terminal state. If the same state s can also be entered without terminating, that
    terminal state is (s, "terminated"). A note tells if the environment is seen to do more than its table says.

    Args:
        environment: An environment with the transition table `P` and the start `initial_state_distrib`.

    Returns:
        The model. The least of the environment's step limits, if it has any, is the horizon.

    Raises:
        InputError: If the environment lacks those attributes, or they are no valid model.

    Examples:
        >>> import gymnasium
        >>> fr.interop.from_gymnasium(gymnasium.make("FrozenLake-v1"))
        <MDP: 16 states, 4 actions, horizon 100, discount 1>
    """
    inner = getattr(environment, "unwrapped", environment)
    try:
        moves = [
            (s, a, *move) for s, by_action in inner.P.items() for a, listed in by_action.items() for move in listed
        ]
        moves = [(s, a, settled(share), *rest) for s, a, share, *rest in moves]
        start = dict(enumerate(map(settled, as_typed(inner.initial_state_distrib).tolist())))
        going = {s for s, share in start.items() if share}
        going |= {int(target) for s, _, share, target, _, over in moves if share and not over and target != s}
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"expected a toy-text environment, with P and initial_state_distrib: {error}") from error
    ends = {int(target) for _, _, share, target, _, over in moves if share and over}
    outcomes = [
        (int(s), int(a), (int(target), "terminated") if over and target in going else int(target), share, [reward])
        for s, a, share, target, reward, over in moves
        if s in going or s not in ends
    ]
    mdp = _from_outcomes(map(int, inner.P), outcomes, [MAIN_REWARD])
    mdp = replace(mdp, notes=(*mdp.notes, *beyond_the_table(environment)))
    return mdp.replace(initial=start, horizon=step_limit(environment))


def to_gymnasium(mdp: MDP) -> Any:
    """Convert a model to a Gymnasium environment, with a warning of whatever that cannot hold.

    Gymnasium lets an agent take any action, so one that is not available does what the state's first does, with a
    warning. `info["action_mask"]` marks the available ones.

    Args:
        mdp: The model.

    Returns:
        An environment of the toy-text kind, with states and actions by position.

    Raises:
        InputError: If the model varies with time, has labels for returns, or has several rewards and no main one.

    Examples:
        >>> state, info = fr.interop.to_gymnasium(fr.load("gamble")).reset(seed=0)
        >>> state, info["action_mask"].tolist()
        (0, [1, 0, 0])
    """
    from .environment import Environment

    lost = beyond_one_stage(replace(mdp, horizon=None, max_horizon=None), "Gymnasium")
    environment = Environment(mdp)
    _warn("Gymnasium", lost + lost_rewards(mdp))
    return environment


def from_networkx(graph: Any) -> MDP:
    """Build a model from a networkx graph, whose nodes are the states and whose edges are the outcomes.

    Args:
        graph: A directed graph or multigraph whose edges have `action`, `probability`, and `reward` or `reward_NAME`.
            Nodes may have a `terminal_reward`, and the graph a `horizon`, a `discount` and an `initial`.

    Returns:
        The model.

    Raises:
        InputError: If the graph is not directed, an edge lacks an attribute, or the edges are no valid model.

    Examples:
        >>> import networkx as nx
        >>> graph = nx.DiGraph([("on", "on", {"action": "run", "probability": 1, "reward": 5})], horizon=3)
        >>> fr.solve(fr.interop.from_networkx(graph), fr.Expected()).value
        15.0
    """
    if not hasattr(graph, "is_directed") or not graph.is_directed():
        raise InputError("expected a directed networkx graph")
    edges = list(graph.edges(data=True))
    keys = list(
        dict.fromkeys(key for *_, attributes in edges for key in attributes if str(key).partition("_")[0] == "reward")
    )
    needed = ["action", "probability", *(keys or ["reward"])]
    for source, target, attributes in edges:
        if missing := [key for key in needed if key not in attributes]:
            raise InputError(f"the edge from {source!r} to {target!r} lacks {listing(missing)}")
    outcomes = [
        (s, edge["action"], target, edge["probability"], [edge[key] for key in keys]) for s, target, edge in edges
    ]
    mdp = _from_outcomes(graph, outcomes, [key.removeprefix("reward_") for key in keys])
    settings = {key: graph.graph.get(key) for key in ("horizon", "discount", "initial")}
    return mdp.replace(**settings, terminal_reward=dict(graph.nodes(data="terminal_reward", default=0.0)))


def to_networkx(mdp: MDP) -> Any:
    """Convert a model to a networkx graph, with a warning of whatever that cannot hold.

    Args:
        mdp: The model.

    Returns:
        A `MultiDiGraph` with an edge for each outcome, as `from_networkx` takes it.

    Raises:
        InputError: If the model varies with time, or has labels for returns.

    Examples:
        >>> graph = fr.interop.to_networkx(fr.load("gamble"))
        >>> list(graph.nodes), graph.number_of_edges()
        (['first', 'second', 'over'], 6)
    """
    import networkx

    require_one_stage(mdp, "a graph")
    mdp, lost = without_choice(mdp)
    if mdp.uncertainty is not None:
        lost.append(f"the uncertainty ({mdp.uncertainty})")
    _warn("a graph", lost + lost_timing(mdp) + lost_discounts(mdp))
    graph = networkx.MultiDiGraph(horizon=mdp.horizon, discount=mdp.discount, initial=mdp.start_distribution())
    graph.add_nodes_from(
        (s, {"terminal_reward": reward}) for s, reward in zip(mdp.states, mdp.terminal_reward.tolist(), strict=True)
    )
    columns, _ = table_columns(replace(mdp, uncertainty=None, running=()))
    columns.pop("terminal_reward", None)
    for cells in zip(*columns.values(), strict=True):
        if (edge := dict(zip(columns, cells, strict=True)))["probability"] is not None:
            graph.add_edge(edge.pop("state"), edge.pop("next_state"), **edge)
    return graph


def _from_outcomes(nodes: Iterable[Hashable], outcomes: list[Any], names: list[str]) -> MDP:
    """The model of these outcomes, each of which is (state, action, next state, probability, rewards)."""
    states, actions, table = {state: code for code, state in enumerate(nodes)}, dict[Hashable, int](), []
    for state, action, target, *numbers in outcomes:
        checked = [numbers[0], *numbers[1]]
        if wrong := [number for number in checked if isinstance(number, bool) or not isinstance(number, Real)]:
            raise InputError(f"state {state!r}, action {action!r}: expected a number, not {wrong[0]!r}")
        table.append(
            [states[state], actions.setdefault(action, len(actions)), states.setdefault(target, len(states)), *checked]
        )
    columns = as_typed(table).reshape(-1, 4 + len(names)).T
    source, chosen, following = columns[:3].astype(np.int64)
    rewards = dict(zip(names, columns[4:], strict=True))
    return MDP.from_rows(
        Rows(
            Labels(states),
            Labels(actions),
            np.full(len(table), ANY_TIME),
            source,
            chosen,
            following,
            columns[3],
            rewards,
        )
    )


def _pair_rewards(mdp: MDP, target: str) -> Any:
    """The mean reward of each pair, for a library that is told the horizon and the discount apart from the model."""
    mdp = mdp.replace(reward=main_reward(list(mdp.reward_names)))
    lost = beyond_one_stage(replace(mdp, horizon=None, max_horizon=None, discount=1.0, discounts={}), target)
    rewards, averaged = averaged_rewards(mdp.stages[0])
    _warn(target, lost + averaged + lost_rewards(mdp))
    return rewards[mdp.reward_names[0]]


def _warn(target: str, lost: list[str]) -> None:
    if lost:
        warnings.warn(f"{target} does not hold {'; '.join(lost)}", InputWarning, stacklevel=3)
