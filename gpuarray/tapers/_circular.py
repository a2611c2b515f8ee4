"""Taylor's n-bar taper for a round aperture."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, any_true, to_numpy, warn
from .._core import bad_value
from .._core.blocks import row_slices
from .._core.design import ALLOWED_MISS_DB, first, largest
from ..directions import uv
from ..geometry._fit import in_plane
from ..geometry._geometry import Geometry, as_geometry
from ..patterns import power_pattern
from ._assemble import Normalize, check_options, divisor
from ._formulas import acosh_ratio
from ._job import Cost, TaperJob
from ._level import down_db, highest_side_lobe
from ._nbar import moved_zeros
from ._taylor import taylor_zeros

_ON_RIM = 1 + 1e-9  # an element at the radius, but for rounding, is inside
# The largest radius, in wavelengths over √N, that is checked out to the horizon. A sparser array
# is checked as if it were shrunk to this, which still shows a lattice's first grating lobes.
_SPARSEST = 0.75
_SAMPLES_PER_LOBE, _FEWEST_SAMPLES = 12, 24  # along a cut
_CUTS_PER_LOBE, _FEWEST_CUTS = 4, 24  # round the horizon, where the cuts are farthest apart
_BYTES_PER_SAMPLE, _BYTES_PER_DIRECTION = 32, 256  # of a design's power, and of its cuts
_COST = Cost(launches=120, design_ns=50_000, weight_ns=400, basis_ns=2000, weight_bytes=2000)


def circular_taylor(
    geometry: Geometry,
    sll_db: Any,
    nbar: Any = 4,
    *,
    radius: Any = None,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Taylor's taper for a plane of elements that fill a disc evenly.

    It is Σ c_m J0(π μ_m ρ/a), m < `nbar`, with J1(π μ_m) = 0 and ρ measured from the elements'
    centroid. Its pattern is the Airy pattern with the first `nbar` − 1 zeros moved.

    Parameters
    ----------
    geometry
        A plane of any orientation.
    sll_db
        Side-lobe level, of either sign.
    nbar
        The first zero that is left where a uniform disc has it.
    radius
        The aperture's radius a, in wavelengths. Elements outside it get zero, which cuts a disc
        from a larger grid. By default it is that of the even disc with the elements' rms ρ, or
        the farthest element's ρ if that is more.
    normalize, dtype, backend
        See `gpuarray.tapers`. The "edge" is the aperture's value at its rim.

    Returns
    -------
    array, shape (*batch, N)

    Warns
    -----
    UserWarning
        If the side lobes of these elements miss the level by over 1 dB.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.circular_taylor(ga.rectangular_array(32, 32), [-25, -30], radius=8).shape
    (2, 1024)
    """
    from scipy import special

    check_options(normalize, dtype)
    points = in_plane(as_geometry(geometry))
    rho = np.hypot(points[..., 0], points[..., 1])
    filled = np.maximum(np.sqrt(2 * np.mean(rho**2, axis=-1)), rho.max(axis=-1))
    filled = np.where(filled > 0, filled, 1.0)
    radius = filled if radius is None else radius
    job = TaperJob(geometry=geometry, sll_db=sll_db, nbar=nbar, radius=radius)
    shrink = np.minimum(_SPARSEST * math.sqrt(geometry.size) / filled, 1.0)

    def formula(
        be: Backend, level: Array, bar: Array, a: Array, points: Array, rho: Array, shrink: Array
    ) -> Array:
        xp, batch = be.xp, np.broadcast_shapes(level.shape, bar.shape, a.shape, rho.shape[:-1])
        a = to_numpy(a)  # the Bessel functions are the host's
        inside = rho <= _ON_RIM * a[..., None]
        if empty := first(~any_true(inside, -1), a):
            raise bad_value(f"radius must be large enough to hold an element, not {empty[0]:g}")

        roots = special.jn_zeros(1, max(int(largest(bar)), 1))
        mu, fraction = be.asarray(roots / math.pi), np.where(inside, rho, 0.0) / a[..., None]
        joint = mu[bar.astype(np.int64) - 1][..., None]
        moved = taylor_zeros(xp, level[..., None], bar[..., None], mu[:-1], joint)
        samples = moved_zeros(xp, mu[:-1], moved)
        weights = xp.ones((*batch, geometry.size))
        for m, root in enumerate(roots[:-1]):
            basis = special.j0(root * fraction) / special.j0(root)
            weights -= samples[..., m : m + 1] * be.asarray(basis)
        rim = 1.0 - samples.sum(axis=-1, keepdims=True)
        weights = xp.where(be.asarray(inside), weights, 0.0)
        weights = (weights / divisor(xp, weights, normalize, rim)).astype(dtype, copy=False)
        if weights.size:
            width = 2 * largest(inside * rho * shrink[..., None])
            flat = Geometry(points * shrink[..., None, None])
            _check_level(_reached_db(be, flat, weights, width), level, bar)
        return weights

    places = [(each, geometry.batch_shape) for each in (points, rho, shrink)]
    return job.run(formula, _COST, backend, dtype, *places)


def _reached_db(be: Backend, flat: Geometry, weights: Array, width: float) -> Array:
    """How far down the side lobes are, for an aperture in x-y that is `width` wavelengths across.

    Real weights give the same power in opposite directions, so half a turn of cuts will do.
    """
    sine = np.linspace(0, 1, max(math.ceil(_SAMPLES_PER_LOBE * width), _FEWEST_SAMPLES) + 1)
    count = max(4 * math.ceil(_CUTS_PER_LOBE * math.pi * width / 4), _FEWEST_CUTS)
    each = sine.size * (_BYTES_PER_DIRECTION + _BYTES_PER_SAMPLE * weights[..., 0].size)
    xp, lobe = be.xp, 0.0
    for part in row_slices(count, max(1, be.workspace // each)):
        phi = np.arange(count)[part, None] * (math.pi / count)
        cuts = uv(sine * np.cos(phi), sine * np.sin(phi))
        power = power_pattern(flat, weights, cuts, backend=be.name, check_finite=False)
        lobe = xp.maximum(highest_side_lobe(power).max(axis=-1), lobe)
    return down_db(xp, xp.sqrt(lobe), xp.sqrt(power[..., 0, 0]))


def _check_level(reached: Array, level: Array, nbar: Array) -> None:
    """Warn of the design that misses its level by the most."""
    miss = level - reached
    if (worst := largest(miss)) <= ALLOWED_MISS_DB:
        return
    got, asked, used = first(miss == worst, reached, level, nbar)
    needed = math.ceil(2.0 * (float(acosh_ratio(np, asked)) / math.pi) ** 2 + 0.5)
    advice = (
        "the elements must fill the radius evenly, be many enough for the level, and be close "
        "enough to keep grating lobes out of view"
    )
    warn(
        f"the circular Taylor taper with nbar={used:.0f} reaches only {-got:z.1f} dB of the "
        f"sll_db={-asked:g} asked for; "
        + (f"it needs about nbar={needed}, and {advice}" if needed > used else advice),
        size=worst,
    )
