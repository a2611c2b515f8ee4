"""Evaluating array factors: the planner, and one file for each method."""

from .engine import METHODS, Engine, tiny_sum
from .estimate import Estimate
from .power import Levels
from .sums import fourier_sum
from .tensor import fill_tensor

__all__ = [
    "METHODS",
    "Engine",
    "Estimate",
    "Levels",
    "fill_tensor",
    "fourier_sum",
    "tiny_sum",
]
