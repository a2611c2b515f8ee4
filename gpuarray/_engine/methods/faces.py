"""An array with a few kinds of element, such as a dual-slant panel: F = Σ_k E_k(û) AF_k(û).

The elements of each face are an array of their own, with a common pattern, so every method suits
them. To that method the faces are more groups. Smaller ones are filled up with weights of zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backend import Array
from ..._core import chunks, fit, in_cache, lengths, tuning, within
from ..._kernels.elementwise import add, contiguous, copy, dot_along_second, gather, multiply
from ..._numerics import members_of
from ...geometry._lattice import ArrayLayout
from ..element_factor import ElementFactor
from ..problem import Block, Method, Problem

_MOST_FACES = 8  # each costs a few passes over the result
_FEWEST_ELEMENTS = 8  # in a face, on average; with fewer, one matrix product is faster


class Members(NamedTuple):
    """Which elements make each face, on the backend."""

    faces: int
    elements: Array  # (faces × the most that one has,)
    is_own: Array | None  # 0 for those that only fill a face up, if there are any
    places: Array  # (N,): where each element is in `elements`


def find_faces(problem: Problem, factor: ElementFactor) -> tuple[Problem, Members] | None:
    """The array factors of the faces as a problem, if that is the better way."""
    face, be = factor.face, problem.be
    if face is None or len(problem.points) > 1 or problem.owners is not None:
        return None
    counts = np.bincount(face)
    is_even = counts.max() <= 2 * counts.mean()
    if counts.size > _MOST_FACES or counts.mean() < _FEWEST_ELEMENTS or not is_even:
        return None
    members, is_own = members_of(face)
    positions = problem.positions[:, members].reshape(-1, counts.max(), 3)
    inner = replace(
        problem,
        layout=ArrayLayout(positions, problem.layout.tolerance),
        workspace_bytes=problem.workspace_bytes // 2,
        conformal_table=None,
        components=1,
    )
    mask = None if is_own.all() else be.asarray(is_own.ravel(), problem.dtype)
    places = be.asarray(np.flatnonzero(is_own)[np.argsort(members[is_own])])
    return inner, Members(counts.size, be.asarray(members.ravel()), mask, places)


class Faces(Method):
    """Wraps the method that sums the faces. It is made for one call."""

    def __init__(
        self, problem: Problem, inner: Method, members: Members, factor: ElementFactor
    ) -> None:
        super().__init__(problem)
        self._inner, self._members, self._factor = inner, members, factor
        self.granule, self.shared_rows = inner.granule, inner.shared_rows
        most = in_cache(self.be, problem.workspace_bytes // 2, tuning.FIELD_PIECE_BYTES)
        self._items = most / (problem.dtype.itemsize * (members.faces + (not self.be.on_gpu)))
        self._latest: tuple[Block, Array] | None = None

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem = self.problem
        passes = 2 * problem.components * self._members.faces * problem.costs.item
        return self._inner.cost(rows, adjoint) + problem.groups * rows * problem.count * passes

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        faces = self._members.faces
        return (
            2 + self.problem.components + self._inner.block_launches(groups * faces, rows, adjoint)
        )

    def workspace(self, rows: int) -> int:
        problem, faces = self.problem, self._members.faces
        items = min(self._items, problem.groups * rows * problem.count) * (faces + 1)
        return int(items * problem.dtype.itemsize) + self._inner.workspace(rows)

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        self.fields(block, weights, [out])

    def fields(self, block: Block, weights: Array, outs: Sequence[Array]) -> None:
        be, faces, latest = self.be, self._members.faces, None
        for groups, rows, directions in self._pieces(outs[0].shape):
            where = Block(within(block.groups, groups), within(block.directions, directions))
            if latest != (groups, rows):
                latest, own = (groups, rows), self._by_face(weights[groups, rows])
            g, b, d = lengths(groups, rows, directions)
            sums = be.xp.empty((g, faces, b, d), own.dtype)
            self._inner.forward(self._of_faces(where), own, sums.reshape(-1, b, d))
            for values, out in zip(self._values(where), outs, strict=True):
                dot_along_second(be, sums, values[:, :, None], out[groups, rows, directions])

    def _by_face(self, weights: Array) -> Array:
        """Weights ``(g, b, N)`` as ``(g × faces, b, the most elements in one)``."""
        be, members, (g, b, _) = self.be, self._members, weights.shape
        own = gather(be, weights, members.elements)
        if members.is_own is not None:
            multiply(be, own, members.is_own, own)
        own = contiguous(be, own.reshape(g, b, members.faces, -1).swapaxes(1, 2))
        return own.reshape(g * members.faces, b, -1)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        be, members = self.be, self._members
        for groups, rows, directions in self._pieces(field.shape):
            where = Block(within(block.groups, groups), within(block.directions, directions))
            g, b, d = lengths(groups, rows, directions)
            each = be.xp.empty((g, members.faces, b, d), field.dtype)
            values = self._values(where)[0, :, :, None].conj()
            multiply(be, field[groups, None, rows, directions], values, each)
            sums = be.xp.empty((g * members.faces, b, self._inner.problem.size), field.dtype)
            self._inner.adjoint(self._of_faces(where), each.reshape(len(sums), b, d), sums)
            sums = contiguous(be, sums.reshape(g, members.faces, b, -1).swapaxes(1, 2))
            found, total = gather(be, sums.reshape(g, b, -1), members.places), out[groups, rows]
            if directions.start:
                add(be, total, found, total)
            else:
                copy(be, found, total)

    def _pieces(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        """Groups, rows and directions. Pieces that differ only in rows come one after another."""
        groups, rows, count = shape
        d = self.directions_at_once(count, max(rows, self.problem.components), self._items)
        g, b = fit((groups, rows), self._items / (d + self._inner.problem.size))
        for some, directions, own in chunks((groups, count, rows), (g, d, b)):
            yield some, own, directions

    def _of_faces(self, block: Block) -> Block:
        groups, faces = block.groups, self._members.faces
        return Block(slice(groups.start * faces, groups.stop * faces), block.directions)

    def _values(self, block: Block) -> Array:
        if self._latest is None or self._latest[0] != block:
            self._latest = block, self._factor.of_faces(self.problem, block)
        return self._latest[1]
