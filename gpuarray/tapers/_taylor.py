"""Taylor's n-bar taper for a line."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array
from ._assemble import Normalize
from ._formulas import acosh_ratio, parity
from ._job import Cost, TaperJob
from ._nbar import LineSource, moved_zeros, sample


def taylor(
    n: Any,
    sll_db: Any,
    nbar: Any = 4,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Taylor's taper: `nbar` - 1 side lobes near one level, and the rest falling away.

    The pattern of the continuous aperture has its first `nbar` - 1 zeros at
    u = s √(A² + (i - ½)²), with A = acosh(R)/π and s such that zero `nbar` falls on u = `nbar`.
    The aperture, N spacings long, is sampled at the elements.

    Parameters
    ----------
    n
        Number of elements.
    sll_db
        Side-lobe level, of either sign.
    nbar
        The first zero that is left where a uniform aperture has it.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Warns
    -----
    UserWarning
        If the array misses the level by more than 0.5 dB. It names an `nbar` that would do.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.taylor(32, -30)[:2].round(3)
    array([0.246, 0.264])
    """
    return sample(_TAYLOR, TaperJob(n=n, sll_db=sll_db, nbar=nbar), normalize, dtype, backend)


def taylor_zeros(xp: Any, level_db: Array, nbar: Array, natural: Array, joint: Array) -> Array:
    """Move the `natural` zeros before number `nbar`, which is at `joint`, to Taylor's places."""
    i = xp.arange(1, natural.size + 1, dtype=float)
    a = acosh_ratio(xp, level_db) / math.pi
    return xp.where(i < nbar, joint * xp.hypot(a, i - 0.5) / xp.hypot(a, nbar - 0.5), natural)


def _coefficients(xp: Any, level_db: Array, nbar: Array, m: Array) -> Array:
    natural = m[1:]
    samples = moved_zeros(xp, natural, taylor_zeros(xp, level_db, nbar, natural, nbar))
    return xp.concatenate([xp.ones_like(level_db), -parity(xp, natural) * samples], axis=-1)


_TAYLOR = LineSource(
    "Taylor",
    odd=False,
    coefficients=_coefficients,
    cost=Cost(launches=200, design_ns=1700, weight_ns=2, basis_ns=200),
)
