"""Dolph's taper: the narrowest beam for a given side-lobe level."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend
from .._core.design import largest
from .._kernels.dolph import dolph_weights
from ._assemble import Normalize, assemble, check_options
from ._formulas import acosh_ratio
from ._job import Cost, TaperJob
from ._level import check_rounding, safe_level_db

_COST = Cost(launches=2, design_ns=400, weight_ns=1, basis_ns=60, weight_bytes=9)


def chebyshev(
    n: Any,
    sll_db: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Dolph-Chebyshev weights, whose side lobes are all at one level.

    With M = N - 1 and R the ratio of peak to side lobe, AF ∝ T_M(z0 cos(ψ/2)), where
    z0 = cosh(acosh(R) / M). The end weights are the largest in long arrays with high side lobes.

    Parameters
    ----------
    n
        Number of elements.
    sll_db
        Side-lobe level, of either sign.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Returns
    -------
    array, shape (*batch, N)
        Positive, exactly symmetric weights.

    Warns
    -----
    UserWarning
        If rounding to `dtype` raises the side lobes by over 1 dB.

    Notes
    -----
    With t = 1 - 1/z0², the weight k places from the end, over the end weight, is

        M Σ C(k - 1, j - 1) C(M - k - 1, j - 1) t^j / j,  j = 1 .. k.

    Nothing cancels, so the smallest weights are as accurate as the largest, and the number of
    terms that matter depends on the level alone: 21 at 60 dB.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.chebyshev(5, [-20, -30], normalize="edge").round(3)
    array([[1.   , 1.609, 1.932, 1.609, 1.   ],
           [1.   , 2.412, 3.14 , 2.412, 1.   ]])
    """
    check_options(normalize, dtype)
    job = TaperJob(n=n, sll_db=sll_db)

    def formula(be: Backend, n: Array, level: Array) -> Array:
        if be.on_gpu:
            weights = dolph_weights(be, n, level, normalize, dtype, in_db=True)
        else:
            weights = dolph(be, be.asarray(n, float), acosh_ratio(np, level), normalize, dtype)
        if job.deepest_db > safe_level_db(dtype):
            check_rounding(be, "Chebyshev", weights, n, level)
        return weights

    return job.run(formula, _COST, backend, dtype, upload=False)


def dolph(be: Backend, n: Array, growth: Array, normalize: Normalize, dtype: DTypeLike) -> Array:
    """The weights of T_M(z0 cos(ψ/2)), where `growth` is M acosh(z0)."""
    if be.on_gpu:
        return dolph_weights(be, n, growth, normalize, dtype, in_db=False)
    terms = min(_terms_that_matter(largest(growth)), max(int(largest(n)) // 2, 1))
    j = np.arange(terms, dtype=float)
    divisors = np.maximum(j * (j + 1.0), 1.0)

    def half(n: Array, k: Array, growth: Array) -> Array:
        # Term j + 1 is (4/M) x^(j+1) / (j! (j+1)!) times the product over i = 1 .. j of
        # 4 (k - i)(M - k - i) / M², with x = t M² / 4. Split so, neither factor overflows.
        m, i = np.maximum(n - 1.0, 1.0), j[:, None]
        x = np.square(0.5 * m * np.tanh(growth / m))
        steps = k * (m - k) - i * (m - i)  # exactly zero at i = k, which ends the series
        steps *= np.square(2.0 / m)
        steps[:, :1] = np.where(k == 0.0, 0.0, 4.0 / m)
        weights = np.cumprod(x / divisors, axis=2) @ np.cumprod(steps, axis=1)
        np.copyto(weights, 1.0, where=k == 0.0)
        return weights

    return assemble(be, half, n, growth, normalize=normalize, dtype=dtype, depth=terms)


def _terms_that_matter(growth: float) -> int:
    """Count the terms of the slowest series, Σ (growth/2)^(2j) / (j! (j+1)!), to rounding."""
    count, term, total = 1, 1.0, 1.0
    while term > 2.0**-54 * total:
        term *= 0.25 * growth**2 / (count * (count + 1))
        total += term
        count += 1
    return count
