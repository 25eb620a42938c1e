"""Storm's direct encoding, DRN. It has no names for states, so ours travel in comments that Storm skips."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...models.process import MDP, NO_ACTION
from ...support import Floats, InputError, PathLike
from ..losses import averaged_rewards, beyond_one_stage, label_texts, without_choice
from ..text import read_plain
from .drn_lines import IDLE, NAME, UNNAMED, LineReader
from .explicit import Moves

_LARGE = 300_000  # characters, below which importing Arrow takes longer than it saves


def read_drn(path: PathLike, encoding: str | None = None, costs: bool = False) -> MDP:
    reader, moves, paid = _parse(read_plain(path, encoding), path)
    rewards = dict(zip(reader.found.reward_names(reader.reward_names), paid[moves.choice].T, strict=True))
    return reader.found.model(reader.states, moves, rewards, costs)


def _parse(text: str, path: PathLike) -> tuple[LineReader, Moves, Floats]:
    if len(text) >= _LARGE:
        from .drn_columns import take_columns

        with suppress(ValueError):  # the file is unusual or faulty, and the line reader can tell which
            return (reader := LineReader(path)), *take_columns(reader, text)
    (reader := LineReader(path)).take_all(text)
    return reader, *reader.finish()


def drn_text(mdp: MDP) -> tuple[str, list[str]]:
    """The model as the text of a DRN file, and a list of what that cannot hold."""
    mdp, lost = without_choice(mdp)
    lost += beyond_one_stage(mdp, "DRN")
    if np.ptp(mdp.initial[mdp.initial > 0]):
        lost.append("the start probabilities (its initial states count as equally likely)")
    if unfit := [name for name in mdp.reward_names if not re.fullmatch(r"\w[\w.-]*", name)]:
        raise InputError(f"DRN cannot name a reward {unfit[0]!r}")
    lost += [f"the label {label!r}, which no state has" for label, members in mdp.groups.items() if not len(members)]
    rewards, averaged = averaged_rewards(mdp.stages[0])
    return "\n".join(_lines(mdp, np.column_stack(list(rewards.values())).tolist())) + "\n", lost + averaged


def _lines(mdp: MDP, rewards: list[list[float]]) -> Iterator[str]:
    stage, matrix = mdp.stages[0], mdp.stages[0].matrix.copy()
    matrix.sum_duplicates()
    states, actions = label_texts(mdp.states, "state"), label_texts(mdp.actions, "action")
    labels = [" init" if share else "" for share in mdp.initial.tolist()]
    for label, members in mdp.groups.items():
        for state in members.tolist():
            labels[state] += f" {label}" if re.fullmatch(r"\w+", label) else f' "{label}"'
    yield f"@type: MDP\n@parameters\n\n@reward_models\n{' '.join(mdp.reward_names)}"
    yield f"@nr_states\n{len(states)}\n@nr_choices\n{len(stage.action)}\n@model"
    first, targets, shares, previous = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist(), -1
    for pair, (state, action) in enumerate(zip(stage.state.tolist(), stage.action.tolist(), strict=True)):
        if state != previous:
            yield f"state {state} {[0] * len(mdp.reward_names)}{labels[state]}"
            if states[state] != str(state):
                yield NAME + json.dumps(states[state])
            if action == NO_ACTION:
                yield IDLE
        name, previous = UNNAMED if action == NO_ACTION else actions[action], state
        fits = action == NO_ACTION or (re.fullmatch(r"\w+", name, re.ASCII) and name != UNNAMED)
        yield f"\taction {name if fits else action} {rewards[pair]}"
        yield from [] if fits else [NAME + json.dumps(name)]
        yield from (f"\t\t{targets[n]} : {shares[n]!r}" for n in range(first[pair], first[pair + 1]))
