"""Polarisations by name, and a polarised element's field on any basis."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, namespace, to_numpy
from .._core import bad_value, checks
from .._kernels.turn import Basis, Mix, turns
from ._model import THETA_PHI, ElementModel, Jones, VectorForm

Turn = Callable[[list[Mix]], Array]

_HALF = math.sqrt(0.5)
_PAIRS: dict[str, Jones] = {
    "theta": (1, 0),
    "phi": (0, 1),
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (_HALF, -1j * _HALF),
    "lhcp": (_HALF, 1j * _HALF),
}
_BOTH: list[Jones] = [(1, 0), (0, 1)]


class Polarization(NamedTuple):
    """A unit Jones pair, on θ̂ and φ̂ or on Ludwig's x and y."""

    jones: Jones
    is_ludwig: bool


def as_polarization(value: Any, others: str = "") -> Polarization:
    """Check a ``polarization`` argument. `others` are further names that the caller takes."""
    if isinstance(value, str):
        if value in _PAIRS:
            return Polarization(_PAIRS[value], value in ("x", "y"))
    elif value is not None and (pair := to_numpy(checks.numbers("polarization", value))).size == 2:
        size = math.hypot(*abs(pair.ravel()))
        if pair.ndim == 1 and 0 < size < math.inf:
            first, second = (x.real if x.imag == 0 else x for x in (pair / size + 0j).tolist())
            return Polarization((first, second), False)
    raise bad_value(
        f"polarization is {value!r}; it must be {', '.join(map(repr, _PAIRS))}{others}, or a Jones "
        "pair on θ̂ and φ̂: two finite numbers that are not both zero, such as (1, -1j)"
    )


def resolve(parts: Array, given: Jones | None, turn: Turn | None, wanted: Jones | None) -> Array:
    """A field's two components on another basis, or just the component p̄·E of the `wanted` pair p.

    Parameters
    ----------
    parts, given
        Its two components ``(2, ...)`` on its own basis; or one amplitude, and its Jones pair.
    turn
        `turns` from its own basis to the other, given the mixes; or None if they are one basis.
    """
    rows = _BOTH if wanted is None else [(wanted[0].conjugate(), wanted[1].conjugate())]
    if given is not None:
        a, b = given
        mixes = [(p * a + q * b, p * b - q * a) for p, q in rows]
        if turn is None:
            return namespace(parts).concatenate([cos * parts for cos, _ in mixes])
        factors = turn(mixes)
        if factors.shape[1:] != parts.shape[1:] or not np.can_cast(parts.dtype, factors.dtype):
            return namespace(parts).stack([each * parts[0] for each in factors])
        factors *= parts
        return factors
    if wanted is not None:
        ((p, q),) = rows
        p, q = (p, q) if turn is None else turn([(p, -q), (q, p)])
        return (p * parts[0] + q * parts[1])[None]
    if turn is None:
        return parts
    (a, b), (cos, sin) = parts, turn(_BOTH)
    return namespace(parts).stack([a * cos + b * sin, b * cos - a * sin])


def is_same_basis(own: Basis, other: Basis) -> bool:
    """Whether one basis is the same as each of some others, all on the host."""
    return own.is_ludwig == other.is_ludwig and bool((own.frame == other.frame).all())


def turns_towards(own: Basis, other: Basis, vectors: Array, mixes: list[Mix]) -> Array:
    """`turns` within one set of axes. The other basis's frames broadcast with `vectors`."""
    xp, frames = namespace(vectors), other.frame
    shape = np.broadcast_shapes(vectors.shape[:-1], frames.shape[:-2])
    if frames.size == 9:
        listed = vectors.reshape(1, -1, 3)
    else:
        listed = xp.broadcast_to(vectors, (*shape, 3)).reshape(-1, 1, 3)
        frames = namespace(frames).broadcast_to(frames, (*shape, 3, 3))
    other = other._replace(frame=frames.reshape(-1, 3, 3))
    return turns(own, listed[:, :, None], None, other, listed, mixes).reshape(len(mixes), *shape)


def on_theta_phi(form: VectorForm, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
    """E_θ and E_φ ``(2, ...)`` in the element's own axes, as `ElementModel.field` gives a field."""
    is_own = is_same_basis(form.basis, THETA_PHI)
    turn = None if is_own else partial(turns_towards, form.basis, THETA_PHI, vectors)
    return resolve(form.parts.field(vectors, row, index), form.jones, turn, None)


def vector_form(model: ElementModel, needed_by: str) -> VectorForm:
    """The vector field of an element that has to be polarised."""
    if model.vector is None:
        raise bad_value(
            f"element is a scalar pattern, but {needed_by} needs a polarised one: a dipole, a "
            'table of two components, three_gpp(slant_deg=45) or elements.polarized(element, "x")'
        )
    return model.vector
