"""The best worst case over boxes and balls.

It is not on the engine, since nature picks the transitions in reply to the policy, so no one flow describes a policy.
"""

import logging
import math

from ...formulations.criteria.uncertain.worst_case import WorstCase
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.policies import Controller
from ...models.process import MDP
from ...support.tolerances import OPTIMAL, TIE
from ..answer import Answer, Settings
from ..dp.robust import best_against
from .route import programs_of, route

_LOG = logging.getLogger(__name__)


@programs_of.register
def _(criterion: WorstCase, mdp: MDP, settings: Settings) -> list[Program]:
    """The game has no program. Over balls, nature's reply to the best policy has one."""
    if not criterion.has_balls:
        raise criterion.no_program()
    plan = best_against(mdp, criterion.nature, settings.clock)
    return [criterion.program(Controller(mdp, plan.policy))]


@route(WorstCase, "dp")
def by_dp(criterion: WorstCase, mdp: MDP, settings: Settings) -> Answer:
    _LOG.info("using robust dynamic programming over %s", criterion.source)
    plan = best_against(mdp, criterion.nature, settings.clock)
    value = float(mdp.initial @ plan.values)
    # The excess is the most that any policy can gain on the plan. It is infinite where nothing is proved.
    bound = None if math.isinf(plan.excess) else value + plan.excess
    # Backward induction is exact but for rounding, whereas an iteration stops once it is close enough.
    precision = TIE if mdp.horizon else OPTIMAL
    size = float(mdp.initial @ abs(plan.values)) + mdp.typical_reward
    details = {"formulation": f"robust dynamic programming over {criterion.source}"}
    return Answer(Evaluation(mdp, plan.policy), value, bound, precision * size, finished=plan.finished, details=details)
