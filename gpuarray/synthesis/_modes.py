"""The greatest directivity from the modes of G, the matrix for which wᴴGw is the mean power.

A component of the field in a direction is bᴴw, where the *beam* b is the conjugate of the elements'
own fields there. The optimum is (G + μI)⁻¹b. The total power has two beams, the columns of B. But
its optimum has some polarisation v, and so is that of the one component whose beam is Bv.

Beams are scaled to a greatest ‖Bv‖² of N, as steering weights are. They are given by their `parts`
along the modes, whose eigenvalues are the `gains`, with a largest of 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, any_true
from .._core import Shape
from .._numerics import find_edge
from ._shared import DOUBTFUL_SHARE, WEAK_GAIN, power

_TIE = 1e-10  # two eigenvalues that differ by less are equal but for the errors in G
_BESIDE = 1e-6  # in log μ, from a jump of the polarisation; the directivity's error is its square


def optimum(
    xp: Any, gains: Array, parts: Array, bound: Array | None, noise: float
) -> tuple[Array, bool]:
    """The parts of the weights, with bᴴw = N; and whether any rely on gains near the `noise`."""
    size, strengths = gains.shape[-1], power(parts)

    def meets(loading: Array) -> Array:
        loaded = gains + loading[..., None]
        shares = strengths / loaded
        return size * (shares / loaded).sum(axis=-1) <= bound * xp.square(shares.sum(axis=-1))

    if bound is not None:
        gains = gains + _least_loading(xp, meets, bound, strengths.shape[:-1], 1e-11)[..., None]
    shares = strengths / gains
    field = shares.sum(axis=-1, keepdims=True)
    doubtful = (shares * (gains < WEAK_GAIN * noise)).sum(axis=-1, keepdims=True)
    return parts * (size / (gains * field)), any_true(doubtful > DOUBTFUL_SHARE * field)


def best_beam(xp: Any, gains: Array, parts: Array, bound: Array | None) -> Array:
    """The parts of Bv, from those of B, ``(designs, 2, N)``.

    v is the top eigenvector of Bᴴ(G + μI)⁻¹B, for the least μ that meets the bound on sensitivity.
    """
    products = parts.conj()[:, :, None] * parts[:, None]

    def at(loading: Array) -> tuple[Array, Array]:
        """The best v for this μ, and the sensitivity of its weights."""
        inverse = (1.0 / (gains + loading[:, None]))[:, None, None]
        shares = products * inverse
        value, v = top_eigenpair(xp, shares.sum(axis=-1))
        squares = v.conj()[:, :, None] * (shares * inverse).sum(axis=-1) * v[:, None]
        return v, gains.size * squares.reshape(-1, 4).sum(axis=-1).real / (value * value)

    if bound is None:
        _, v = top_eigenpair(xp, (products / gains).sum(axis=-1))
    else:
        loading = _least_loading(xp, lambda x: at(x)[1] <= bound, bound, bound.shape, _BESIDE)
        # Where the eigenvalues cross, v and the sensitivity jump, and a mixture meets the bound.
        (safe, least), (bold, most) = at(loading * (1 + _BESIDE)), at(loading * (1 - _BESIDE))
        share = xp.clip((bound - least) / xp.maximum(most - least, _TIE), 0.0, 1.0)[:, None]
        turn = xp.angle((bold.conj() * safe).sum(axis=-1, keepdims=True) + _BESIDE)
        v = _unit(xp, xp.sqrt(1.0 - share) * safe + xp.sqrt(share) * xp.exp(1j * turn) * bold)
    return v[:, :1] * parts[:, 0] + v[:, 1:] * parts[:, 1]


def top_eigenpair(xp: Any, matrices: Array) -> tuple[Array, Array]:
    """Of Hermitian ``(designs, 2, 2)``. The larger entry is positive, and a tie gives (1, 0)."""
    first, second, across = matrices[:, 0, 0].real, matrices[:, 1, 1].real, matrices[:, 0, 1]
    mean, excess = (first + second) / 2, (first - second) / 2
    radius = xp.hypot(excess, abs(across))
    larger = radius + abs(excess)
    ratio = across * (1.0 / xp.where(radius > _TIE * mean, larger, np.inf))
    is_first = excess >= -_TIE * mean
    v = xp.stack([xp.where(is_first, 1.0, ratio), xp.where(is_first, ratio.conj(), 1.0)], axis=-1)
    return mean + radius, _unit(xp, v)


def _unit(xp: Any, pairs: Array) -> Array:
    return pairs / xp.hypot(abs(pairs[:, :1]), abs(pairs[:, 1:]))


def _least_loading(
    xp: Any, meets: Callable[[Array], Array], bound: Array, designs: Shape, tolerance: float
) -> Array:
    """The least μ that `meets` the bound. Sensitivity falls to 1 as μ grows."""

    def holds(log_loading: Array) -> Array:
        return meets(xp.exp(log_loading)) & (bound > 1.0)

    batch = np.broadcast_shapes(designs, bound.shape)
    # Beside gains from 1e-16 to 1, these two ends are as good as infinity and zero.
    ends = xp.full(batch, 40.0), xp.full(batch, -80.0)
    return xp.exp(find_edge(holds, *ends, tolerance=tolerance))
