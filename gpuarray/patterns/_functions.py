"""Array factors, patterns and phasors, each in one call."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend, _engine
from .._backend import Array
from .._core import checks, lazy
from .._core.batch import broadcast
from ..directions import Directions, as_directions
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._geometry import as_geometry
from ._result import fill

METHODS = ("auto", *_engine.METHODS)
_NS_PER_PHASOR = 4  # on one core, to compute it and write it


def array_factor(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    out: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The array factor Σ w_n · exp(+j2π r_n·û), with shape ``(*batch, *directions.shape)``.

    Parameters
    ----------
    weights
        ``(*batch, N)``, never conjugated. Its batch and the geometry's broadcast. A Dask array
        gives a lazy Dask result.
    out
        An array of the result's shape and type to fill.
    paired
        Let the directions broadcast into the batch too, so that each beam is read in its own
        direction. The result is then ``(*batch)``.
    dtype
        ``np.complex128``, the default, or ``np.complex64``.
    method
        ``"auto"``, or one of ``"direct"``, ``"matmul"``, ``"separable"``, ``"harmonic"``,
        ``"fft"``, ``"gridded"`` and ``"nufft"``. All keep the same accuracy. One that does not suit
        the job is refused.
    backend
        ``"numpy"``, ``"cupy"`` or ``"auto"``.
    memory_limit
        The bytes of workspace, beyond the inputs and the result. The default is 256 MiB.
    threads
        For our CPU kernels and FFTs. BLAS keeps the process's own setting.
    check_finite
        Refuse NaN and infinite weights. On a GPU this check waits for the device.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> af = ga.array_factor(ga.linear_array(8), np.ones(8), ga.angles([60, 90]))
    >>> abs(af).round(12)
    array([0., 8.])
    """
    return pattern(
        geometry, weights, directions, element=None, out=out, paired=paired, dtype=dtype,
        method=method, backend=backend, memory_limit=memory_limit, threads=threads,
        check_finite=check_finite, progress=progress,
    )  # fmt: skip


def pattern(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any,
    out: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The field Σ w_n · e_n(û) · exp(+j2π r_n·û): the element's pattern times the array factor.

    `element` is one of `gpuarray.elements`, or any function from unit vectors ``(..., 3)`` to the
    field. If the geometry has normals, each element's pattern turns with it. The model is scalar,
    and has no coupling. The other parameters are those of `array_factor`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> dipole = ga.elements.short_dipole()
    >>> ga.pattern(ga.linear_array(2), [1, 1], ga.angles(90), element=dipole)
    np.complex128(2+0j)
    """
    geometry, directions = as_geometry(geometry), as_directions(directions)
    element = None if element is None else as_element(element)
    warn_if_facing_along(geometry, element)
    kind = checks.precision(dtype, np.complex128)
    checks.choice("method", method, METHODS)
    if _backend.is_lazy(weights):
        lazy.refuse_eager_options(out, progress)
        block = partial(pattern, paired=paired, dtype=kind, method=method, check_finite=False)
        return lazy.blockwise(
            block, geometry, weights, directions, element, paired=paired, dtype=kind,
            backend=backend, memory_limit=memory_limit, threads=threads, check_finite=check_finite,
        )  # fmt: skip
    weights = checks.weights(weights, geometry.size, check_finite=False)
    named = _engine.fixed_batch(geometry, directions, element, paired)
    batch = broadcast(weights=weights.shape[:-1], **named)
    if paired and weights.ndim == 1 and not named["geometry"] and not named["element"]:
        paired, batch, named = False, (), {}  # one beam in many directions: any method will do
    shape = batch if paired else batch + directions.shape
    size = _engine.Estimate(geometry, directions, element, kind, method, paired=paired).size(
        batch, weights.nbytes + math.prod(shape) * kind.itemsize
    )
    with _backend.select(
        backend, geometry, weights, directions, element, out,
        threads=threads, memory_limit=memory_limit, **size,
    ) as be:  # fmt: skip
        if out is None:
            be.require(shape, kind)
        if check_finite:
            checks.finite("weights", weights)
        is_bare = element is None and out is None and memory_limit is None and method == "auto"
        if is_bare and not (be.on_gpu or paired or progress):
            field = _engine.tiny_sum(geometry, weights, directions)
            if field is not None:
                return field.astype(kind, copy=False)[()]

        def compute(result: Array) -> None:
            fixed = broadcast(**named)
            engine = _engine.Engine(
                be, geometry, directions, element, fixed, dtype=kind, method=method, paired=paired
            )
            engine.forward(weights, result.reshape(*batch, -1), progress)

        return fill(be, shape, kind, out, weights, compute)


def phasors(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    out: Any = None,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The unsummed tensor w_n · exp(+j2π r_n·û), with shape ``(*batch, *directions.shape, N)``.

    Its sum over the last axis is the array factor. The parameters are those of `array_factor`,
    but every term is wanted, so the only `method` is ``"direct"``.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.phasors(ga.linear_array(2), [1, 2], ga.angles(0)).round(12).imag
    array([-1.,  2.])
    """
    weights = checks.weights(weights, as_geometry(geometry).size, check_finite=check_finite)
    options = out, dtype, method, backend, memory_limit, threads, progress
    return _tensor(geometry, weights, directions, *options)


def steering_matrix(
    geometry: Geometry,
    directions: Directions,
    *,
    out: Any = None,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """`phasors` for unit weights, so that ``steering_matrix(...) @ weights`` is the array factor.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.steering_matrix(ga.linear_array(8), ga.sphere(10)).shape
    (19, 37, 8)
    """
    options = out, dtype, method, backend, memory_limit, threads, progress
    return _tensor(as_geometry(geometry), None, directions, *options)


def _tensor(
    geometry: Geometry,
    weights: Array | None,
    directions: Directions,
    out: Any,
    dtype: DTypeLike | None,
    method: str,
    backend: str | None,
    memory_limit: int | None,
    threads: int | None,
    progress: bool,
) -> Array:
    directions, kind = as_directions(directions), checks.precision(dtype, np.complex128)
    checks.choice("method", method, ("auto", "direct"))
    rows = () if weights is None else weights.shape[:-1]
    batch = broadcast(weights=rows, geometry=geometry.batch_shape)
    shape = (*batch, *directions.shape, geometry.size)
    with _backend.select(
        backend, geometry, weights, directions, out,
        terms=_NS_PER_PHASOR * math.prod(shape), copied=math.prod(shape) * kind.itemsize,
        single=kind == np.complex64, threads=threads, memory_limit=memory_limit,
    ) as be:  # fmt: skip

        def compute(result: Array) -> None:
            flat = result.reshape(*batch, -1)
            _engine.fill_tensor(be, geometry, weights, directions, flat, progress)

        return fill(be, shape, kind, out, weights, compute)
