"""The phases that point a beam."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._backend import Array, Backend, namespace, select
from ._core import broadcast, checks, rows_of, split, tuning
from ._core.design import evaluate, largest, longest
from ._engine import phasor_table
from ._numerics import midpoint
from ._quantize import quantize
from .directions import Directions, as_directions, components_of, hidden_of
from .geometry._fit import straight_line
from .geometry._geometry import Geometry, as_geometry, positions_of
from .units import cos_sin

__all__ = ["broadside", "end_fire", "hansen_woodyard", "progressive_phase", "quantize", "steer"]

_NS_PER_PHASE = 2  # in the compiled kernel
_BYTES_PER_PHASE = 96  # a weight, its element's position, and their copies


def steer(
    geometry: Geometry,
    directions: Directions,
    *,
    dtype: DTypeLike = np.complex128,
    backend: str | None = None,
) -> Array:
    """The weights exp(−j 2π r·û), which add every element in phase towards û.

    Over a band, steering the geometry at each frequency is true time delay. Steering it at one
    frequency, and using those weights at all of them, is what phase shifters do: the beam squints.

    Parameters
    ----------
    geometry
        The array. Phases are referred to the origin, and those between elements are as accurate
        however far away it is.
    directions
        Where to point. Their shape broadcasts with the geometry's batch. A point outside the unit
        circle of `uv` gives NaN, unless the array is in the x-y plane.
    dtype
        ``np.complex64`` rounds the result. The phases are always found in double.

    Returns
    -------
    array, shape (*batch, N)

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> np.angle(ga.steer(ga.linear_array(3), ga.angles(60)), deg=True).round(9)
    array([ 90.,   0., -90.])
    """
    geometry, directions = as_geometry(geometry), as_directions(directions)
    broadcast(geometry=geometry.batch_shape, directions=directions.shape)
    vectors = namespace(components_of(directions)).moveaxis(components_of(directions), 0, -1)
    return plane_wave(geometry, vectors, dtype, backend, hidden_of(directions))


def broadside(
    geometry: Geometry, *, dtype: DTypeLike = np.complex128, backend: str | None = None
) -> Array:
    """Weights all in phase, ``(*batch, N)``, which fire at right angles to a line or a plane.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.broadside(ga.linear_array(3))
    array([1.+0.j, 1.+0.j, 1.+0.j])
    """
    shape = positions_of(as_geometry(geometry)).shape[:-1]
    precision = checks.precision(dtype, np.complex128)
    with select(backend, geometry) as be:
        return (np if be.to_host else be.xp).ones(shape, precision)


def end_fire(
    geometry: Geometry,
    *,
    backward: bool = False,
    dtype: DTypeLike = np.complex128,
    backend: str | None = None,
) -> Array:
    """Ordinary end-fire weights for a line, ``(*batch, N)``: a phase step β = −kd.

    The beam is along +z for a line on z, and likewise for x and y; on a tilted line it takes the
    sense whose largest component is positive, or the first of equal ones. `backward` reverses it.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> np.angle(ga.end_fire(ga.linear_array(2, 0.25)), deg=True).round(9)
    array([ 45., -45.])
    """
    axis, _ = straight_line(as_geometry(geometry))
    return plane_wave(geometry, -axis if backward else axis, dtype, backend)


def hansen_woodyard(
    geometry: Geometry,
    *,
    backward: bool = False,
    dtype: DTypeLike = np.complex128,
    backend: str | None = None,
) -> Array:
    """End-fire weights of increased directivity for a line, ``(*batch, N)``: β = −(kd + π/N).

    They suit long lines with d near (N − 1)/(4N). If the spacing is unequal, d is its mean. The
    sense is that of `end_fire`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> weights = ga.hansen_woodyard(ga.linear_array(10, 0.25))
    >>> print(np.angle(weights[1] / weights[0], deg=True).round(9))
    -108.0
    """
    axis, offsets = straight_line(as_geometry(geometry))
    n, length = geometry.size, np.ptp(offsets, axis=-1, keepdims=True)
    slowness = 1 + (n - 1) / (2 * n * np.where(length > 0, length, np.inf))
    return plane_wave(geometry, axis * (-slowness if backward else slowness), dtype, backend)


def progressive_phase(
    n: Any, beta_deg: Any, *, dtype: DTypeLike = np.complex128, backend: str | None = None
) -> Array:
    """The weights exp(j m β) for m = 0 to n − 1, ``(*batch, N)``.

    `n` and `beta_deg` broadcast. With an array `n`, shorter rows end in zeros.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.progressive_phase(2, 90)
    array([1.+0.j, 0.+1.j])
    """
    precision = checks.precision(dtype, np.complex128)

    def formula(be: Backend, count: Array, beta: Array) -> Array:
        shape = (*np.broadcast_shapes(count.shape, beta.shape), int(largest(count)))
        be.require(shape, precision)
        m = be.xp.arange(shape[-1], dtype=float)
        cosine, sine = cos_sin((beta - 360.0 * be.xp.rint(beta / 360.0))[..., None] * m)
        weights = (cosine + 1j * sine).astype(precision, copy=False)
        return be.xp.where(m < count[..., None], weights, precision.type(0))

    return evaluate(formula, backend, padding=0, length=longest, n=n, beta_deg=beta_deg)


def plane_wave(
    geometry: Geometry,
    vectors: Array,
    dtype: DTypeLike,
    backend: str | None,
    hidden: Array | None = None,
) -> Array:
    """Deliver exp(−j 2π r·v), for vectors ``(*batch, 3)`` on either side.

    Vectors that are `hidden`, outside the unit circle, give NaN unless the geometry has z = 0.
    """
    precision, n = checks.precision(dtype, np.complex128), geometry.size
    batch = np.broadcast_shapes(geometry.batch_shape, vectors.shape[:-1])
    count = math.prod(batch) * n

    def block(positions: Array, vectors: Array, hidden: Array | None) -> Array:
        if hidden is not None:
            side = namespace(vectors)
            undefined = hidden & side.asarray(positions[..., 2].any(axis=-1))
            vectors = side.where(undefined[..., None], np.nan, side.ascontiguousarray(vectors))
        xp, shape = be.xp, np.broadcast_shapes(positions.shape[:-2], vectors.shape[:-1])
        arrays = np.ascontiguousarray(positions.reshape(-1, n, 3).transpose(0, 2, 1))
        vectors = -xp.broadcast_to(be.asarray(vectors), (*shape, 3)).reshape(-1, 3)
        plain = count <= tuning.PLAIN_STEERING_PHASES

        def phasors(points: Array) -> Array:
            if not len(vectors):
                return xp.empty((0, points.shape[-1]), complex)
            if len(points) == 1:
                return phasor_table(be, vectors.T[None], points, complex, plain)[0]
            own = be.asarray(points)[be.asarray(rows_of(positions.shape[:-2], shape))]
            return phasor_table(be, vectors[:, :, None], own, complex, plain)[:, 0]

        # The phase of the centre is found apart, so that its rounding is common to every element.
        centres = midpoint(arrays)
        weights = phasors(arrays - centres)
        if centres.any():
            weights *= phasors(centres)
        return weights.astype(precision, copy=False).reshape(*shape, n)

    copied = precision.itemsize * count + positions_of(geometry).nbytes + vectors.nbytes
    with select(
        backend, geometry, vectors, terms=_NS_PER_PHASE * count, launches=4, copied=copied
    ) as be:
        be.require((*batch, n), precision)
        in_place = not (be.on_gpu or geometry.batch_shape) and precision == np.complex128
        arrays, towards = geometry.batch_shape, () if hidden is None else hidden.shape
        given = (positions_of(geometry), arrays), vectors, (hidden, towards)
        each = 0 if in_place else _BYTES_PER_PHASE * n + 128
        return split(be, block, batch, *given, row_bytes=each, may_repeat=True)
