"""The tapers that have no parameter but their length."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array
from .._design import design, largest
from ._assemble import Normalize, assemble, check_options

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
    with design(backend, per_element=1, n=n) as (be, (count,)):

        def half(n: Array, k: Array) -> Array:
            return be.xp.ones_like(k)

        return be.deliver(assemble(be, half, count, normalize=normalize, dtype=dtype))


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
    with design(backend, per_element=1, n=n) as (be, (count,)):

        def half(n: Array, k: Array) -> Array:
            return k + 1.0

        return be.deliver(assemble(be, half, count, normalize=normalize, dtype=dtype))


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
    with design(backend, per_element=1, n=n) as (be, (count,)):

        def half(n: Array, k: Array) -> Array:
            return be.xp.where(k == 0.0, 1.0, 0.0)

        return be.deliver(assemble(be, half, count, normalize=normalize, dtype=dtype))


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
    with design(backend, per_element=1, n=n) as (be, (count,)):
        xp = be.xp
        check_options(normalize, dtype)
        limit = _LONGEST_BINOMIAL[np.dtype(dtype).name]
        if normalize == "edge" and largest(count) > limit:
            raise ValueError(
                f"n is {largest(count):.0f}, and binomial weights with normalize='edge' overflow "
                f"{np.dtype(dtype).name} beyond n={limit}; use normalize='peak'"
            )

        def half(n: Array, k: Array) -> Array:
            # C(M, k) / C(M, k + 1), multiplied from the centre outwards so as never to overflow.
            steps = xp.where(2.0 * k + 2.0 < n, (k + 1.0) / xp.maximum(n - 1.0 - k, 1.0), 1.0)
            weights = xp.cumprod(steps[..., ::-1], axis=-1)[..., ::-1]
            return xp.rint(weights / weights[..., :1]) if normalize == "edge" else weights

        return be.deliver(assemble(be, half, count, normalize=normalize, dtype=dtype))
