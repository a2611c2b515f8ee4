"""Steps that several syntheses take."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backend import Array, Backend, moved, to_numpy
from .._core import Shape, bad_value, checks, rows_of
from .._model import ArrayModel
from ..directions import Directions, require_visible, with_given_axes
from ..excitation import steer
from ..geometry import Geometry

BYTES_PER_WEIGHT = 160
"""A complex weight, and the temporaries that a synthesis holds beside it."""
LOST_FIELD = 0.5
"""A shaped beam ripples, so it counts as lost only under this much of the field wanted."""
NOISE_FIELD = 1e-12
"""A field this far under the one wanted is zero but for rounding."""
WEAK_GAIN = 100.0
"""A mode is uncertain if it radiates less than this many times the rounding of the strongest."""
DOUBTFUL_SHARE = 1e-3
"""The part of an optimum's field that such modes may give, before it counts as out of reach."""
NO_RADIATION = "element must radiate somewhere, but its field is zero everywhere"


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


def by_system(systems: Shape, batch: Shape) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Yield the box of each matrix of a batch, and the flat numbers of its designs."""
    designs = np.argsort(rows_of(systems, batch), kind="stable").reshape(math.prod(systems), -1)
    for index, rows in zip(np.ndindex(systems), designs, strict=True):
        yield tuple(slice(i, i + 1) for i in index), rows


def listed(directions: Directions) -> Directions:
    """As one flat list on the host. A pole that was given with a φ keeps its θ̂ and φ̂."""
    return Directions(with_given_axes(moved(directions, None))[0].vectors.reshape(-1, 3))


def component_signs(array: ArrayModel, directions: Directions) -> Array | None:
    """What `listed` loses: −1 where a negative θ reverses the component. None if it is nowhere."""
    signs = array.towards(directions)[1] if array.element_model.components == 1 else None
    return None if signs is None else np.broadcast_to(to_numpy(signs), directions.shape)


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
