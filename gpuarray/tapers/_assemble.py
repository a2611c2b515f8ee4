"""From the formula for half of a line's taper to a whole batch of them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, take_along_last, to_numpy
from .._core import checks, tuning
from .._core.blocks import row_slices

Normalize = Literal["peak", "edge", "sum", "power"]

_BYTES_PER_VALUE = 128  # a block and the temporaries that a formula makes of it


def check_options(normalize: str, dtype: DTypeLike) -> None:
    """Refuse a normalisation or a precision that no taper has."""
    checks.choice("normalize", normalize, get_args(Normalize))
    checks.precision(dtype, np.float64)


def divisor(xp: Any, weights: Array, normalize: Normalize, edge: Array, copies: Any = 1.0) -> Array:
    """What normalises rows of real weights, in which each weight stands `copies` times."""
    if normalize == "edge":
        return xp.abs(edge)
    if normalize == "sum":
        return (weights * copies).sum(axis=-1, keepdims=True)
    peak = xp.abs(weights).max(axis=-1, keepdims=True)
    if normalize == "peak":
        return peak
    # Divided by the peak first, the squares cannot overflow.
    return peak * xp.sqrt((xp.square(weights / peak) * copies).sum(axis=-1, keepdims=True))


class DesignTable:
    """A batch as a table whose rows each hold the designs of one size.

    Most tapers are ``coefficients(parameters) @ basis(n)``, so a row is one matrix product.
    """

    def __init__(self, be: Backend, n: Array, parameters: Sequence[Array]) -> None:
        self.batch = np.broadcast_shapes(n.shape, *(p.shape for p in parameters))
        counts = (1,) * (len(self.batch) - n.ndim) + n.shape
        self._axes = sorted(range(len(counts)), key=lambda axis: counts[axis] == 1)
        self._be = be
        self.shape = (n.size, math.prod(self.batch) // max(n.size, 1))
        self.n = n.reshape(-1, 1, 1)
        self.parameters = [
            be.xp.broadcast_to(p, self.batch).transpose(self._axes).reshape(*self.shape, 1)
            for p in parameters
        ]

    def blocks(self, width: int, depth: int) -> Iterator[tuple[slice, slice]]:
        """Cut the table into blocks, for results of `width` values from `depth` basis functions."""
        be, (sizes, designs) = self._be, self.shape
        if not designs:
            return
        values = be.workspace // _BYTES_PER_VALUE if be.on_gpu else tuning.CORE_CACHE_BYTES // 8
        across = max(values // max(width, depth), depth)
        down = max(values // (max(width, depth) * (designs + depth)), 1)
        yield from itertools.product(row_slices(sizes, down), row_slices(designs, across))

    def zeros(self, width: int, dtype: DTypeLike) -> Array:
        """A table of results, laid out so that `to_batch` seldom has to copy it."""
        varying = [axis for axis in self._axes if self.batch[axis] != 1]
        if varying == sorted(varying):
            return self._be.xp.zeros((*self.shape, width), dtype)
        return self._be.xp.zeros((*self.shape[::-1], width), dtype).swapaxes(0, 1)

    def to_batch(self, table: Array) -> Array:
        """Give results of shape ``(*self.shape, N)`` the shape ``(*batch, N)``."""
        table = table.reshape(*(self.batch[axis] for axis in self._axes), table.shape[-1])
        axes = [self._axes.index(axis) for axis in range(len(self.batch))]
        return self._be.xp.ascontiguousarray(table.transpose(*axes, len(axes)))


@np.errstate(over="ignore")  # a taper that can overflow calls `require_finite`
def assemble(
    be: Backend,
    half: Callable[..., Array],
    n: Array,
    *parameters: Array,
    normalize: Normalize,
    dtype: DTypeLike,
    depth: int = 1,
    odd: bool = False,
) -> Array:
    """Evaluate, scale, mirror and pad a batch of symmetric (or `odd`) tapers.

    ``half(n, k, *parameters)`` gives the weights of elements k, counted from the edge, for n of
    shape (G, 1, 1), k (G, 1, H) and parameters (G, B, 1). Short rows of k repeat their centre.
    """
    xp, designs = be.xp, DesignTable(be, n, parameters)
    sizes = to_numpy(n).ravel()
    width = int(sizes.max(initial=0))
    be.require((*designs.batch, width), dtype)
    table = designs.zeros(width, dtype)
    for block in designs.blocks((width + 1) // 2, depth):
        count, longest = designs.n[block[0]], int(sizes[block[0]].max())
        middle = (longest + 1) // 2
        index = xp.arange(middle, dtype=float)
        k = xp.minimum(index, xp.floor(0.5 * (count - 1.0)))
        # The basis functions of a long line are made a part at a time. Other tapers need it whole.
        most = max(be.workspace // (_BYTES_PER_VALUE * depth), tuning.FEWEST_BASIS_COLUMNS)
        parts = [
            half(count, k[..., part], *(p[block] for p in designs.parameters))
            for part in row_slices(middle, most if depth > 1 else middle)
        ]
        weights = parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=-1)
        copies = xp.clip(count - 2.0 * index, 0.0, 2.0)
        summed = xp.abs(weights) if odd and normalize == "sum" else weights  # odd ones sum to zero
        scale = divisor(xp, summed, normalize, weights[..., :1], copies)
        out = table[block][..., :longest]
        if sizes[block[0]].min() == longest:
            xp.divide(weights, scale, out=out[..., :middle])
            mirrored = weights[..., : longest - middle][..., ::-1]
            xp.divide(mirrored, -scale if odd else scale, out=out[..., middle:])
        else:
            out[...] = _unfold(xp, weights / scale, count, longest, odd)
    return designs.to_batch(table)


def _unfold(xp: Any, half: Array, n: Array, width: int, odd: bool) -> Array:
    """Mirror each row about its own centre, and fill the rest with zeros."""
    k = xp.arange(width, dtype=float)
    mirror = n - 1.0 - k
    source = xp.maximum(xp.minimum(k, mirror), 0.0).astype(np.int64)
    whole = take_along_last(half, source)
    if odd:
        whole = xp.where(mirror < k, -whole, whole)
    return xp.where(mirror < 0.0, 0.0, whole)
