"""How a design fares when it is built with random errors: a Monte Carlo study."""

from .function import tolerance
from .result import Percentiles, Tolerance, Trial

__all__ = ["Percentiles", "Tolerance", "Trial", "tolerance"]
