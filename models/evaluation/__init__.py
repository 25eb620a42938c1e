"""What a given policy achieves: its mean, the distribution of its return, and simulated episodes."""

from .distributions.distribution import Distribution, Tail
from .distributions.level import QuantileLevel, Side
from .distributions.ranked import RankedDistribution
from .parameters.parameter_risk import gaussian_moments
from .scoring.facts import Evaluation
