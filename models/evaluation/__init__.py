"""What a given policy achieves: its mean, the distribution of its return, and simulated episodes."""

from .distribution import Distribution, Tail
from .facts import Evaluation
from .level import QuantileLevel, Side
from .parameter_risk import gaussian_moments
from .ranked import RankedDistribution
