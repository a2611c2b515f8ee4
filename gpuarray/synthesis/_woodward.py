"""A shaped beam from a line, by sampling it."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, select, take_along_last, warn
from .._core import bad_value, broadcast, checks, split
from .._core.design import check_not_zero, first, largest
from ..geometry._fit import straight_line
from ..geometry._geometry import Geometry, as_geometry
from ..theory._common import angle_deg
from ._shared import BYTES_PER_WEIGHT, LOST_FIELD, NOISE_FIELD, per_direction

_MINOR = 0.1  # a field under this much of the highest one wanted is no beam


def woodward_lawson(
    geometry: Geometry, theta_deg: Any, field: Any, *, backend: str | None = None
) -> Array:
    """The weights of an equally spaced line whose array factor passes through N samples of `field`.

    Each sample, at cos θ = (m − (N − 1)/2) / Nd, gets a uniform beam of its own, which has nulls at
    all the others. Samples outside real space are zero. Beyond half-wave spacing they cover only
    |cos θ| < 1/2d, and the pattern repeats.

    Parameters
    ----------
    geometry
        An equally spaced line.
    theta_deg
        ``(T,)``, ascending from 0 to 180 at most: angles from the line's axis, whose sense is that
        of `gpuarray.end_fire`.
    field
        ``(*batch, T)``: the array factor wanted (not its power), with phase referred to the line's
        centre. It is linear between the angles, and zero outside them.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Raises
    ------
    ValueError
        If `field` is zero at every sample.

    Warns
    -----
    UserWarning
        If a beam of `field` falls between the samples, and comes out over 6 dB too low.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.synthesis.woodward_lawson(ga.linear_array(5), [60, 120], [1, 1]).real.round(3)
    array([-0.124,  0.324,  0.6  ,  0.324, -0.124])
    """
    geometry = as_geometry(geometry)
    table = checks.real("theta_deg", theta_deg, host=True)
    if table.ndim != 1 or table.size < 2:
        raise bad_value(f"theta_deg must be a list of two or more angles, not shape {table.shape}")
    checks.require("theta_deg", table, (table >= 0) & (table <= 180), "from 0 to 180")
    checks.require("theta_deg", table, np.diff(table, prepend=-1) > 0, "ascending")
    field = per_direction("field", field, table.shape)
    n, (spacing, places) = geometry.size, _equal_spacing(geometry)
    batch = broadcast(geometry=geometry.batch_shape, field=field.shape[:-1])

    m = np.arange(n) - (n - 1) / 2
    theta = angle_deg(np, m / (n * spacing))
    inside = abs(theta - np.clip(theta, table[0], table[-1])) < 1e-9  # false outside real space
    place = np.interp(np.where(inside, theta, 0), table, np.arange(table.size))
    below = np.minimum(place.astype(np.int64), table.size - 2)
    # These two factors move the FFT's origins to the middle sample and the middle element.
    before = inside * np.exp(1j * np.pi * ((n - 1) * np.arange(n) % (2 * n)) / n)
    after = np.exp(1j * np.pi * ((n - 1) * m % (2 * n)) / n) / n
    lower, upper = before * (below + 1 - place), before * (place - below)

    nearest = np.rint(2 * n * (spacing * np.cos(np.radians(table)) % 1)).astype(np.int64) % (2 * n)

    def block(
        field: Array, below: Array, lower: Array, upper: Array, places: Array, nearest: Array
    ) -> tuple[Array, Array]:
        def pick(rows: Array, index: Array) -> Array:
            return take_along_last(rows, be.asarray(index))

        wanted = be.asarray(field, complex)
        samples = pick(wanted, below) * be.asarray(lower)
        samples += pick(wanted, below + 1) * be.asarray(upper)
        weights = be.fft(samples) * be.asarray(after)
        return pick(weights, places), _check_sampled(be, weights, wanted, table, nearest)

    size = math.prod(batch) * n
    with select(
        backend,
        *(geometry, theta_deg, field),
        terms=100 * size + 20 * field.size,
        launches=55,
        copied=16 * (field.size + size) + 56 * below.size,
        serial=True,
    ) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        rows = field, below, lower, upper, places, nearest
        each = (BYTES_PER_WEIGHT + 96) * n + 96 * table.size  # with the check's samples
        weights, is_zero = split(be, block, batch, *rows, row_bytes=each, may_repeat=True)
    check_not_zero(is_zero, "field is zero at every angle")
    return weights


def _check_sampled(
    be: Backend, weights: Array, wanted: Array, table: Array, nearest: Array
) -> Array:
    """Speak up if the pattern lacks a beam of `wanted`, and say which designs want no field.

    The pattern is read at half the spacing of the samples, and is compared at its highest within
    one spacing of each angle. `nearest` is the reading that is nearest to each angle.
    """
    xp, count = be.xp, 2 * weights.shape[-1]
    pattern, size = xp.abs(be.ifft(weights, count, norm="forward")), xp.abs(wanted)
    near = (np.arange(count) + np.arange(-2, 3)[:, None]) % count
    highest = pattern.take(be.asarray(near), axis=-1).max(axis=-2)
    peak = size.max(axis=-1, keepdims=True)
    if any_true(pattern.max(axis=-1, keepdims=True) < NOISE_FIELD * peak):
        hint = "; theta_deg looks like radians" if table[-1] <= math.tau else ""
        raise bad_value(
            f"field is zero at each of the {count // 2} angles at which this line samples it, so "
            f"the weights would be all zero{hint}. Widen the beam, or use least_squares. N "
            "elements d wavelengths apart have samples 1/Nd apart in cos θ, up to ±1/2d"
        )
    reached = xp.maximum(take_along_last(highest, be.asarray(nearest)), NOISE_FIELD * peak)
    shortfall = xp.where(size > _MINOR * peak, size, 0.0) / xp.where(peak > 0.0, reached, 1.0)
    if (worst := largest(shortfall)) * LOST_FIELD > 1 + 1e-9:
        (theta,) = first(shortfall == worst, table)
        warn(
            f"near theta_deg={theta:g} the pattern is {20 * math.log10(worst):.1f} dB under field, "
            "whose beam there falls between this line's samples; widen it, or use least_squares",
            size=worst,
        )
    return xp.broadcast_to(peak[..., 0] == 0.0, weights.shape[:-1]).copy()


def _equal_spacing(geometry: Geometry) -> tuple[Array, Array]:
    """A line's spacing ``(*batch, 1)``, and each element's place along it ``(*batch, N)``."""
    _, offsets = straight_line(geometry)
    n, offsets = geometry.size, offsets - offsets.min(axis=-1, keepdims=True)
    length = offsets.max(axis=-1, keepdims=True)
    spacing = np.where(length > 0, length, 1.0) / max(n - 1, 1)
    miss = np.abs(np.sort(offsets) / spacing - np.arange(n)).max(initial=0)
    if miss > 1e-6:
        raise bad_value(
            f"geometry must be equally spaced, but an element is {miss:.2g} spacings out of place; "
            "least_squares takes any geometry"
        )
    return spacing, np.rint(offsets / spacing).astype(np.int64)
