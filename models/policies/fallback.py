"""What a policy does in the states for which it has no rule."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...support import Bools, InputError, expand, group
from ..process import MDP
from .controller import Controller
from .policy import Policy
from .rules import Rules

UNIFORM = "uniform"


def with_fallback(mdp: MDP, policy: Policy, fallback: Hashable) -> tuple[Policy, list[Bools]]:
    """The policy with this action, or with a uniform choice, wherever it had no rule; and those states, by time."""
    controller, stages = Controller(mdp, policy, partial=True), []
    mdp = controller.mdp
    uniform = fallback == UNIFORM and mdp.actions.find(UNIFORM) is None
    code = None if uniform else mdp.actions.code(fallback, "fallback action")
    for time, unseen in enumerate(controller.undefined):
        stage, rules = mdp.stage(time), controller.rules(time)
        pair = expand(stage.first_pair, np.flatnonzero(unseen))[0]
        pair, kept = pair if uniform else pair[stage.action[pair] == code], ~unseen[rules.state]
        added = (
            stage.state[pair],
            np.full(len(pair), -np.inf),
            pair,
            1 / np.bincount(stage.state[pair])[stage.state[pair]],
        )
        existing = rules.state, rules.wealth, rules.choice, rules.probability
        state, wealth, choice, share = (np.append(old[kept], new) for old, new in zip(existing, added, strict=True))
        order = np.argsort(state, kind="stable")
        stages.append(Rules(group(state, len(unseen)), wealth[order], stage.action[choice[order]], share[order]))
    completed = replace(policy, states=mdp.states, actions=mdp.actions, stages=tuple(stages))
    if fault := Controller(mdp, completed, partial=True).missing_rule():
        raise InputError(f"{fault}, and the fallback {fallback!r} is not available there")
    return completed, controller.undefined
