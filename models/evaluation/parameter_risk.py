"""How a policy's expected return varies with the uncertain parameters."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ...support import Floats, InputError, check_integer, require_memory
from ..policies import Controller, Policy
from ..process import MDP
from ..uncertainty import DirichletTransitions, Scenarios
from ..uncertainty.kinds import parts, uncertain_rewards
from .distribution import Distribution
from .evaluation import Evaluation
from .stacks import Stack, lasting_chain, still_going


def values(mdp: MDP, policy: Policy, *, samples: int = 10_000, seed: int = 0) -> Distribution:
    """Work out how a policy's *expected* return varies over the uncertain parameters.

    Args:
        mdp: A model with scenarios; or with Gaussian rewards, Dirichlet transitions or both.
        policy: A policy that does not depend on wealth.
        samples: How many times to draw the parameters. Scenarios need no draws.
        seed: The random seed for those draws.

    Returns:
        The `Distribution` of the expected return, which is exact for scenarios, and else that of the sample.

    Raises:
        InputError: If the parameters have no distribution, or the policy depends on wealth or may never end.

    Examples:
        >>> mdp = fr.load("machine-ring")
        >>> policy = fr.solve(mdp, fr.Percentile(0.01)).policy
        >>> round(fr.uncertain.values(mdp, policy).quantile(0.01))
        -14
    """
    if isinstance(mdp.uncertainty, Scenarios):
        return Distribution.of_sample(scenario_values(mdp, policy), mdp.uncertainty.weights)
    return Distribution.of_sample(sampled_values(mdp, policy, samples, seed))


def scenario_values(mdp: MDP, policy: Policy) -> Floats:
    controller = parameter_controller(mdp, policy)
    mdp, known = controller.mdp, controller.mdp.uncertainty
    assert isinstance(known, Scenarios)
    if not known.rewards_only:
        return Stack.of_models(known.models(mdp)).means(controller)
    nominal, uses = Evaluation(mdp, policy).mean, pair_uses(controller)
    own, *totals = (uses @ np.concatenate([s.mean_reward for s in model.stages]) for model in (mdp, *known.models(mdp)))
    return np.array(totals) + (nominal - own if mdp.terminal_reward.any() else 0.0)


def sampled_values(mdp: MDP, policy: Policy, samples: int, seed: int) -> Floats:
    check_integer("samples", samples, 2)
    require_memory(64.0 * samples, f"{samples:,} samples", "ask for fewer")
    rng, moves = np.random.default_rng(check_integer("the seed", seed, 0)), parts(mdp.uncertainty)[1]
    if moves is None and uncertain_rewards(mdp):
        mean, deviation = gaussian_moments(mdp, policy)
        return mean + deviation * rng.standard_normal(samples)
    if not isinstance(moves, DirichletTransitions):
        known = moves or "no uncertain parameters" + " in this reward" * bool(mdp.uncertainty)
        raise InputError(f"the model has {known}, so there is no distribution to draw from")
    controller = parameter_controller(mdp, policy)
    return np.concatenate([stack.means(controller) for stack in Stack.of_draws(controller.mdp, samples, rng)])


def gaussian_moments(mdp: MDP, policy: Policy) -> tuple[float, float]:
    """The mean and the standard deviation, over the rewards, of the policy's expected return."""
    return Evaluation(mdp, policy).mean, float(np.linalg.norm(exposure(mdp, policy)))


def exposure(mdp: MDP, policy: Policy) -> Floats:
    """How the expected return moves with each independent source of Gaussian uncertainty."""
    known: Any = uncertain_rewards(mdp)
    return pair_uses(parameter_controller(mdp, policy)) @ known.selection @ known.factor


def pair_uses(controller: Controller) -> Floats:
    """The expected discounted number of times that each pair of each stage is taken."""
    mdp, here = controller.mdp, controller.mdp.initial
    uses = [np.zeros(len(stage.action)) for stage in mdp.stages]
    for time in range(mdp.horizon or controller.settled + 1):
        stage, choices = mdp.stage(time), controller.weights(time)
        if mdp.horizon is None and time == controller.settled:  # this time and all the later ones
            here = lasting_chain(
                sparse.csr_array(choices @ stage.matrix), mdp.discount, still_going(mdp), here > 0
            ).visits(here)
        uses[min(time, len(uses) - 1)] += (taken := here @ choices)
        here = mdp.discount * (taken @ stage.matrix)
    return np.concatenate(uses)


def percentile_interval(sample: Floats, epsilon: float, confidence: float = 0.95) -> tuple[float, float]:
    """An interval of order statistics that holds the true ε-quantile with at least this confidence."""
    from scipy.special import bdtr

    ordered, below = np.sort(sample), bdtr(np.arange(len(sample) + 1), len(sample), epsilon)
    low, high = np.searchsorted(below, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(ordered[low - 1]) if low else -math.inf, float(ordered[high]) if high < len(sample) else math.inf


def parameter_controller(mdp: MDP, policy: Policy) -> Controller:
    if (controller := Evaluation(mdp, policy).controller).policy.depends_on_wealth:
        raise InputError("parameter risk needs a policy that does not depend on wealth")
    return controller
