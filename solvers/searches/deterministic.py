"""A proof that no deterministic policy keeps some limits on means, where a randomised one does.

It is a branch and bound. Where the mixture that keeps the limits takes several arcs from one node, each arc of that
node is tried alone. Every branch must end in a certificate.
"""

import numpy as np

from ...formulations.measures.blends import Blend
from ...formulations.measures.posed import PosedProblem
from ...support.arrays import sums
from ...support.limits import Clock
from ..dp.mean import best_mean
from ..dp.pricing.by_network import NetworkPricer
from .branching import Branching
from .certificates import proves_infeasible
from .masters import Master
from .relaxing import Relaxation

_MOST_BRANCHES = 500  # a few seconds on a small model; a MILP that needs more is left unproved


def no_deterministic_policy(problem: PosedProblem, clock: Clock) -> bool:
    """Whether it is proved that none keeps the problem's constraints."""
    pricer = NetworkPricer(best_mean(problem.mdp, clock), None, problem.models, clock)
    whole, waiting = pricer.network, [pricer.network.open]
    for _ in range(_MOST_BRANCHES):
        if not waiting:
            return True
        allowed = waiting.pop()
        pricer.network = whole.within(allowed)
        search = Branching(Master(pricer), Relaxation(problem, pricer, Blend(()), problem.constraints))
        search.run()
        if search.best is None:
            if not proves_infeasible(search.relaxation, search.refutations):
                return False
            continue
        is_taken = np.any([column.form.flow > 0 for _, column in search.best.mixture], axis=0)
        (mixing,) = np.nonzero(sums(whole.node, is_taken) > 1)
        if not len(mixing):
            return False
        is_there = whole.node == mixing[0]
        for arc in np.flatnonzero(is_there & allowed):
            waiting.append(np.where(is_there, np.arange(len(allowed)) == arc, allowed))
    return False
