"""The tapers that have no parameter but their length."""

from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, to_numpy
from .._core import bad_value
from ._assemble import Normalize, assemble, check_options
from ._job import Cost, TaperJob

_COST = Cost(launches=20, design_ns=150, weight_ns=2, basis_ns=3)
# The longest rows of Pascal's triangle that each precision can hold.
_LONGEST_BINOMIAL = {"float64": 1030, "float32": 132}


def uniform(
    n: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Equal weights: the greatest directivity at half-wave spacing.

    Parameters
    ----------
    n
        Number of elements.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.uniform([2, 4], normalize="sum")
    array([[0.5 , 0.5 , 0.  , 0.  ],
           [0.25, 0.25, 0.25, 0.25]])
    """
    return _from_half(lambda xp, n, k: xp.ones_like(k), TaperJob(n=n), normalize, dtype, backend)


def triangular(
    n: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """The weights 1, 2, 3, ..., 2, 1. An even count has two equal ones in the middle.

    Parameters
    ----------
    n
        Number of elements.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.triangular(5, normalize="edge")
    array([1., 2., 3., 2., 1.])
    """
    return _from_half(lambda xp, n, k: k + 1.0, TaperJob(n=n), normalize, dtype, backend)


def edge(
    n: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """The weights 1, 0, ..., 0, 1: the narrowest beam, with side lobes as high.

    Parameters
    ----------
    n
        Number of elements.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.edge(5)
    array([1., 0., 0., 0., 1.])
    """
    return _from_half(
        lambda xp, n, k: xp.where(k == 0.0, 1.0, 0.0), TaperJob(n=n), normalize, dtype, backend
    )


def binomial(
    n: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """The weights C(N - 1, k), which have no side lobes up to half-wave spacing.

    |AF| ∝ |cos(ψ/2)|^(N - 1). In rows of over a thousand the outer weights underflow to zero,
    and ``normalize="edge"``, which would overflow, is refused.

    Parameters
    ----------
    n
        Number of elements.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.binomial(5, normalize="edge")
    array([1., 4., 6., 4., 1.])
    """
    check_options(normalize, dtype)
    job, limit = TaperJob(n=n), _LONGEST_BINOMIAL[np.dtype(dtype).name]
    if normalize == "edge" and job.width > limit:
        raise bad_value(
            f"n is {job.width}, and binomial weights with normalize='edge' overflow "
            f"{np.dtype(dtype).name} beyond n={limit}; use normalize='peak'"
        )

    def half(xp: Any, n: Array, k: Array) -> Array:
        if normalize == "edge":
            rows = [_pascal(int(count)) for count in to_numpy(n).ravel()]
            table = [row.take(np.arange(k.shape[-1]), mode="clip") for row in rows]
            return xp.asarray(np.reshape(table, k.shape))
        # C(M, k) / C(M, k + 1), multiplied from the centre outwards so as never to overflow.
        steps = xp.where(2.0 * k + 2.0 < n, (k + 1.0) / xp.maximum(n - 1.0 - k, 1.0), 1.0)
        return xp.cumprod(steps[..., ::-1], axis=-1)[..., ::-1]

    return _from_half(half, job, normalize, dtype, backend)


@cache
def _pascal(n: int) -> Array:
    """C(n - 1, k) from the edge to the centre, found in whole numbers and rounded once."""
    row = accumulate(range(1, (n + 1) // 2), lambda c, k: c * (n - k) // k, initial=1)
    return np.array([float(c) for c in row])


def _from_half(
    half: Callable[[Any, Array, Array], Array],
    job: TaperJob,
    normalize: Normalize,
    dtype: DTypeLike,
    backend: str | None,
) -> Array:
    """Tapers whose weights k places from the edge are ``half(xp, n, k)``."""
    check_options(normalize, dtype)

    def formula(be: Backend, n: Array) -> Array:
        return assemble(be, partial(half, be.xp), n, normalize=normalize, dtype=dtype)

    return job.run(formula, _COST, backend, dtype)
