"""A model as the columns of a transition table."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...models.process import MAIN_REWARD, MDP, NO_ACTION, Stage
from ...models.uncertainty import DirichletTransitions, Scenarios, kinds
from ...models.uncertainty.unseen import is_seen, with_unseen
from ...support import Floats, InputError, csv_text
from ..losses import label_texts, lost_choice, lost_settings, lost_timing, require_numbers
from .rate_columns import fits_rates, rate_columns

Columns = dict[str, list[Any]]


def table_text(mdp: MDP) -> tuple[str, list[str]]:
    """The model as the text of a transition table, and a list of what that cannot hold."""
    columns, lost = table_columns(mdp)
    label_texts(mdp.states, "state")
    label_texts(mdp.actions, "action")
    for name in {"state", "action", "next_state", "scenario"} & set(columns):
        columns[name] = [None if label is None else str(label) for label in columns[name]]
    return csv_text(list(columns), list(zip(*columns.values(), strict=True))), lost


def table_columns(mdp: MDP) -> tuple[Columns, list[str]]:
    """The columns of the model's transition table, and a list of what they cannot hold.

    An empty cell is None. The likeliest start has the first row, and so is the table's own start.
    """
    require_numbers(mdp, "a table")
    terminal, lost = _terminal_columns(mdp), lost_choice(mdp)
    mdp = with_unseen(mdp)
    mdp = replace(mdp, stages=tuple(stage.paying(stage.all_rewards) for stage in mdp.stages))
    as_rates = rate_columns(mdp, lost) if fits_rates(mdp) else None
    if as_rates is None:
        lost += lost_timing(mdp)
    known, timed = mdp.uncertainty, len(mdp.stages) > 1
    lost += lost_settings(mdp, mdp.max_horizon if timed else None)
    if mdp.initial.max() < 1:
        lost.append("the start probabilities")
    if mdp.groups:
        lost.append("the labels on states")
    times: list[int | None] = [*range(mdp.max_horizon or len(mdp.stages) - 1)] if timed else []
    if not timed or not mdp.max_horizon:
        times.append(None)
    if isinstance(known, Scenarios):
        layers = [
            (known.of(k), [{"scenario": label, "weight": weight}] * len(mdp.stages))
            for k, (label, weight) in enumerate(zip(known.labels, known.weights.tolist(), strict=True))
        ]
    else:
        layers = [(mdp.stages, _uncertain_columns(mdp, lost))]
    parts = []
    for (stages, more), time in itertools.product(layers, times):
        at = -1 if time is None else min(time, len(stages) - 1)
        numbers = (as_rates or _plain_columns(stages[at])) | more[at] | ({"time": time} if timed else {})
        parts.append(_outcomes(mdp, stages[at], numbers))
        if time is not None and not parts[-1]["state"]:
            raise InputError("a table cannot hold a time at which no state has an action; a .json file can")
    columns = {name: [cell for part in parts for cell in part[name]] for name in parts[0]}
    if "count" in columns:
        del columns["probability"]

    # A terminal reward has a row of its own. So has a state that would else be missing, or not the first.
    start, present = int(mdp.initial.argmax()), {*columns["state"], *columns["next_state"]}
    pays = np.any(list(terminal.values()), axis=0)
    head_states = [code for code, state in enumerate(mdp.states) if pays[code] or state not in present]
    if head_states or columns["state"][:1] != [mdp.states[start]]:
        head_states, size = list(dict.fromkeys([start, *head_states])), len(columns["state"])
        heads = {"state": [mdp.states[code] for code in head_states]}
        columns = {name: heads.get(name, [None] * len(head_states)) + cells for name, cells in columns.items()}
        columns |= {name: amounts[head_states].tolist() + [None] * size for name, amounts in terminal.items()}
    return columns, lost


def _terminal_columns(mdp: MDP) -> dict[str, Floats]:
    """By state. There is always one, since a row that only names a state needs a cell."""
    is_plain = mdp.terminal_unclaimed or len(mdp.stages[0].all_rewards) == 1
    named = {} if is_plain else {f"terminal_{name}": paid for name, paid in mdp.terminal_by_reward().items()}
    return named or {"terminal_reward": mdp.terminal_reward}


def _plain_columns(stage: Stage) -> dict[str, Floats]:
    rewards = {name if name == MAIN_REWARD else f"reward_{name}": reward for name, reward in stage.rewards.items()}
    return {"probability": stage.probability} | rewards


def _outcomes(mdp: MDP, stage: Stage, numbers: dict[str, Any]) -> Columns:
    """The columns for one stage's outcomes. Each of the `numbers` is an array by outcome, or one value for all."""
    source, action = stage.state[stage.pair], stage.action[stage.pair]
    (rows,) = np.nonzero(action != NO_ACTION)
    rows = rows[np.argsort(source[rows] != mdp.initial.argmax(), kind="stable")]
    labels = {"state": (mdp.states, source), "action": (mdp.actions, action), "next_state": (mdp.states, stage.target)}
    return {name: [names[code] for code in codes[rows].tolist()] for name, (names, codes) in labels.items()} | {
        name: values[rows].tolist() if isinstance(values, np.ndarray) else [values] * len(rows)
        for name, values in numbers.items()
    }


def _uncertain_columns(mdp: MDP, lost: list[str]) -> list[dict[str, Any]]:
    """For each stage."""
    (rewards, moves), by_pair, by_outcome = kinds.parts(mdp.uncertainty), {}, {}
    if rewards is not None and rewards.reward in (None, *mdp.reward_names):
        owner = rewards.selection if len(mdp.stages) == 1 else sparse.eye_array(len(rewards.labels))
        if ((owner @ rewards.factor != 0).sum(axis=0) > 1).any():
            lost.append("the correlations between rewards")
        if len(mdp.stages) > 1 and any(len(label) != 2 for label in rewards.labels):
            lost.append("which rewards are drawn together")
        name = "reward_variance" if rewards.reward in (None, MAIN_REWARD) else f"variance_{rewards.reward}"
        by_pair[name] = kinds.by_stage(mdp, rewards.selection @ rewards.variance)
    if isinstance(moves, DirichletTransitions):
        totals = zip(mdp.stages, kinds.by_stage(mdp, moves.total), strict=True)
        by_outcome["count"] = [
            np.where(is_seen(stage), total[stage.pair] * stage.probability, 0.0) for stage, total in totals
        ]
        if moves.prior is not None:
            lost.append("which part of the counts is the prior")
    elif moves is not None:
        by_outcome = {
            f"probability_{end}": kinds.by_stage(mdp, getattr(moves, end), "target") for end in ("low", "high")
        }
    return [
        {name: by_time[time][stage.pair] for name, by_time in by_pair.items()}
        | {name: by_time[time] for name, by_time in by_outcome.items()}
        for time, stage in enumerate(mdp.stages)
    ]
