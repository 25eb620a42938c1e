"""One file per measure, with its mathematics. Importing a measure here registers its name for the text of a problem."""

from .chance import Chance
from .cvar import LowerTail, UpperTail
from .ever import Ever
from .mean import Mean, MeanPerStep
from .quantile import LowerQuantile, UpperQuantile
from .shortfall import Shortfall
