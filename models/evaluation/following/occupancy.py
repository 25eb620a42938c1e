"""How often a policy that ignores wealth takes each pair, and the chain that it follows without a horizon.

This forward pass is over states alone. It stands apart from the one over state and wealth because it needs no grid,
and sums an infinite horizon exactly by one linear system.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ....support import Bools, Floats, InputError, option
from ....support.tolerances import RAREST
from ...policies import Controller
from ...process import MDP, graph, reachable
from ...uncertainty.kinds import uncertain_rewards
from ..chains.backups import discounted_sum
from ..chains.elimination import Chain


def pair_chances(controller: Controller) -> Iterator[Floats]:
    """For each time, the chance of taking each pair, which is exactly 0 only if it is never taken.

    Without a horizon the last entry stands for all the later times too, discounted to its own.
    """
    mdp = controller.mdp
    by_state = mdp.initial
    for time in range(mdp.horizon or controller.settled + 1):
        stage = mdp.stage(time)
        choices = controller.weights(time)
        if mdp.horizon is None and time == controller.settled:
            moves = sparse.csr_array(choices @ stage.matrix)
            by_state = _lasting_chain(moves, mdp.discount, still_going(mdp), by_state > 0).visits(by_state)
        by_pair = np.where(by_state > 0, np.maximum(by_state, RAREST), 0.0) @ choices
        yield by_pair
        by_state = by_pair @ stage.matrix


def pair_uses(controller: Controller) -> Floats:
    """The expected discounted number of times that each pair of each stage is taken."""
    mdp = controller.mdp
    uses = [np.zeros(len(stage.action)) for stage in mdp.stages]
    for time, chances in enumerate(pair_chances(controller)):
        uses[min(time, len(uses) - 1)] += mdp.discount**time * chances
    return np.concatenate(uses)


def still_going(mdp: MDP) -> Bools:
    """Without a horizon or a discount, the states from which some reward can still come. Else all."""
    if not mdp.indefinite:
        return np.ones(len(mdp.states), bool)
    stage = mdp.stages[0]
    earning = graph.pairs_with(stage, np.any([reward != 0 for reward in stage.rewards.values()], axis=0))
    gaussian = uncertain_rewards(mdp)
    if gaussian is not None:
        earning |= gaussian.selection @ gaussian.variance > 0
    return reachable(graph.edges(stage).T, graph.states_with(stage, earning))


def lasting_totals(
    mdp: MDP, moves: sparse.csr_array, reward: Floats, going: Bools, guess: Floats | None = None
) -> Floats:
    """Without a horizon, each state's total under these moves."""
    if mdp.discount < 1:
        return discounted_sum(moves, reward, mdp.discount, guess)
    return _lasting_chain(moves, 1.0, going, mdp.initial > 0).totals(reward)


def _lasting_chain(moves: sparse.csr_array, discount: float, going: Bools, sources: Bools) -> Chain:
    """The chain of these moves, ended by the discount or a state that is not `going`. From the sources it must end."""
    if discount < 1:
        return Chain.discounted(moves, discount)
    can_end = reachable(moves.T, ~going)
    if (reachable(moves, sources) & ~can_end).any():
        raise InputError(
            f"with some parameters a policy never ends; give {option('horizon', 'N')} or a {option('discount')} below 1"
        )
    # The sources never come to a state that cannot end, so stopping those too changes nothing for them.
    goes_on = (going & can_end).astype(float)
    return Chain(sparse.csr_array(sparse.diags_array(goes_on) @ moves), 1 - goes_on)
