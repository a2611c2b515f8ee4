"""Taylor's n-bar taper for a round aperture."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, any_true, warn
from .._design import first, largest, rows_of
from ..geometry import Geometry, _as_geometry
from ._assemble import Normalize, check_options, normalized
from ._formulas import acosh_ratio
from ._job import Cost, Job
from ._nbar import ALLOWED_MISS_DB, highest_lobe_within, moved_zeros, side_lobe_db
from ._taylor import taylor_zeros

_FLAT = 0.1  # the largest height off the plane, over the radius
_CUTS_DEG = (0.0, 22.5, 45.0, 90.0)
_SAMPLES_PER_LOBE = 8
_BYTES_PER_VALUE = 64
_COST = Cost(launches=250, design_ns=2000, weight_ns=50, basis_ns=6000, weight_bytes=96)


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
        If the near side lobes of these elements, in four cuts, miss the level by over 0.5 dB.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.circular_taylor(ga.rectangular_array(32, 32), [-25, -30], radius=8).shape
    (2, 1024)
    """
    from scipy import special

    check_options(normalize, dtype)
    points = _in_plane(_as_geometry(geometry))
    rho = np.hypot(points[..., 0], points[..., 1])
    if radius is None:
        radius = np.maximum(np.sqrt(2 * np.mean(rho**2, axis=-1)), rho.max(axis=-1))
        radius = np.where(radius > 0, radius, 1.0)
    job = Job(geometry=geometry, sll_db=sll_db, nbar=nbar, radius=radius)

    def formula(
        be: Backend, level: Array, bar: Array, a: Array, points: Array, rho: Array
    ) -> Array:
        xp, batch = be.xp, np.broadcast_shapes(level.shape, bar.shape, a.shape, rho.shape[:-1])
        fraction = rho / a[..., None]
        inside = fraction <= 1.0 + 1e-12
        if empty := first(~any_true(inside, -1), a):
            raise ValueError(f"radius must be large enough to hold an element, not {empty[0]:g}")

        roots = special.jn_zeros(1, max(int(largest(bar)), 1))
        mu, at_rim = be.asarray(roots / math.pi), special.j0(roots)
        joint = mu[bar.astype(np.int64) - 1][..., None]
        moved = taylor_zeros(xp, level[..., None], bar[..., None], mu[:-1], joint)
        samples = moved_zeros(xp, mu[:-1], moved)
        weights = xp.ones((*batch, geometry.size))
        for m in range(len(roots) - 1):
            weights -= samples[..., m : m + 1] * (
                _j0(xp, roots[m] * xp.minimum(fraction, 1.0)) / at_rim[m]
            )
        rim = 1.0 - samples.sum(axis=-1, keepdims=True)
        weights = normalized(xp, xp.where(inside, weights, 0.0), normalize, rim)
        if weights.size:
            _check_level(be, points / a[..., None, None], weights, level, bar)
        return weights.astype(dtype, copy=False)

    places = [(each, geometry.batch_shape) for each in (points, rho)]
    return job.run(formula, _COST, backend, dtype, *places)


def _j0(xp: Any, x: Array) -> Array:
    """The Bessel function J0, as the mean of cos(x sin t) over a quarter turn."""
    # The midpoint rule is exact but for J_(4 count)(x), which this count makes negligible.
    reach = largest(x)
    count = math.ceil((reach + 12.0 * reach ** (1 / 3)) / 4.0) + 2
    return (
        sum(xp.cos(x * math.sin(0.5 * math.pi * (i + 0.5) / count)) for i in range(count)) / count
    )


def _in_plane(geometry: Geometry) -> Array:
    """Coordinates ``(*batch, N, 2)`` in the elements' own plane, from their centroid."""
    offsets = geometry._host - geometry._host.mean(axis=-2, keepdims=True)
    normal = np.linalg.eigh(offsets.swapaxes(-1, -2) @ offsets).eigenvectors[..., 0]
    heights = np.abs(offsets @ normal[..., None]).max(axis=(-2, -1))
    if (heights > _FLAT * np.linalg.norm(offsets, axis=-1).max(axis=-1)).any():
        raise ValueError(
            f"geometry must be a plane, but an element is {heights.max():.3g} wavelengths off it"
        )
    # Start from a coordinate axis, so that the cuts of a grid are its principal ones.
    across = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=-1)])
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    return offsets @ np.stack([across, np.cross(normal, across)], axis=-1)


def _check_level(be: Backend, points: Array, weights: Array, level: Array, nbar: Array) -> None:
    """Warn if elements at `points`, in radii, miss the level. Patterns are in u = 2a sin θ."""
    xp, (*batch, n) = be.xp, weights.shape
    # A grid repeats its beam at about u = √N.
    reach = min(highest_lobe_within(largest(level), largest(nbar)), 0.5 * math.sqrt(n))
    u = xp.arange(math.ceil(reach * _SAMPLES_PER_LOBE) + 1, dtype=float) / _SAMPLES_PER_LOBE
    cuts = np.radians(_CUTS_DEG)
    along = points.reshape(-1, n, 2) @ be.asarray(math.pi * np.stack([np.cos(cuts), np.sin(cuts)]))
    owners = be.asarray(rows_of(points.shape[:-2], tuple(batch)).argsort(kind="stable"))
    table = weights.reshape(-1, n)[owners].reshape(len(along), -1, n)
    reached = xp.empty(table.shape[:2])
    step = max(1, be.workspace // (_BYTES_PER_VALUE * u.size * (n + table.shape[1])))
    for start in range(0, len(along), step):
        rows = slice(start, start + step)
        levels = []
        for cut in range(len(cuts)):
            phase = along[rows, :, cut, None] * u
            field = xp.hypot(table[rows] @ xp.cos(phase), table[rows] @ xp.sin(phase))
            levels.append(side_lobe_db(xp, field))
        reached[rows] = xp.stack(levels).min(axis=0)
    wanted, bar = (xp.broadcast_to(x, batch).ravel()[owners] for x in (level, nbar))
    if short := first(wanted - reached.ravel() > ALLOWED_MISS_DB, reached.ravel(), wanted, bar):
        got, asked, used = short
        needed = math.ceil(2.0 * (float(acosh_ratio(np, asked)) / math.pi) ** 2 + 0.5)
        advice = "the elements must fill the radius evenly, and be many enough for the level"
        warn(
            f"the circular Taylor taper with nbar={used:.0f} reaches only {-got:.1f} dB of the "
            f"sll_db={-asked:g} asked for; "
            + (f"it needs about nbar={needed}, and {advice}" if needed > used else advice)
        )
