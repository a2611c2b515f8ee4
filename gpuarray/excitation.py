"""The phases that point a beam, and the rounding that real phase shifters add."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _backend, _checks
from ._backend import Array, Backend
from ._design import design, finite_rows, largest, parameter, rows_of
from .directions import Directions, _as_directions
from .geometry import Geometry, _as_geometry
from .units import _cos_sin

__all__ = ["broadside", "end_fire", "hansen_woodyard", "progressive_phase", "quantize", "steer"]

_PLAIN_PHASES = 1 << 18  # NumPy makes these in a hundredth of the time that Numba takes to load
_BYTES_PER_PHASE = 64
_STRAIGHT = 1e-6  # how far an element may be from a line, over the line's length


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
    geometry, directions = _as_geometry(geometry), _as_directions(directions)
    precision = _checks.precision(dtype, np.complex128)
    batch = _checks.broadcast(geometry=geometry.batch_shape, directions=directions.shape)
    terms = math.prod(batch) * geometry.size
    with _backend.select(backend, geometry, directions, terms=terms) as be:
        vectors = be.asarray(be.xp.moveaxis(be.asarray(directions._unit), 0, -1))
        if directions._hidden is not None:
            off_plane = be.asarray(geometry._host[..., 2].any(axis=-1))
            undefined = be.asarray(directions._hidden) & off_plane
            vectors = be.xp.where(undefined[..., None], np.nan, vectors)
        return _plane_wave(be, geometry._host, vectors, precision)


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
    shape = _as_geometry(geometry)._host.shape[:-1]
    precision = _checks.precision(dtype, np.complex128)
    with _backend.select(backend, geometry) as be:
        return be.deliver(be.xp.ones(shape, precision))


def end_fire(
    geometry: Geometry,
    *,
    backward: bool = False,
    dtype: DTypeLike = np.complex128,
    backend: str | None = None,
) -> Array:
    """Ordinary end-fire weights for a line, ``(*batch, N)``: a phase step β = −kd.

    The beam is along +z for a line on z, and likewise for x and y; on a tilted line it takes the
    sense whose largest component is positive. `backward` reverses it.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> np.angle(ga.end_fire(ga.linear_array(2, 0.25)), deg=True).round(9)
    array([ 45., -45.])
    """
    axis, _ = _line(_as_geometry(geometry))
    return _along(geometry, -axis if backward else axis, dtype, backend)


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
    axis, offsets = _line(_as_geometry(geometry))
    n, length = geometry.size, np.ptp(offsets, axis=-1, keepdims=True)
    slowness = 1 + (n - 1) / (2 * n * np.where(length > 0, length, np.inf))
    return _along(geometry, axis * (-slowness if backward else slowness), dtype, backend)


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
    precision = _checks.precision(dtype, np.complex128)
    with design(backend, per_element=1, n=n, beta_deg=beta_deg) as (be, (count, beta)):
        shape = (*np.broadcast_shapes(count.shape, beta.shape), int(largest(count)))
        be.require(shape, precision)
        m = be.xp.arange(shape[-1], dtype=float)
        cosine, sine = _cos_sin((beta - 360.0 * be.xp.rint(beta / 360.0))[..., None] * m)
        weights = (cosine + 1j * sine).astype(precision, copy=False)
        return be.deliver(be.xp.where(m < count[..., None], weights, precision.type(0)))


def quantize(
    weights: Any,
    *,
    phase_bits: Any = None,
    amplitude_step_db: Any = None,
    backend: str | None = None,
) -> Array:
    """Round weights to the nearest that digital phase shifters and attenuators can give.

    Parameters
    ----------
    weights
        ``(*batch, N)``. Zeros stay zero.
    phase_bits
        Phases become multiples of 360°/2^bits. It broadcasts into the batch.
    amplitude_step_db
        Each weight's attenuation below the largest of its row becomes a multiple of this. It
        broadcasts into the batch.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.quantize([1 + 0.2j, 0.01 + 0.1j], phase_bits=2, amplitude_step_db=20).round(3)
    array([1.02+0.j   , 0.  +0.102j])
    """
    array = finite_rows("weights", weights)
    given = {"phase_bits": phase_bits, "amplitude_step_db": amplitude_step_db}
    steps = {name: parameter(name, value) for name, value in given.items() if value is not None}
    batch = _checks.broadcast(weights=array.shape[:-1], **{k: v.shape for k, v in steps.items()})
    shape = (*batch, array.shape[-1])
    with _backend.select(backend, array, *given.values(), terms=math.prod(shape)) as be:
        be.require(shape, complex)
        xp, w = be.xp, be.asarray(array, complex)
        size = xp.abs(w)
        live = xp.where(size > 0.0, size, 1.0)
        gain = 1.0
        if amplitude_step_db is not None:
            step = be.asarray(steps["amplitude_step_db"], float)[..., None] / 20.0
            peak = size.max(axis=-1, keepdims=True)
            steps_down = xp.log10(live / xp.where(peak > 0.0, peak, 1.0)) / step
            gain = xp.power(10.0, (xp.rint(steps_down) - steps_down) * step)
        if phase_bits is None:
            return be.deliver(w * gain)
        state = be.asarray(360.0 * 0.5 ** np.minimum(steps["phase_bits"], 64))[..., None]
        cosine, sine = _cos_sin(state * xp.rint(xp.degrees(xp.arctan2(w.imag, w.real)) / state))
        return be.deliver(size * gain * (cosine + 1j * sine))


def _line(geometry: Geometry) -> tuple[Array, Array]:
    """A line's unit axis ``(*batch, 3)``, and its elements' offsets along it from the first."""
    offsets = geometry._host - geometry._host[..., :1, :]
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    axis = np.take_along_axis(offsets, distances.argmax(axis=-2, keepdims=True), axis=-2)
    axis = np.where(axis.any(axis=-1, keepdims=True), axis, [0.0, 0.0, 1.0])
    leading = np.take_along_axis(axis, np.abs(axis).argmax(axis=-1, keepdims=True), axis=-1)
    axis /= np.copysign(np.linalg.norm(axis, axis=-1, keepdims=True), leading)
    along = (offsets * axis).sum(axis=-1, keepdims=True)
    astray = np.linalg.norm(offsets - along * axis, axis=-1, keepdims=True)
    if (astray > _STRAIGHT * distances.max(axis=-2, keepdims=True)).any():
        raise ValueError(
            f"geometry must be a straight line, but an element is {astray.max():.3g} wavelengths "
            "off it; steer and synthesis.least_squares take any geometry"
        )
    return axis[..., 0, :], along[..., 0]


def _along(geometry: Geometry, vectors: Array, dtype: DTypeLike, backend: str | None) -> Array:
    precision = _checks.precision(dtype, np.complex128)
    with _backend.select(backend, geometry, terms=geometry._host.size // 3) as be:
        return _plane_wave(be, geometry._host, be.asarray(vectors), precision)


def _plane_wave(be: Backend, positions: Array, vectors: Array, dtype: DTypeLike) -> Array:
    """Deliver exp(−j 2π r·v) for host positions ``(*batch, N, 3)`` and vectors ``(*batch, 3)``."""
    xp, n = be.xp, positions.shape[-2]
    batch = np.broadcast_shapes(positions.shape[:-2], vectors.shape[:-1])
    be.require((*batch, n), dtype)
    out = (np if be.to_host else xp).empty((math.prod(batch), n), dtype)
    arrays = np.ascontiguousarray(positions.reshape(-1, n, 3).transpose(0, 2, 1))
    # The phase of the centre is found apart, so that its rounding is common to every element.
    centres = 0.5 * (arrays.min(axis=-1, keepdims=True) + arrays.max(axis=-1, keepdims=True))
    offsets, off_centre = be.asarray(arrays - centres), centres.any()
    vectors = -xp.broadcast_to(vectors, (*batch, 3)).reshape(-1, 3)
    owners = be.asarray(rows_of(positions.shape[:-2], batch)) if len(arrays) > 1 else None
    compiled = be.on_gpu or out.size > _PLAIN_PHASES
    in_place = out.dtype == complex and _backend.namespace(out) is xp

    def fill(table: Array, points: Array, rows: slice) -> Array:
        if owners is None:
            _phasors(be, vectors[rows].T[None], points, table[None], compiled)
        else:
            _phasors(be, vectors[rows, :, None], points[owners[rows]], table[:, None], compiled)
        return table

    step = max(1, be.workspace // (_BYTES_PER_PHASE * n))
    for start in range(0, len(out), step):
        rows = slice(start, start + step)
        block = fill(out[rows] if in_place else xp.empty(out[rows].shape, complex), offsets, rows)
        if off_centre:
            block *= fill(xp.empty((len(block), 1), complex), be.asarray(centres), rows)
        if not in_place:
            out[rows] = be.deliver(block)
    return out.reshape(*batch, n)


def _phasors(be: Backend, rows: Array, columns: Array, out: Array, compiled: bool) -> None:
    """Fill ``out (G, I, K)`` with exp(j2π a·b), for a ``(G, 3, I)`` and b ``(G, 3, K)``."""
    if compiled:
        from ._kernels.phasors import fill_phasors

        fill_phasors(be, be.asarray(rows), be.asarray(columns), out)
    else:
        turns = rows.swapaxes(1, 2) @ columns
        phase = math.tau * (turns - np.rint(turns))
        np.cos(phase, out=out.real)
        np.sin(phase, out=out.imag)
