"""The solvers of programs. Each imports its library only when it is used."""

from .backend import Solution, SolverError, Start
from .registry import DIRECT, Solver
from .scaling import Units
