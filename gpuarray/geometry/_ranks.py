"""Recognising a plane's elements as rows and columns, give or take small errors."""

from typing import NamedTuple

import numpy as np

from .._backend import Array

# In wavelengths: the gap that sets two ranks apart, and how far an element may be from its own.
_EXACT = 1e-12, 1e-11
_ROUGH = 0.1, 0.25
_SPARSEST = 16  # sites for each element


class Ranks(NamedTuple):
    """One coordinate of the elements of G arrays: ``lines[:, place] + offset``."""

    lines: Array
    """``(G, n)``, which need not be evenly spaced."""
    place: Array
    """``(N,)``."""
    offset: Array
    """``(G, N)``."""

    @property
    def is_exact(self) -> bool:
        """Whether the offsets are no more than the rounding of the coordinates."""
        return bool(np.abs(self.offset).max() <= 4e-15 * np.abs(self.lines).max())


def find_ranks(positions: Array, tolerance: float | None = None) -> tuple[Ranks, Ranks] | None:
    """The ranks in x and in y that arrays ``(G, N, 3)`` share, if there are few enough to help.

    With a `tolerance`, no offset is larger than that.
    """
    size = positions.shape[1]
    for gap, furthest in (_EXACT, _ROUGH) if tolerance is None else [(2 * tolerance, tolerance)]:
        x, y = (_ranks(positions[:1, :, axis], positions[0, :, axis], gap) for axis in (0, 1))
        sites = x.lines.size * y.lines.size
        if sites <= _SPARSEST * size and np.bincount(x.place * y.lines.size + y.place).max() == 1:
            if len(positions) > 1:
                x, y = (_ranks(positions[..., axis], positions[0, :, axis], gap) for axis in (0, 1))
            if max(np.abs(x.offset).max(), np.abs(y.offset).max()) <= furthest:
                return x, y
    return None


def _ranks(coordinates: Array, model: Array, gap: float) -> Ranks:
    order = np.argsort(model)
    in_order, is_new = model[order], np.ones(len(order), bool)
    is_new[1:] = in_order[1:] - in_order[:-1] > gap
    place, starts = np.empty_like(order), np.flatnonzero(is_new)
    place[order] = np.cumsum(is_new) - 1
    firsts = coordinates.take(order[starts], axis=1)  # sums of the rest add no rounding
    rests = (coordinates - firsts.take(place, axis=1)).take(order, axis=1)
    lines = firsts + np.add.reduceat(rests, starts, axis=1) / np.bincount(place)
    return Ranks(lines, place, coordinates - lines.take(place, axis=1))
