"""Bayliss's difference taper for a line."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array
from .._core import bad_value
from ._assemble import Normalize
from ._formulas import parity
from ._job import Cost, TaperJob
from ._nbar import LineSource, moved_zeros, sample

# Bayliss's fits of A and of the first four zeros, in rising powers of the (negative) level in dB,
# as D. F. Crouse's BaylissLinearTapering.m (U.S. Naval Research Laboratory, public domain) quotes
# them from the paper of 1968.
_FITS = (
    (0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002),
    (0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001),
    (2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001),
    (3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0),
    (4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0),
)
_DEEPEST_DB = 80.0  # the fit of A soon turns back


def bayliss(
    n: Any,
    sll_db: Any,
    nbar: Any = 5,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Bayliss's taper, for a monopulse difference beam with low side lobes.

    The weights are odd, with the negative half first, so the pattern has a null at broadside.
    Its next `nbar` - 1 zeros are Bayliss's, stretched so that zero `nbar` falls on
    u = `nbar` + ½. His zeros are fits, good from about 15 to 45 dB.

    Parameters
    ----------
    n
        Number of elements, at least 2.
    sll_db
        Side-lobe level against the twin peaks, of either sign.
    nbar
        The first zero that is not moved.
    normalize, dtype, backend
        See `gpuarray.tapers`. The weights sum to zero, so "sum" makes Σ|w| = 1.

    Warns
    -----
    UserWarning
        If the array misses the level by more than 0.5 dB. It names an `nbar` that would do.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.bayliss(32, -25)[14:18].round(2)
    array([-0.31, -0.11,  0.11,  0.31])
    """
    job = TaperJob(n=n, sll_db=sll_db, nbar=nbar)
    if (job.values["n"] < 2).any():
        raise bad_value("n is 1, but a difference beam needs at least 2 elements")
    if job.deepest_db > _DEEPEST_DB:
        raise bad_value(
            f"sll_db is {-job.deepest_db:g}, beyond Bayliss's fits; use {-_DEEPEST_DB:g} or above"
        )
    return sample(_BAYLISS, job, normalize, dtype, backend)


def _coefficients(xp: Any, level_db: Array, nbar: Array, m: Array) -> Array:
    a, *first = (_polynomial(fit, -level_db) for fit in _FITS)

    def zero(i: Array) -> Array:
        place = xp.hypot(a, i)
        for number, fitted in enumerate(first, start=1):
            place = xp.where(i == float(number), fitted, place)
        return place

    natural = m + 0.5
    moved = xp.where(m < nbar, (nbar + 0.5) * zero(m) / zero(nbar), natural)
    moved[..., 0] = math.inf  # the null at broadside takes the place of the first
    return parity(xp, m) * natural * natural * moved_zeros(xp, natural, moved)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    value: Array = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


_BAYLISS = LineSource(
    "Bayliss",
    odd=True,
    coefficients=_coefficients,
    cost=Cost(launches=370, design_ns=3000, weight_ns=2, basis_ns=300),
)
