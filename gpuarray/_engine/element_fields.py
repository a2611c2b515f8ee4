"""The fields of an array's elements as they are turned, and the terms of a conformal sum."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend
from .._kernels.turn import Basis, turns
from ..elements._model import ElementModel, Projection
from ..elements._polarization import is_same_basis, resolve
from .problem import part
from .sums import phasor_table

_ALL = slice(None)


def share_a_pattern(element: ElementModel, frames: Array | None, rounding: float = 0) -> bool:
    """Whether each array's elements, with frames ``(..., N or 1, 3, 3)``, have a common pattern."""
    if element.is_isotropic or element.is_indexed or frames is None:
        return not element.is_indexed
    if frames.shape[-3] == 1:
        return True
    return bool(np.abs(frames - frames[..., :1, :, :]).max(initial=0) <= rounding)


class ElementFields:
    """E_n(û) for each element n of some groups. Two components are along the array's θ̂ and φ̂.

    Elements with one pattern and one frame make a *face*, whose field is evaluated once.

    Parameters
    ----------
    frames
        ``(G or 1, N or 1, 3, 3)``, on the host: each element's own axes, as columns. Or None.
    rows
        ``(G or 1,)``, on the host: each group's pattern in the element's batch.

    Attributes
    ----------
    face
        Each element's face, on the host; or None if they are all one, or mostly differ.
    """

    def __init__(
        self, be: Backend, element: ElementModel, frames: Array | None, rows: Array, size: int
    ) -> None:
        self.be, self.element, self._rows = be, element, be.asarray(rows[:, None, None])
        self.is_common = share_a_pattern(element, frames)
        self.groups = max(len(rows), 1 if frames is None else len(frames))
        if element.reading is not None:
            basis = _in_array_axes(element.reading, frames, rows)
            self._basis = basis._replace(frame=be.asarray(basis.frame))
            assert element.vector is not None
            self._is_turned = frames is not None or not is_same_basis(element.vector.basis, basis)

        source = element if element.reading is None else element.vector.parts  # type: ignore[union-attr]
        first, self.face = slice(1), None
        if not self.is_common:
            kinds = np.arange(size) if source.kinds is None else source.kinds
            first, self.face = _faces(frames, kinds * source.is_indexed)
        if frames is not None:  # side by side, for one product
            frames = be.asarray(
                (frames[:, first] if frames.shape[1] > 1 else frames).swapaxes(1, 2)
            )
        self._frames = frames
        self._index = be.asarray(np.arange(size)[first]) if source.is_indexed else None
        self._face = None if self.face is None else be.asarray(self.face)
        self.faces = len(range(size)[first]) if self.face is None else len(first)  # type: ignore[arg-type]

    def __call__(self, groups: slice | Array, vectors: Array, elements: slice = _ALL) -> Array:
        """The fields ``(components, g, d, n)`` towards ``(g, d, 3)``. Any of g or n may be 1."""
        if self._face is None:
            return self.of_faces(groups, vectors, elements)
        if len(face := self._face[elements]) < self.faces:
            return self.of_faces(groups, vectors, face)
        fields = self.of_faces(groups, vectors)
        return fields if fields.shape[3] == 1 else fields.take(face, axis=3)

    def of_faces(self, groups: slice | Array, vectors: Array, faces: slice | Array = _ALL) -> Array:
        """The same, for faces in place of elements."""
        seen, frames = vectors[:, :, None], self._frames
        if frames is not None:
            frames = part(frames, groups)
            frames = frames[:, :, faces] if frames.shape[2] > 1 else frames
            seen = _in_own_axes(vectors, frames)
        own = seen, part(self._rows, groups), 0 if self._index is None else self._index[faces]
        if (reading := self.element.reading) is None or (form := self.element.vector) is None:
            return self.element.field(*own)
        turn = None
        if self._is_turned:
            frames = None if frames is None else frames.swapaxes(1, 2)
            basis = self._basis._replace(frame=part(self._basis.frame, groups))
            turn = partial(turns, form.basis, seen, frames, basis, vectors)
        return resolve(form.parts.field(*own), form.jones, turn, reading.jones)

    def terms(
        self,
        groups: slice | Array,
        sources: Array,
        targets: Array,
        dtype: DTypeLike,
        plain: bool,
        elements: slice = _ALL,
    ) -> Array:
        """E_n(û) exp(j2π r_n·û), ``(components, g, d, n)``, for r ``(g, 3, n)``, û ``(g, 3, d)``.

        Times the weights, this is the field of any array. `plain` is as for `phasor_table`.
        """
        fields = self(groups, targets.swapaxes(1, 2), elements)
        if fields.shape[3] > 1 and fields.strides[3] > fields.strides[2]:  # as tables give them
            terms = phasor_table(self.be, sources, targets, dtype, plain).swapaxes(1, 2)[None]
        else:
            terms = phasor_table(self.be, targets, sources, dtype, plain)[None]
        shape = np.broadcast_shapes(terms.shape, fields.shape)
        for product, factor in ((terms, fields), (fields, terms)):
            if product.shape == shape and product.dtype == dtype:
                product *= factor
                return product
        return (terms * fields).astype(dtype, copy=False)


def _in_array_axes(reading: Projection, frames: Array | None, rows: Array) -> Basis:
    """The basis ``(G or 1, 3, 3)`` on which a field is read."""
    if reading.jones is None:
        return reading.basis._replace(frame=np.eye(3)[None])
    axes = reading.basis.frame[rows] if frames is None else frames[:, 0] @ reading.basis.frame[rows]
    exact = np.rint(axes)  # rounding would move the poles, where θ̂ depends on the side
    return reading.basis._replace(frame=np.where(abs(axes - exact) < 1e-14, exact, axes))


def _faces(frames: Array | None, kinds: Array) -> tuple[slice | Array, Array | None]:
    """The first element of each face, and each element's face. A cylinder's columns share one."""
    keys = np.pi * kinds
    frames = frames if frames is not None and frames.shape[1] > 1 else None
    if frames is not None:
        keys = keys + np.einsum(
            "gnij,ij->n", frames[:16], np.sqrt(np.arange(2.0, 11)).reshape(3, 3)
        )
    _, first, face = np.unique(keys, return_index=True, return_inverse=True)
    is_few = 4 * first.size < 3 * keys.size and (kinds[first[face]] == kinds).all()
    if is_few and (frames is None or (frames[:, first[face]] == frames).all()):
        return first, face
    return _ALL, None


def _in_own_axes(vectors: Array, frames: Array) -> Array:
    """Vectors ``(g, d, 3)`` in each of the frames ``(g, 3, m, 3)``, as ``(g, d, m, 3)``."""
    groups, _, count, _ = frames.shape
    if groups == 1:
        seen = vectors.reshape(-1, 3) @ frames.reshape(3, -1)
        return seen.reshape(*vectors.shape[:2], count, 3)
    seen = vectors @ frames.reshape(groups, 3, 3 * count)
    return seen.reshape(*seen.shape[:2], count, 3)
