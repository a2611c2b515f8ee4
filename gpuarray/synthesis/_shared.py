"""Steps that several syntheses take."""

import math
from typing import Any

from .._backend import Array, Backend, moved
from .._core import bad_value, checks
from ..directions import Directions, require_visible
from ..excitation import steer
from ..geometry import Geometry

BYTES_PER_WEIGHT = 160
"""A complex weight, and the temporaries that a synthesis holds beside it."""
LOST_FIELD = 0.5
"""A shaped beam ripples, so it counts as lost only under this much of the field wanted."""
NOISE_FIELD = 1e-12
"""A field this far under the one wanted is zero but for rounding."""


def per_direction(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Finite numbers ``(*batch, *shape)``, as ``(*batch, D)``."""
    array = checks.numbers(name, value)
    lead = array.ndim - len(shape)
    if lead < 0 or array.shape[lead:] != shape:
        raise bad_value(
            f"{name} must have a value for each direction, so a shape that ends in {shape}, not "
            f"{array.shape}"
        )
    checks.finite(name, array)
    return array.reshape(*array.shape[:lead], math.prod(shape))


def steering(be: Backend, geometry: Geometry, directions: Directions) -> Array:
    """`steer`, with its result left on the backend."""
    require_visible(directions)
    return steer(geometry, moved(directions, be.device), backend=be.name)


def times(rows: Array, matrix: Array) -> Array:
    """Rows ``(*batch, K)`` times matrices ``(*batch, K, N)``, in one product if it can be."""
    if matrix.ndim > 2:
        return (rows[..., None, :] @ matrix)[..., 0, :]
    batch = rows.shape[:-1]  # flattened, or CuPy would take several launches to broadcast
    return (rows.reshape(math.prod(batch), len(matrix)) @ matrix).reshape(*batch, matrix.shape[1])


def power(x: Array) -> Array:
    """|x|²."""
    return x.real * x.real + x.imag * x.imag
