"""What `fractile info` says about a model."""

from typing import Any

import numpy as np

from ..formulations.criteria import CRITERIA, Criterion
from ..models.policies.grid import lattice_step
from ..models.process import MDP, NO_ACTION, edges, reachable
from ..solvers.solving import solve
from ..support import InputError, listing
from .text import Facts, Table, model_facts, number


def survey(mdp: MDP) -> dict[str, Any]:
    stages = mdp.stages[: mdp.horizon]
    moves = sum((edges(stage) for stage in stages[1:]), edges(stages[0]))
    reached = reachable(moves, mdp.initial > 0)
    absorbing = np.diff(moves.indptr) == (moves.diagonal() > 0)
    real = [stage.action[stage.pair] != NO_ACTION for stage in stages]
    rewards = {}
    for name in mdp.reward_names if mdp.scale is None else ():
        values = np.unique(np.concatenate([s.rewards[name][mask] for s, mask in zip(stages, real, strict=True)]))
        values = values if len(values) else np.zeros(1)
        step = lattice_step(values, 1000 * np.abs(values).max())
        rewards[name] = {
            "low": values[0],
            "high": values[-1],
            "distinct": len(values),
            "lattice": None if step is None else float(step),
        }
    return {
        "states": len(mdp.states),
        "actions": len(mdp.actions),
        "stages": len(stages),
        "pairs": sum(int((stage.action != NO_ACTION).sum()) for stage in stages),
        "transitions": sum(int(mask.sum()) for mask in real),
        "rewards": rewards,
        "unreachable": [mdp.states[state] for state in np.flatnonzero(~reached).tolist()],
        "absorbing": [mdp.states[state] for state in np.flatnonzero(absorbing).tolist()],
        "labels": {label: len(members) for label, members in mdp.groups.items()},
        "duration": mdp.duration,
        "running": list(mdp.running),
        "discounts": dict(mdp.discounts),
        "criteria": {kind.name: _obstacle(mdp, kind.example(mdp)) for kind in CRITERIA},
    }


def survey_text(mdp: MDP, found: dict[str, Any]) -> list[Any]:
    lines = [*model_facts(mdp), *((key, f"{found[key]:,}") for key in ("stages", "pairs", "transitions"))]
    lines += [(key, listing(found[key]) or "none") for key in ("unreachable", "absorbing")]
    if mdp.running:
        lines.append(("accruing with time", listing(mdp.running)))
    if mdp.groups:
        lines.append(("labels", ", ".join(f"{label} ({size:,})" for label, size in found["labels"].items())))
    rewards = [
        [
            name,
            facts["low"],
            facts["high"],
            facts["distinct"],
            "none" if facts["lattice"] is None else number(facts["lattice"]),
        ]
        for name, facts in found["rewards"].items()
    ]
    verdicts = [(name, "yes" if reason is None else f"no: {reason}") for name, reason in found["criteria"].items()]
    ranges = [Table(("reward", "from", "to", "distinct", "lattice step"), rewards)] if rewards else []
    return [Facts(lines), *ranges, Table(("criterion", "applies"), verdicts)]


def _obstacle(mdp: MDP, criterion: Criterion) -> str | None:
    """Why a solve would be refused before its work begins."""
    try:
        solve(mdp, criterion, time_limit=0)
    except InputError as error:
        return str(error)
    return None
