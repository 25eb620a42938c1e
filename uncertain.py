"""Models whose parameters are uncertain, which `Percentile` and `Robust` take, and what to measure about them."""

from .models.parameter_risk import values
from .models.uncertain import dirichlet, gaussian, intervals, observe_rewards, observe_transitions, scenarios
from .solvers.exploration import Explorer

__all__ = [
    "Explorer",
    "dirichlet",
    "gaussian",
    "intervals",
    "observe_rewards",
    "observe_transitions",
    "scenarios",
    "values",
]
