"""Finding the lattice that a set of positions lies on. All on the host."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._backend import Array
from ._fit import Span, find_span, misses_of, position_tolerance
from ._glance import Glance, glance_at
from ._mirror import Mirror, find_mirror
from ._ranks import Ranks, find_ranks

_MOST_SITES = 1 << 26
_LONGEST_ROW = 4096  # of a panel that is known at a glance
_NEIGHBOURS = 20
_SPARSEST = 64  # sites for each element; any set of points lies on a lattice that is fine enough


@dataclass(frozen=True)
class Lattice:
    """positions = origin + indices @ basis, with the same whole-number indices for the batch.

    The basis need not be orthogonal. Sites may be empty, but none holds two elements.
    """

    origin: Array  # (*batch, 3)
    basis: Array  # (*batch, rank, 3)
    indices: Array  # (N, rank), from 0 to shape - 1
    shape: tuple[int, ...]

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def sites(self) -> Array:
        """Each element's place in the flattened lattice."""
        return np.ravel_multi_index(tuple(self.indices.T), self.shape)


class ArrayLayout:
    """Positions ``(G, N, 3)``, and what is found out about them when it is first asked for."""

    def __init__(self, positions: Array, tolerance: float | None = None) -> None:
        self.positions, self.tolerance = positions, tolerance

    @cached_property
    def reach(self) -> float:
        """The largest distance of an element from the origin."""
        return math.sqrt(np.einsum("gnk,gnk->gn", self.positions, self.positions).max())

    @cached_property
    def used(self) -> tuple[bool, ...]:
        """Whether x, y and z enter the phase at all."""
        return tuple(bool(self.positions[..., axis].any()) for axis in range(3))

    @cached_property
    def span(self) -> Span:
        return find_span(self.positions, self.tolerance)

    @cached_property
    def lattice(self) -> Lattice | None:
        return find_lattice(self.positions, self.tolerance)

    @cached_property
    def slack(self) -> float:
        """How far `mirror` and `ranks` may each move a position, as one method uses both."""
        return (self.tolerance or position_tolerance(self.positions)) / 4

    @cached_property
    def mirror(self) -> Mirror:
        return find_mirror(self.positions, self.slack)

    @cached_property
    def ranks(self) -> tuple[Ranks, Ranks] | None:
        """The distinct x and y, if the elements are in exact rows and columns."""
        return find_ranks(self.positions, self.slack)

    def knows(self, name: str) -> bool:
        """Whether one of these properties has already been worked out."""
        return name in vars(self)

    @cached_property
    def glance(self) -> Glance:
        return glance_at(self.positions[0])


def find_lattice(positions: Array, tolerance: float | None = None) -> Lattice | None:
    """The lattice that holds positions ``(*batch, N, 3)`` to within `tolerance`, if any does.

    A guess is made from the first geometry, and then held to every position, so a wrong guess can
    cost speed but never accuracy.
    """
    if positions.shape[-2] < 2 or not positions.size:
        return None
    tolerance = position_tolerance(positions) if tolerance is None else tolerance
    columns = np.ascontiguousarray(positions.swapaxes(-1, -2))  # NumPy is slow along 3 items
    first = columns.reshape(-1, *columns.shape[-2:])[0]
    if first.size == columns.size and (usual := _in_turn(columns, tolerance)):
        return usual
    indices = _indices(first - first[:, :1], 1e3 * tolerance)
    if indices is None:
        return None
    indices -= indices.min(axis=1, keepdims=True)
    shape = tuple(int(top) + 1 for top in indices.max(axis=1))
    if math.prod(shape) > min(_MOST_SITES, _SPARSEST * first.shape[1]):
        return None

    # Least squares about the middle site, with one more pass to remove the rounding of its sums.
    middle = np.array(shape) // 2
    design = np.vstack([np.ones(first.shape[1]), indices - middle[:, None]])
    solve = design.T @ np.linalg.inv(design @ design.T)
    fit = columns @ solve
    fit += misses_of(columns, fit[..., :1], fit[..., 1:], design[1:]) @ solve
    if np.abs(misses_of(columns, fit[..., :1], fit[..., 1:], design[1:])).max() > tolerance:
        return None
    fit = fit.swapaxes(-1, -2)
    basis = fit[..., 1:, :]
    lattice = Lattice(fit[..., 0, :] - middle @ basis, basis, indices.T.astype(np.int64), shape)
    return lattice if np.bincount(lattice.sites).max() == 1 else None


def _in_turn(columns: Array, tolerance: float) -> Lattice | None:
    """The usual line or panel, whose elements ``(*batch, 3, N)`` follow each other row by row."""
    points, batch = columns.reshape(3, -1), columns.shape[:-2]
    count, noise = points.shape[1], 1e3 * tolerance
    if count > 2 and np.abs(points[:, :3] @ (1, -2, 1)).max() > noise:
        return None
    along = (points[:, 1] - points[:, 0]) @ points[:, :_LONGEST_ROW]
    length = int((along[1:] <= along[:-1]).argmax()) + 1  # where the second row starts, if one does
    shape = (count // length, length) if length > 1 and count % length == 0 else (count,)
    ends = [count - length, length - 1] if len(shape) == 2 else [count - 1]
    basis = (points[:, ends] - points[:, :1]).T / (np.array(shape)[:, None] - 1)
    indices = np.indices(shape).reshape(len(shape), -1)
    misses = points - points[:, :1]
    misses -= basis.T @ indices.astype(float)
    # A sheared panel is left to the general search, which finds the smallest box for it.
    squares = basis @ basis.T
    is_plain = abs(squares[0, 1:]).sum() <= 1e-6 * squares.diagonal().min() > 1e6 * tolerance**2
    if is_plain and max(misses.max(), -misses.min()) <= tolerance:
        return Lattice(columns[..., 0], basis.reshape(*batch, -1, 3), indices.T, shape)
    return None


def _indices(offsets: Array, noise: float) -> Array | None:
    """Whole-number coordinates ``(rank, N)`` for offsets ``(3, N)`` from the first element."""
    lengths, count = np.einsum("im,im->m", offsets, offsets), offsets.shape[1]
    in_turn = np.arange(count, dtype=float)[None]  # as on most lines
    if noise < 1e-3 * math.sqrt(lengths[1]) and all(
        np.abs(offsets[:, :n] - offsets[:, 1:2] * in_turn[:, :n]).max() <= noise for n in (3, count)
    ):
        return in_turn
    near = offsets[:, np.argpartition(lengths, min(_NEIGHBOURS, len(lengths) - 1))[:_NEIGHBOURS]]
    steps = (near[:, :, None] - near[:, None]).reshape(3, -1)
    # The neighbourhood alone rules out most irregular arrays, and cheaply.
    basis = _short_vectors(steps, noise)
    if not len(basis) or _whole(basis, near) is None:
        return None
    if len(basis) < np.count_nonzero(np.abs(offsets).max(axis=1) > noise):
        basis = _short_vectors(np.hstack([steps, offsets]), noise)
    indices = _whole(basis, offsets)
    return None if indices is None else _sheared(indices)


def _short_vectors(differences: Array, noise: float) -> Array:
    """The shortest independent ones among ``(3, M)``, as rows."""
    rest = differences
    squares = lengths = np.einsum("im,im->m", rest, rest)
    basis: list[Array] = []
    # A lattice vector is either in the span of those before it, or well clear of it.
    while len(basis) < 3 and (clear := squares > noise**2 + 1e-12 * lengths).any():
        shortest = np.where(clear, lengths, np.inf).argmin()
        basis.append(differences[:, shortest])
        axis = rest[:, shortest] / math.sqrt(squares[shortest])
        rest = rest - axis[:, None] * (axis @ rest)
        squares = np.einsum("im,im->m", rest, rest)
    return np.array(basis)


def _whole(basis: Array, offsets: Array) -> Array | None:
    """The offsets in this basis, whose vectors are divided up if that makes them whole numbers."""
    coordinates = np.linalg.inv(basis @ basis.T) @ basis @ offsets
    for row in coordinates:
        for _ in range(4):  # in a thinned array the nearest neighbours may be several steps away
            miss = np.abs(row - np.rint(row)).max()
            if miss < 1e-4:
                break
            multiples = miss * np.arange(2, 17)
            whole = np.abs(multiples - np.rint(multiples)) < 1e-3
            if not whole.any():
                return None
            row *= 2 + whole.argmax()
        else:
            return None
    return np.rint(coordinates)


def _sheared(indices: Array) -> Array:
    """Indices of the same lattice in a box as small as adding one axis to another can make it."""
    extents = np.ptp(indices, axis=1)
    moves = [(a, b, s) for a, b in itertools.permutations(range(len(indices)), 2) for s in (1, -1)]
    shrinking = True
    while shrinking and indices.shape[1] < math.prod(extents + 1) <= _MOST_SITES:
        shrinking = False
        for a, b, sign in moves:
            trial = indices[a] + sign * indices[b]
            if np.ptp(trial) < extents[a]:
                indices[a], extents[a], shrinking = trial, np.ptp(trial), True
    return indices
