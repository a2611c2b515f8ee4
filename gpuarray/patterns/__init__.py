"""Array factors and patterns: AF(û) = Σ w_n · exp(+j2π r_n·û)."""

from ._functions import array_factor, pattern, phasors, steering_matrix
from ._plan import Plan
from ._power import power_pattern

__all__ = ["Plan", "array_factor", "pattern", "phasors", "power_pattern", "steering_matrix"]
