"""The fields of an array's elements as they are turned, and the terms of a conformal sum."""

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, namespace
from ..elements._model import ElementModel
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

    Parameters
    ----------
    frames
        ``(G or 1, N or 1, 3, 3)``, on the host: each element's own axes, as columns. Or None.
    rows
        ``(G or 1,)``, on the host: each group's pattern in the element's batch.
    """

    def __init__(
        self, be: Backend, element: ElementModel, frames: Array | None, rows: Array, size: int
    ) -> None:
        self.be, self.element, self._rows = be, element, be.asarray(rows[:, None, None])
        self.is_common = share_a_pattern(element, frames)
        self.groups = max(len(rows), 1 if frames is None else len(frames))
        self._index = be.xp.arange(size) if element.is_indexed else None
        self._frames = self._facing = None
        if frames is not None:
            if self.is_common:
                frames = frames[:, :1]
            elif not element.is_indexed:
                frames, facing = _distinct(frames)
                self._facing = None if facing is None else be.asarray(facing)
            self._frames = be.asarray(frames.swapaxes(1, 2))  # side by side, for one product

    def __call__(self, groups: slice | Array, vectors: Array, elements: slice = _ALL) -> Array:
        """The fields ``(components, g, d, n)`` towards ``(g, d, 3)``. Any of g or n may be 1."""
        seen, frames, facing = vectors[:, :, None], None, self._facing
        if self._frames is not None:
            frames = part(self._frames, groups)
            if facing is None:
                frames = frames[:, :, elements] if frames.shape[2] > 1 else frames
            elif len(facing := facing[elements]) < frames.shape[2]:
                frames, facing = frames.take(facing, axis=2), None
            seen = _in_own_axes(vectors, frames)
        index = 0 if self._index is None else self._index[elements]
        fields = self.element.field(seen, part(self._rows, groups), index)
        if len(fields) == 2 and frames is not None:
            fields = _resolved(fields, seen, _in_own_axes(_theta_hat(vectors), frames))
        return fields if facing is None else fields.take(facing, axis=3)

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
        terms = phasor_table(self.be, targets, sources, dtype, plain)[None]
        fields = self(groups, targets.swapaxes(1, 2), elements)
        if len(fields) > 1 or fields.shape[1] > terms.shape[1]:
            return (terms * fields).astype(dtype, copy=False)
        terms *= fields
        return terms


def _distinct(frames: Array) -> tuple[Array, Array | None]:
    """The frames that differ, and each element's own among them. A cylinder's columns share one."""
    keys = np.einsum("gnij,ij->n", frames[:16], np.sqrt(np.arange(2.0, 11)).reshape(3, 3))
    _, first, facing = np.unique(keys, return_index=True, return_inverse=True)
    if 4 * first.size < 3 * keys.size and (frames[:, first[facing]] == frames).all():
        return frames[:, first], facing
    return frames, None


def _in_own_axes(vectors: Array, frames: Array) -> Array:
    """Vectors ``(g, d, 3)`` in each of the frames ``(g, 3, m, 3)``, as ``(g, d, m, 3)``."""
    groups, _, count, _ = frames.shape
    if groups == 1:
        seen = vectors.reshape(-1, 3) @ frames.reshape(3, -1)
        return seen.reshape(*vectors.shape[:2], count, 3)
    seen = vectors @ frames.reshape(groups, 3, 3 * count)
    return seen.reshape(*seen.shape[:2], count, 3)


def _theta_hat(vectors: Array) -> Array:
    """θ̂ at unit vectors. On a pole it is that of φ = 0."""
    xp, (x, y, z) = namespace(vectors), (vectors[..., i] for i in range(3))
    phi = xp.arctan2(y, x + 0.0)
    return xp.stack([z * xp.cos(phi), z * xp.sin(phi), -xp.hypot(x, y)], axis=-1)


def _resolved(fields: Array, seen: Array, down: Array) -> Array:
    """Components along the elements' own θ̂ and φ̂, resolved along the array's, whose θ̂ is `down`."""
    xp, own = namespace(seen), _theta_hat(seen)
    cos, sin = (own * down).sum(axis=-1), (xp.cross(seen, own) * down).sum(axis=-1)
    return xp.stack([fields[0] * cos + fields[1] * sin, fields[1] * cos - fields[0] * sin])
