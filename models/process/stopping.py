"""An indefinite horizon as a process that stops.

A *resting* pair belongs to an end component without rewards, so a policy can stay among such pairs for ever.
The total is finite exactly on the paths that come to rest.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...support import Bools, Ints, first_maximum, group, owners
from ...support.arrays import Floats, changes, sums
from ...support.errors import InputError, listing, option
from . import graph
from .mdp import MDP
from .stage import Stage


def reward_sign(mdp: MDP) -> int:
    """1 if no reward that the start can reach is negative, else −1 if none is positive, else 0."""
    if mdp.reward_values[0] >= 0:
        return 1
    rewards = mdp.stages[0].reward[mdp.within_reach[mdp.stages[0].pair]]
    return 1 if rewards.min() >= 0 else -1 if rewards.max() <= 0 else 0


def resting_pairs(stage: Stage, earning: Bools) -> Ints:
    """For each state a pair with which it can avoid the `earning` outcomes for ever, or −1."""
    (resting,) = np.nonzero(graph.end_components(stage, ~graph.pairs_with(stage, earning)))
    first, found = resting[changes(stage.state[resting])], np.full(len(stage.first_pair) - 1, -1)
    found[stage.state[first]] = first
    return found


def coming_to_rest(models: Sequence[MDP]) -> tuple[Bools, Ints]:
    """For one model under several rewards: the pairs after which some policy still surely comes to rest in all of
    them, and each state's resting pair. A state without any such pair has a placeholder, and the others −1."""
    stage, reached = models[0].stages[0], models[0].within_reach
    lasting = (reached & graph.lasting_pairs(stage))[stage.pair]
    for model in models:
        if len(gains := np.flatnonzero(lasting & (model.stages[0].reward > 0))):
            ends = f"{option('horizon', 'N')} or a {option('discount')} below 1"
            raise InputError(
                f"from state {model.states[stage.source[gains[0]]]!r} a policy can go on improving "
                f"{model.reward_names[0]!r} for ever, so its total has no bound; "
                f"give {option('until', 'COND') if model.running else ends}, or solve average"
            )
    rest = resting_pairs(stage, np.any([variant.stages[0].reward != 0 for variant in models], axis=0))
    able = graph.states_with(stage, allowed := reached & graph.surely_reaching(stage, rest >= 0))
    if not able[models[0].initial > 0].all():
        names = listing(list(dict.fromkeys(variant.reward_names[0] for variant in models)))
        raise InputError(f"every policy may go on paying for ever, so some mean among {names} is infinite")
    return allowed, np.where(able, rest, stage.first_pair[:-1])


def restless_note(models: Sequence[MDP], binding: Sequence[MDP]) -> list[str]:
    """A note if a policy can go on for ever, unless that makes one of the `binding` means −∞."""
    stage, reached = models[0].stages[0], models[0].within_reach

    def free(among: Sequence[MDP]) -> Bools:
        paid = np.any([stage.reward < -np.inf, *(model.stages[0].reward != 0 for model in among)], axis=0)
        return graph.end_components(stage, reached & ~graph.pairs_with(stage, paid))

    if (free(binding) != free(models)).any():
        return ["value and bound are for policies that surely stop paying"]
    return []


def always_ends(stage: Stage) -> bool:
    """Whether every policy surely comes to a state that has nothing to choose, and stays there without a reward."""
    lasting = graph.lasting_pairs(stage)
    paid = np.any([reward[lasting[stage.pair]].any() for reward in stage.rewards.values()])
    return not paid and bool((np.diff(stage.first_pair)[stage.state[lasting]] == 1).all())


@graph.remembered
def free_order(stage: Stage) -> tuple[Ints, Ints, Ints]:
    """`graph.in_order`, along the moves without a reward."""
    return graph.in_order(graph.edges(stage, stage.reward == 0))


class Stopping:
    """A stage's allowed pairs as arcs, followed along their `inner` outcomes; all others end the process.

    A state with a pair in `stops` (−1: none) has one more arc, which ends the process and stands for that pair.
    Every state needs an arc.
    """

    def __init__(self, stage: Stage, allowed: Bools, inner: Bools, stops: Ints) -> None:
        pair = np.concatenate([stops[stops >= 0], np.flatnonzero(allowed)])
        order = np.argsort(stage.state[pair], kind="stable")
        self.pair, self.stop = pair[order], order < (stops >= 0).sum()
        self.first, self._stage, self._inner = group(stage.state[self.pair], len(stops)), stage, inner

    @cached_property
    def moves(self) -> sparse.csr_array:
        stage = self._stage
        kept = sparse.csr_array(
            (stage.probability * self._inner, stage.target, stage.first_outcome), stage.matrix.shape
        )
        moves = kept[self.pair]
        moves.data[self.stop.repeat(np.diff(moves.indptr))] = 0
        moves.eliminate_zeros()
        return moves

    @cached_property
    def leak(self) -> Floats:
        outer = sums(self._stage.pair, self._stage.probability * ~self._inner)
        return np.where(self.stop, 1.0, outer[self.pair])

    def arcs(self, pairs: Ints, usable: Bools | bool = True) -> Ints:
        """Each state's stop if it has one, else the arc of the given pair, and else any that is usable."""
        return first_maximum(self.first, (1 + 2.0 * self.stop + (self.pair == pairs[owners(self.first)])) * usable)
