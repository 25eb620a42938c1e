"""The best worst case over boxes and balls."""

import math

from ...formulations.criteria.uncertain.worst_case import WorstCase
from ...formulations.program import Program
from ...models.evaluation import Evaluation
from ...models.policies import Controller
from ...models.process import MDP
from ..answer import Answer, Settings
from ..dp.robust import best_against
from .route import programs_of, route


@programs_of.register
def _(criterion: WorstCase, mdp: MDP, settings: Settings) -> list[Program]:
    if not criterion.has_balls:
        raise criterion.no_program()
    return [criterion.program(Controller(mdp, best_against(mdp, criterion.nature, settings.clock).policy))]


@route(WorstCase, "dp")
def by_dp(criterion: WorstCase, mdp: MDP, settings: Settings) -> Answer:
    plan = best_against(mdp, criterion.nature, settings.clock)
    value, details = (
        float(mdp.initial @ plan.values),
        {"formulation": f"robust dynamic programming over {criterion.source}"},
    )
    size = float(mdp.initial @ abs(plan.values)) + mdp.typical_reward
    bound = None if math.isinf(plan.excess) else value + plan.excess
    return Answer(Evaluation(mdp, plan.policy), value, bound, (1e-12 if mdp.horizon else 1e-8) * size, details=details)
