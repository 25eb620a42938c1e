"""The networks that probability flows through, and the blocks that the criteria share."""

from .blocks import add_flow, mean_of
from .discretised import DiscretisedMDP
from .game import Game
from .mean_flow import Bound, MeanFlow
from .network import Network
from .unfolding import state_network
from .wealth_flow import WealthFlow
