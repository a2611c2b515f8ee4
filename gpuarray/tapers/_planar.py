"""Tapers for rectangular grids, in the order of `gpuarray.rectangular_array`."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, select, take_along_last, to_numpy
from .._core import broadcast, split
from .._core.design import check_not_zero, finite_rows, largest
from ._assemble import DesignTable, Normalize, check_options, divisor
from ._formulas import acosh_ratio, chebyshev_t, cosine_transform, quadrant
from ._job import Cost, TaperJob
from ._level import check_rounding, safe_level_db

_COST = Cost(launches=100, design_ns=400, weight_ns=14, basis_ns=20)
_MARGIN_DB = 30  # on `safe_level_db`, since a grid's weights are sums that cancel, of either sign


def separable(x: Any, y: Any, *, backend: str | None = None) -> Array:
    """The weights w[i, j] = x[i] y[j] of a grid, whose pattern is the two lines' product.

    The product keeps whichever normalisation `x` and `y` share.

    Parameters
    ----------
    x, y
        Weights ``(*batch, nx)`` and ``(*batch, ny)`` along the grid's first and second axes.
    backend
        See `gpuarray.tapers`.

    Returns
    -------
    array, shape (*batch, nx * ny)
        Single precision only if both factors are.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.separable([1, 2], [1, 3, 1]).reshape(2, 3)
    array([[1., 3., 1.],
           [2., 6., 2.]])
    """
    x, y = finite_rows("x", x), finite_rows("y", y)
    shape = (*broadcast(x=x.shape[:-1], y=y.shape[:-1]), x.shape[-1] * y.shape[-1])
    dtype = np.result_type(*map(_precision, (x, y)))
    size = math.prod(shape)
    copied = dtype.itemsize * (size + x.size + y.size)
    with select(backend, x, y, terms=size, launches=9, copied=copied, serial=True) as be:
        be.require(shape, dtype)

        @np.errstate(over="ignore", invalid="ignore")
        def formula(x: Array, y: Array) -> tuple[Array, Array]:
            x, y = be.asarray(x, dtype), be.asarray(y, dtype)
            product = x[..., :, None] * y[..., None, :]
            peak = be.xp.abs(x).max(axis=-1) * be.xp.abs(y).max(axis=-1)
            return product.reshape(*product.shape[:-2], shape[-1]), peak

        values = shape[-1] + x.shape[-1] + y.shape[-1] if be.on_gpu and be.to_host else 0
        each = dtype.itemsize * values
        weights, peak = split(be, formula, shape[:-1], x, y, row_bytes=each, may_repeat=True)
        peak = to_numpy(peak)
    if not np.isfinite(peak).all():
        raise ValueError(f"the product of x and y overflows {dtype.name}; scale them down")
    check_not_zero(peak == 0, "the product of x and y is zero")
    return weights


def _precision(factor: Array) -> DTypeLike:
    if factor.dtype.char in "fF":
        return factor.dtype
    return complex if factor.dtype.kind == "c" else float


def planar_chebyshev(
    n: Any,
    sll_db: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """The weights of a square grid whose side lobes are at one level in every cut.

    AF ∝ T_(N-1)(z0 cos(ψx/2) cos(ψy/2)), with Dolph's z0. A product of two Chebyshev lines has
    the same principal cuts, but widens the beam between them to lower lobes that need no lowering.
    Large grids have some negative weights.

    Parameters
    ----------
    n
        Number of elements along each side. With an array, each side is padded with zeros.
    sll_db
        Side-lobe level, of either sign.
    normalize, dtype, backend
        See `gpuarray.tapers`. The "edge" is the largest weight on the rim.

    Returns
    -------
    array, shape (*batch, N * N)

    Warns
    -----
    UserWarning
        If rounding raises the side lobes by over 1 dB.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.planar_chebyshev(3, -20).reshape(3, 3).round(3)
    array([[0.393, 0.786, 0.393],
           [0.786, 1.   , 0.786],
           [0.393, 0.786, 0.393]])
    """
    check_options(normalize, dtype)
    job = TaperJob(rank=2, n=n, sll_db=sll_db)
    side = int(largest(job.values["n"]))

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # see `check_rounding`
    def formula(be: Backend, count: Array, level: Array) -> Array:
        designs = DesignTable(be, count, [acosh_ratio(be.xp, level)])
        table = designs.zeros(side * side, dtype)
        for block in designs.blocks(side * side, 1):
            grids = _grids(be, designs.n[block[0], None], designs.parameters[0][block], side)
            rim = be.xp.abs(grids[..., :side]).max(axis=-1, keepdims=True)
            table[block] = grids / divisor(be.xp, grids, normalize, rim)
        weights = designs.to_batch(table)
        if job.deepest_db > safe_level_db(dtype) - _MARGIN_DB:
            check_rounding(be, "planar Chebyshev", weights, count, level, rank=2)
        return weights

    return job.run(formula, _COST, backend, dtype)


def _grids(be: Backend, n: Array, growth: Array, side: int) -> Array:
    """Weights (G, B, side²) for n (G, 1, 1, 1) and acosh(R) (G, B, 1)."""
    xp = be.xp
    u, k = quadrant(xp, side), xp.arange(side, dtype=float)
    a = growth[..., None] / xp.maximum(n - 1.0, 1.0)
    cosines = xp.cos(u)[:, None] * xp.cos(u)
    # 1 - cos²u cos²v, as a sum of squares.
    fall = xp.square(xp.sin(u))[:, None] + xp.square(xp.cos(u)[:, None] * xp.sin(u))
    excess = xp.square(xp.sinh(a) * cosines) - fall
    field = chebyshev_t(xp, n - 1.0, xp.cosh(a) * cosines, excess)
    transform = cosine_transform(xp, n, k[: u.size], u)
    quarter = (transform.swapaxes(-1, -2) @ field @ transform).reshape(*growth.shape[:2], -1)
    # Every weight is read from one eighth of the grid, which makes the symmetries exact.
    inwards = xp.minimum(k, n - 1.0 - k)
    low = xp.minimum(inwards, inwards.swapaxes(-1, -2)).reshape(-1, 1, side * side)
    high = xp.maximum(inwards, inwards.swapaxes(-1, -2)).reshape(-1, 1, side * side)
    source = xp.where(low < 0.0, 0.0, low * u.size + high).astype(np.int64)
    return xp.where(low < 0.0, 0.0, take_along_last(quarter, source))
