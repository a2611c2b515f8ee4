"""Array factors, patterns and phasors, each in one call."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _engine
from .._backend import Array, is_lazy, namespace
from .._core import Options, bad_type, broadcast, checks
from .._model import ArrayModel
from ..directions import Directions, as_directions
from ..geometry._geometry import Geometry, as_geometry
from ._plan import checked, evaluate
from ._result import fill
from ._vector_field import VectorField, vector_field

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
        direction. The result is then ``(*batch)``. For a network, give the geometry a batch
        ``(cells, 1)``, the weights ``(cells, 1, N)`` and the directions ``(cells, users)``.
    dtype
        ``np.complex128``, the default, or ``np.complex64``.
    method
        ``"auto"``, or one of ``"direct"``, ``"matmul"``, ``"folded"``, ``"separable"``,
        ``"stepped"``, ``"harmonic"``, ``"fft"``, ``"gridded"`` and ``"nufft"``. All keep the same
        accuracy. One that does not suit the job is refused.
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
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    return _field(pattern_model(geometry, weights), directions, options, out)


def pattern(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any,
    polarization: Any = None,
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
    field. If the geometry has normals, each element's pattern turns with it.

    Parameters
    ----------
    polarization
        The component of a polarised element's field to give: ``"theta"``, ``"phi"``, ``"x"``,
        ``"y"``, ``"rhcp"``, ``"lhcp"`` or a Jones pair, as for `VectorField.component`. Without it
        the elements' amplitudes are added as scalars. That is wrong for polarised elements that
        face different ways, so they get a warning, unless this is ``"scalar"``.

    The other parameters are those of `array_factor`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> dipole = ga.elements.short_dipole()
    >>> ga.pattern(ga.linear_array(2), [1, 1], ga.angles(90), element=dipole)
    np.complex128(2+0j)
    """
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    array = pattern_model(geometry, weights, element, polarization).as_scalar()
    return _field(array, directions, options, out)


def vector_pattern(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> VectorField:
    """The vector field Σ w_n · R_n f(R_nᵀû) · exp(+j2π r_n·û) of polarised elements.

    R_n turns element n's axes into the array's. Where the directions were made from angles, θ̂ and
    φ̂ are those of the angles given, on a pole too. The parameters are those of `pattern`.

    Examples
    --------
    Crossed dipoles, fed in quadrature, are right-handed along +z:

    >>> import gpuarray as ga
    >>> crossed = ga.Geometry([[0, 0], [0, 0]]).rolled([0, 90])
    >>> wire = ga.elements.short_dipole("x")
    >>> field = ga.vector_pattern(crossed, [1, -1j], ga.angles([0, 60]), element=wire)
    >>> abs(field.component("lhcp")).round(4), field.axial_ratio_db.round(2)
    (array([0.    , 0.3536]), array([0.  , 6.02]))
    """
    array, directions = pattern_model(geometry, weights, element), as_directions(directions)
    array = array.as_vector("vector_pattern")
    options = checked(
        Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    )
    if is_lazy(array.weights):
        fields = array.lazily(_components_last, directions, options, figures=(2,))
        return vector_field(fields[..., 0], fields[..., 1], array, directions, paired)
    fields = evaluate(array, directions, options)
    return vector_field(fields[0], fields[1], array, directions, paired)


def _components_last(array: ArrayModel, directions: Directions, options: Options) -> Array:
    fields = evaluate(array, directions, options)
    return namespace(fields).moveaxis(fields, 0, -1)


def pattern_model(
    geometry: Geometry, weights: Any, element: Any = None, polarization: Any = None
) -> ArrayModel:
    """The model of a pattern's arguments, among which the weights have no default."""
    if weights is None:
        checks.numbers("weights", weights)
    return ArrayModel.checked(geometry, weights, element, polarization, dask=True)


def refuse_out(out: Any) -> None:
    if out is not None:
        raise bad_type("out cannot be filled from Dask weights; use result.store(out)")


def _field(array: ArrayModel, directions: Directions, options: Options, out: Any) -> Array:
    directions, options = as_directions(directions), checked(options)
    if not is_lazy(array.weights):
        return evaluate(array, directions, options, out)
    refuse_out(out)
    return array.lazily(evaluate, directions, options)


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
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress)
    return _tensor(geometry, weights, directions, options, out)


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
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress)
    return _tensor(as_geometry(geometry), None, directions, options, out)


def _tensor(
    geometry: Geometry, weights: Array | None, directions: Directions, options: Options, out: Any
) -> Array:
    directions, kind = as_directions(directions), checks.precision(options.dtype, np.complex128)
    checks.choice("method", options.method, ("auto", "direct"))
    rows = () if weights is None else weights.shape[:-1]
    batch = broadcast(weights=rows, geometry=geometry.batch_shape)
    shape = (*batch, *directions.shape, geometry.size)
    count, is_single = math.prod(shape), kind == np.complex64
    size = {"terms": _NS_PER_PHASOR * count, "copied": count * kind.itemsize, "single": is_single}
    with options.select(geometry, weights, directions, out, **size) as be:

        def compute(result: Array) -> None:
            flat = result.reshape(*batch, -1)
            _engine.fill_tensor(be, geometry, weights, directions, flat, options.progress)

        return fill(be, shape, kind, out, weights, compute)
