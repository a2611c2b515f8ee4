"""The field of a table on a GPU, in one launch."""

import math

import numpy as np

from .._backend import Array, CudaKernel, namespace

_TABLE = CudaKernel("table", "table_field", ("double",))
_THREADS = 128


def table_field(
    rows: Array,
    vectors: Array,
    tables: tuple[Array, ...],
    bounds: tuple[float, float, float],
    turning: bool,
    total: bool,
) -> Array:
    """The components ``(components, ...)`` of each of `rows` towards its vector, or their total.

    Rows and ``vectors (..., 3)`` broadcast. `tables` are the knots of θ and φ, the gaps, the φ of
    the poles and the nodes. They and the rest are as in `Bicubic`.
    """
    xp, (thetas, phis, gaps, pole_phi, nodes) = namespace(vectors), tables
    shape = np.broadcast_shapes(rows.shape, vectors.shape[:-1])
    # The kernel broadcasts the last axes of `rows`, and the first axes of `vectors`. Any other
    # broadcast needs a copy.
    row_axes = _up_to_last_long_axis((1,) * (len(shape) - rows.ndim) + rows.shape)
    vector_axes = _up_to_last_long_axis(vectors.shape[-2::-1])[::-1]
    rows = xp.broadcast_to(rows.reshape(row_axes), shape[: len(row_axes)])
    spanned = shape[len(shape) - len(vector_axes) :]
    vectors = xp.broadcast_to(vectors.reshape(*vector_axes, 3), (*spanned, 3))

    components, reals = nodes.shape[1], nodes.view(np.float64)
    field = xp.empty(shape) if total else xp.empty((components, *shape), nodes.dtype)
    count, out = math.prod(shape), field.reshape(-1).view(np.float64)
    where = xp.ascontiguousarray(vectors), xp.ascontiguousarray(rows, np.int64)
    arrays = *where, thetas, phis, gaps, pole_phi, reals, out
    counts = count, math.prod(shape[len(row_axes) :]), math.prod(spanned)
    sizes = *counts, thetas.size, phis.size, reals.shape[2], components, nodes.itemsize // 8
    _TABLE["double"](-(-count // _THREADS), _THREADS, *arrays, *sizes, turning, total, *bounds)
    return field


def _up_to_last_long_axis(shape: tuple[int, ...]) -> tuple[int, ...]:
    while shape[-1:] == (1,):
        shape = shape[:-1]
    return shape
