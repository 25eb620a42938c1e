"""Our own model file: JSON that holds everything an MDP can. docs/formats.md describes it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...models.process import COST_NOTE, MDP, NO_ACTION, SUM_TOLERANCE, Labels, Stage, Uncertainty
from ...models.process.by_reward import THE_REST
from ...models.process.documents import label_from_json, label_to_json, labels_from_json, parse_document, scale_to_json
from ...models.process.labels import end_ranks
from ...models.process.parts import Named, field_names
from ...models.process.rates import TIME, check_endless
from ...models.process.residues import start_note
from ...models.process.scale import REWARD_CODE
from ...models.uncertainty import DirichletTransitions, GaussianRewards, IntervalTransitions, Scenarios
from ...models.uncertainty import building as uncertain
from ...models.uncertainty.kinds import Joint, joined, parts
from ...models.uncertainty.unseen import without_unseen
from ...support import MAX_HORIZON, Floats, InputError, Ints, PathLike, changes, check_integer, offsets
from ..losses import kept_rewards, label_texts
from ..text import read_text

VERSION = 4

_LONG_LIST = 1000


def model_text(mdp: MDP) -> tuple[str, list[str]]:
    """The model as the text of a model file, and a list of what that cannot hold."""
    labels = {"states": label_to_json(tuple(mdp.states)), "actions": label_to_json(tuple(mdp.actions))}
    lost = []
    for kind, originals in (("state", mdp.states), ("action", mdp.actions)):
        if label_from_json(labels[f"{kind}s"]) != originals:
            label_texts(originals, kind)
            lost.append(f"the types of the {kind}s, which become text")
    names = kept_rewards(mdp)
    document = {
        "format": "fractile-model",
        "version": VERSION,
        **{key: getattr(mdp, key) for key in ("horizon", "discount", "max_horizon", "partial", "costs", "notes")},
        "units": {name: unit for name, unit in mdp.units.items() if name in names},
        "duration": mdp.duration if mdp.duration in names else None,
        "running": [name for name in mdp.running if name in names],
        "discounts": {name: factor for name, factor in mdp.discounts.items() if name in (THE_REST, *names)},
        **labels,
        "fields": {"states": field_names(mdp.states), "actions": field_names(mdp.actions)},
        "initial": mdp.initial,
        "terminal_reward": mdp.terminal_reward,
        "terminal_aside": {name: values for name, values in mdp.terminal_aside.items() if name in names},
        "chosen": mdp.own_reward if names != mdp.reward_names else None,
        "groups": dict(mdp.groups),
        "scale": mdp.scale and scale_to_json(mdp.scale),
        "stages": _stages_to_json(mdp.stages, names),
        "uncertainty": mdp.uncertainty and _uncertainty_to_json(mdp.uncertainty, names),
    }
    text = json.dumps(document, allow_nan=False, separators=(",", ":"), default=lambda array: array.tolist())
    return text + "\n", lost


def read_model(path: PathLike, encoding: str | None = None) -> MDP:
    return parse_document(read_text(path, encoding), path, "model", VERSION, _model)


def _stages_to_json(stages: Sequence[Stage], names: Sequence[str]) -> list[dict[str, Any]]:
    """A stage that moves like the one before has only its rewards."""
    found = []
    for before, stage in zip((None, *stages), stages, strict=False):
        moves = (
            {}
            if before is not None and stage.moves_like(before)
            else {
                "pairs": np.diff(stage.first_pair),
                "action": stage.action,
                "outcomes": np.diff(stage.first_outcome),
                "target": stage.target,
                "probability": _packed(stage.probability),
            }
        )
        found.append(moves | {"rewards": {name: _reward_to_json(stage, name) for name in names}})
    return found


def _reward_to_json(stage: Stage, name: str) -> Any:
    """A number for each pair, unless the reward depends on the outcome."""
    by_outcome = stage.all_rewards[name]
    by_pair = by_outcome[stage.first_outcome[:-1]]
    return _packed(by_pair if (by_pair[stage.pair] == by_outcome).all() else by_outcome)


def _packed(numbers: Floats) -> Any:
    """A long list of few distinct numbers is written as those, and a position among them for each entry."""
    values, picks = np.unique(numbers, return_inverse=True)
    return {"values": values, "picks": picks} if len(numbers) > max(_LONG_LIST, 4 * len(values)) else numbers


def _uncertainty_to_json(known: Uncertainty, names: Sequence[str]) -> dict[str, Any]:
    match known:
        case Joint():
            return {"kind": "joint", "parts": [_uncertainty_to_json(part, names) for part in parts(known) if part]}
        case GaussianRewards():
            factor = known.factor.tocoo()
            entries = {
                "columns": factor.shape[1],
                "row": factor.row,
                "column": factor.col,
                "value": factor.data,
                "reward": known.reward,
            }
            return {"kind": "gaussian", "parameter": known.parameter, "labels": label_to_json(known.labels), **entries}
        case DirichletTransitions():
            listed = _stages_to_json(known.listed, names)
            return {"kind": "dirichlet", "total": known.total, "prior": known.prior, "listed": listed}
        case IntervalTransitions():
            return {"kind": "intervals", "low": known.low, "high": known.high}
        case _:
            assert isinstance(known, Scenarios)
            stages = _stages_to_json(known.stages, names)
            labels = label_to_json(known.labels)
            return {"kind": "scenarios", "labels": labels, "weights": known.weights, "stages": stages}


def _reals(fields: Any, key: str, size: int | None, low: float = -1e100, high: float = 1e100) -> Floats:
    if isinstance(packed := fields[key], dict):
        values = np.array(packed["values"], float)[_wholes(packed, "picks", None, 0, len(packed["values"]) - 1)]
    else:
        values = np.array(packed, float)
    if values.ndim != 1 or size not in (None, len(values)) or not ((values >= low) & (values <= high)).all():
        raise InputError(f"{key} must hold {size or 'only'} numbers from {low:g} to {high:g}")
    return values


def _wholes(fields: Any, key: str, size: int | None, low: int, high: float) -> Ints:
    values = _reals(fields, key, size, low, high)
    if (values % 1).any():
        raise InputError(f"{key} must hold whole numbers")
    return values.astype(np.int64)


def _stages(listed: Any, states: int, actions: int) -> tuple[Stage, ...]:
    stages: list[Stage] = []
    for fields in listed:
        moves = stages[-1] if stages and "pairs" not in fields else _moves(fields, states, actions)
        rewards = {name: _reals(fields["rewards"], name, None) for name in fields["rewards"]}
        for name, amounts in rewards.items():
            by_pair = len(amounts) == len(moves.action)
            rewards[name] = amounts[moves.pair] if by_pair else _reals(fields["rewards"], name, len(moves.target))
        if not rewards or any(amounts[moves.action[moves.pair] == NO_ACTION].any() for amounts in rewards.values()):
            raise InputError("a stage has no rewards, or a terminal state earns")
        stages.append(moves.paying(rewards))
    return tuple(stages)


def _moves(fields: Any, states: int, actions: int) -> Stage:
    first_pair = offsets(_wholes(fields, "pairs", states, 1, max(actions, 1)))
    first_outcome = offsets(_wholes(fields, "outcomes", first_pair[-1], 1, 1e9))
    size = first_outcome[-1]
    stage = Stage(
        first_pair,
        _wholes(fields, "action", first_pair[-1], NO_ACTION, actions - 1),
        first_outcome,
        _wholes(fields, "target", size, 0, states - 1),
        _reals(fields, "probability", size, 5e-324, 1 + SUM_TOLERANCE),
        {},
    )
    if (np.abs(np.add.reduceat(stage.probability, first_outcome[:-1]) - 1) > 1e-9).any():
        raise InputError("a stage has probabilities that do not sum to 1")
    if (
        ((np.diff(stage.action) <= 0) & ~changes(stage.state)[1:]).any()
        or (np.diff(first_pair)[stage.state[stage.action == NO_ACTION]] > 1).any()
        or (stage.target != stage.source)[stage.action[stage.pair] == NO_ACTION].any()
    ):
        raise InputError("a state's actions are out of order, or a terminal state moves")
    return stage


def _model(document: dict[str, Any]) -> MDP:
    if document["version"] < 3:
        document = document | {"chosen": None, "terminal_aside": {}}
    if document["version"] < 4:
        document = document | {"duration": None, "running": [], "discounts": {}}
    states, actions, scale = labels_from_json(document)
    fields = document.get("fields", {})
    states, actions = _named(states, fields.get("states")), _named(actions, fields.get("actions"))
    stages = _stages(document["stages"], len(states), len(actions))
    if len({tuple(stage.rewards) for stage in stages}) != 1:
        raise InputError("it needs stages, all with the same rewards")
    horizon, last = (
        None if document[key] is None else check_integer(key, document[key], 1, MAX_HORIZON)
        for key in ("horizon", "max_horizon")
    )
    mdp = MDP(
        states,
        actions,
        stages,
        _reals(document, "initial", len(states), 0, 1),
        _reals(document, "terminal_reward", len(states)),
        horizon,
        max_horizon=last,
        partial=bool(document["partial"]),
        costs=bool(document.get("costs", COST_NOTE in document["notes"])),  # a file may mark costs by the note alone
        notes=tuple(map(str, document["notes"])),
        scale=scale,
        groups={label: _wholes(document["groups"], label, None, 0, len(states) - 1) for label in document["groups"]},
    ).replace(discount=document["discount"], unit=dict(document.get("units", {})))
    mdp.distribution(mdp.initial, "start probability")
    mdp = replace(mdp, start_note=start_note(states, mdp.initial))
    if scale is not None:
        _check_ranks(mdp)
    if document["uncertainty"] is not None:
        mdp = _uncertain(mdp, document["uncertainty"])
    mdp = _with_choice(mdp, document["chosen"], document["terminal_aside"])
    mdp = mdp.replace(discount=document["discounts"] or None, duration=document["duration"])
    return _with_running(mdp, document["running"])


def _with_running(mdp: MDP, running: list[str]) -> MDP:
    if not running:
        return mdp
    if TIME not in running or not set(running) <= set(mdp.stages[0].all_rewards):
        raise InputError(f"running must name some of the rewards, and {TIME!r} among them")
    if mdp.duration is None or len(mdp.stages) > 1:
        raise InputError("a model of rates needs a duration, and has just one stage")
    check_endless(mdp.horizon, mdp.discount)
    return replace(mdp, running=tuple(running))


def _named(labels: Any, fields: Sequence[str] | None) -> Labels:
    names = tuple(map(str, fields or ()))
    return Labels(Named.of(names, label) for label in labels) if names else labels


def _with_choice(mdp: MDP, chosen: str | None, terminal_aside: dict[str, Any]) -> MDP:
    """The model under its chosen reward, which the file's `terminal_reward` then belongs to."""
    if chosen is not None:
        mdp = mdp.replace(reward=chosen, terminal_reward=mdp.terminal_reward)
    others = mdp.stages[0].all_rewards.keys() - {mdp.own_reward}
    if strangers := [name for name in terminal_aside if name not in others]:
        raise InputError(f"terminal_aside names {strangers[0]!r}, which is no reward beside the chosen one")
    return replace(mdp, terminal_aside={name: _reals(terminal_aside, name, len(mdp.states)) for name in terminal_aside})


def _check_ranks(mdp: MDP) -> None:
    """Each reward must be the change of rank that its move makes, or a return would be no label."""
    scale: Any = mdp.scale
    if scale.combined is None:
        rank = end_ranks(mdp.states, mdp.groups, scale.labels[1:])
    else:
        by_wealth = {state.wealth: state for state in list[Any](mdp.states)}
        ranks = {wealth: scale.wealth_of(state) for wealth, state in by_wealth.items()}
        rank = np.array([ranks[state.wealth] for state in list[Any](mdp.states)])
    for stage in mdp.stages:
        if (stage.reward != rank[stage.target] - rank[stage.state[stage.pair]]).any() or rank[mdp.initial > 0].any():
            raise InputError("its rewards do not fit its scale")
        if scale.combined is not None:
            _wholes(stage.rewards, REWARD_CODE, None, 0, len(scale.rewards) - 1)


def _listed(mdp: MDP, fields: Any) -> tuple[Stage, ...]:
    """The stages that also have the outcomes with the count 0, or none."""
    listed = _stages(fields, len(mdp.states), len(mdp.actions))
    fitting = [
        without_unseen(wide).moves_like(stage) and tuple(wide.rewards) == mdp.reward_names
        for wide, stage in zip(listed, mdp.stages, strict=False)
    ]
    if listed and (len(listed) != len(mdp.stages) or not all(fitting)):
        raise InputError("its listed outcomes do not fit its stages")
    return listed


def _uncertain(mdp: MDP, fields: dict[str, Any]) -> MDP:
    pairs, outcomes = (sum(len(getattr(stage, per)) for stage in mdp.stages) for per in ("action", "target"))
    if mdp.scale is not None:
        raise InputError("a model whose returns are labels has no uncertain parameters")
    if fields["kind"] == "joint":
        rewards, moves = (parts(_uncertain(mdp, part).uncertainty) for part in fields["parts"])
        return replace(mdp, uncertainty=joined(rewards[0], moves[1]))
    if fields["kind"] == "dirichlet":
        prior = None if fields.get("prior") is None else _reals(fields, "prior", pairs, 0)
        listed = _listed(mdp, fields.get("listed", []))
        return replace(mdp, uncertainty=DirichletTransitions(_reals(fields, "total", pairs, 5e-324), prior, listed))
    if fields["kind"] == "intervals":
        return uncertain.with_intervals(mdp, _reals(fields, "low", outcomes), _reals(fields, "high", outcomes))
    labels: Any = Labels(map(label_from_json, fields["labels"]))
    if fields["kind"] == "scenarios":
        stages = list(_stages(fields["stages"], len(mdp.states), len(mdp.actions)))
        if not labels or len(stages) != len(labels) * len(mdp.stages):
            raise InputError("each scenario needs as many stages as the model")
        return uncertain.with_scenarios(mdp, labels, stages, _reals(fields, "weights", len(labels), 0).tolist())
    if fields["kind"] != "gaussian" or not all(isinstance(label, tuple) for label in labels):
        raise InputError(f"its uncertainty, of the kind {fields['kind']!r}, is not understood")
    value = _reals(fields, "value", None)
    columns = check_integer("columns", fields["columns"], 0, len(value) + len(labels))
    places = tuple(_wholes(fields, key, len(value), 0, n - 1) for key, n in (("row", len(labels)), ("column", columns)))
    factor = sparse.csr_array((value, places), (len(labels), columns))
    parameter = _wholes(fields, "parameter", pairs, -1, len(labels) - 1)
    return replace(
        mdp,
        uncertainty=GaussianRewards(parameter, tuple(labels), factor, fields.get("reward") and str(fields["reward"])),
    )
