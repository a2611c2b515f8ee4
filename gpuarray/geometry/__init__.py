"""Where the elements are, and which way they face."""

from ._geometry import Geometry
from ._layouts import (
    circular_array,
    cylindrical_array,
    hexagonal_array,
    linear_array,
    linear_array_at,
    rectangular_array,
    triangular_array,
)

__all__ = [
    "Geometry",
    "circular_array",
    "cylindrical_array",
    "hexagonal_array",
    "linear_array",
    "linear_array_at",
    "rectangular_array",
    "triangular_array",
]
