"""The fields of elements on a GPU, in one launch each, where array operations take up to 100."""

import numpy as np

from .._backend import Array, CudaKernel, namespace

DIPOLE, COSINE, THREE_GPP = range(3)  # as in elements.cu

_FORMULA = CudaKernel("elements", "element_field", ("double",), (DIPOLE, COSINE, THREE_GPP))
_TABLE = CudaKernel("elements", "table_field", ("double",))
_THREADS = 128


def formula_field(formula: int, vectors: Array, frame: Array, a: float, b: float = 0) -> Array:
    """The field towards ``vectors (..., 3)``. The columns of `frame` are the element's axes."""
    xp = namespace(vectors)
    field = xp.empty(vectors.shape[:-1])
    arguments = xp.ascontiguousarray(vectors), field, field.size, *frame.T.flat, a, b
    _FORMULA["double", formula](-(-field.size // _THREADS), _THREADS, *arguments)
    return field


def table_field(
    rows: Array,
    vectors: Array,
    tables: tuple[Array, ...],
    closed: bool,
    bounds: tuple[float, float, float, float],
) -> Array:
    """The value ``(count,)`` of each of `rows` towards its own vector.

    `tables` are the knots of θ and φ, and the nodes. `bounds` are the ends of θ and then of φ.
    """
    xp, (thetas, phis, nodes) = namespace(vectors), tables
    field, reals = xp.empty(rows.size, nodes.dtype), nodes.view(np.float64)
    arrays = xp.ascontiguousarray(vectors), xp.ascontiguousarray(rows, np.int64), thetas, phis
    sizes = rows.size, thetas.size, phis.size, reals.shape[1], nodes.itemsize // 8
    blocks = -(-rows.size // _THREADS)
    _TABLE["double"](
        blocks, _THREADS, *arrays, reals, field.view(np.float64), *sizes, closed, *bounds
    )
    return field
