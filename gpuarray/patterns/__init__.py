"""Array factors and patterns: AF(û) = Σ w_n · exp(+j2π r_n·û)."""

from ._functions import array_factor, pattern, phasors, steering_matrix, vector_pattern
from ._plan import Plan
from ._power import power_pattern
from ._vector_field import VectorField

__all__ = [
    "Plan", "VectorField", "array_factor", "pattern", "phasors", "power_pattern",
    "steering_matrix", "vector_pattern",
]  # fmt: skip
