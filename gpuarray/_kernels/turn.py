"""The angle between two bases of polarisation, in each direction and for each element.

A basis is a pair of unit vectors across the direction û, the second being û × the first. It is
θ̂ and φ̂ about the z axis of some frame, or the x and y of Ludwig's third definition about that axis.
Its arithmetic is portable kernel code with no branch on a direction, so NumPy can run it too.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array, Backend, device_of
from .portable import Doubles, PortableKernel, fetch, prefer_compiled
from .table import is_compiled
from .vector import Vector3, cross, dot

_PLAIN_NS, _COMPILED_NS = 40, 15  # for one element in one direction
_PLAIN_CALL_NS = 100e3

Mix = tuple[complex, complex]


class Basis(NamedTuple):
    """θ̂ and φ̂ about a frame's z axis, or Ludwig's x and y. On a pole φ is 0."""

    frame: Array  # (..., 3, 3): its axes, as columns
    is_ludwig: bool


class Matrix(NamedTuple):
    xx: float
    xy: float
    xz: float
    yx: float
    yy: float
    yz: float
    zx: float
    zy: float
    zz: float


_UPRIGHT = Matrix(1, 0, 0, 0, 1, 0, 0, 0, 1)


def times(m: Matrix, v: Vector3) -> Vector3:
    x, y = m.xx * v.x + m.xy * v.y + m.xz * v.z, m.yx * v.x + m.yy * v.y + m.yz * v.z
    return Vector3(x, y, m.zx * v.x + m.zy * v.y + m.zz * v.z)


def in_axes(m: Matrix, v: Vector3) -> Vector3:
    """The coordinates along the columns of `m`."""
    x, y = m.xx * v.x + m.yx * v.y + m.zx * v.z, m.xy * v.x + m.yy * v.y + m.zy * v.z
    return Vector3(x, y, m.xz * v.x + m.yz * v.y + m.zz * v.z)


def azimuth(at: Vector3) -> tuple[float, float]:
    """cos φ and sin φ, times a length between 0.7 and 1."""
    size = abs(at.x) + abs(at.y)  # squares would underflow just beside a pole
    on_pole = 1.0 * (size < 1e-300)
    inverse = 1.0 / (size + on_pole)
    return (at.x + on_pole) * inverse, at.y * inverse


def first_axis(frame: Matrix, is_ludwig: bool, towards: Vector3) -> Vector3:
    """θ̂ or Ludwig's x, with a length between 0.5 and 1."""
    at = in_axes(frame, towards)
    cos, sin = azimuth(at)
    if is_ludwig:
        square, bend = cos * cos + sin * sin, (1.0 - at.z) * cos
        return times(frame, Vector3(square - bend * cos, 0.0 - bend * sin, 0.0 - square * at.x))
    return times(frame, Vector3(at.z * cos, at.z * sin, 0.0 - at.x * cos - at.y * sin))


def turn_to(own: Vector3, other: Vector3, towards: Vector3) -> tuple[float, float]:
    """The cosine and sine of the angle from `own` to `other`, times both their lengths."""
    return dot(own, other), dot(cross(towards, own), other)


def turns(
    own: Basis, seen: Array, frames: Array, other: Basis, vectors: Array, mixes: list[Mix]
) -> Array:
    """a cos ψ + b sin ψ, ``(len(mixes), g, d, n)``, with ψ from each element's basis to another.

    Any g may be 1. All the arrays but that of `own` are on the same backend.

    Parameters
    ----------
    own
        One basis, in an element's own axes.
    seen, frames
        The directions ``(g, d, n, 3)`` in those axes; and the axes ``(g, n, 3, 3)``, or None.
    other, vectors
        The other basis ``(g, 3, 3)`` and the directions ``(g, d, 3)``, in the array's axes.
    mixes
        One or two pairs a, b. The result is complex if any of them is.
    """
    be, (_, count, size, _) = Backend(device_of(seen)), seen.shape
    is_complex = any(isinstance(x, complex) for mix in mixes for x in mix)
    shape = len(mixes), max(len(seen), len(other.frame)), count, size
    out, mine = be.xp.empty(shape, complex if is_complex else float), _entries(own.frame)
    # About the same z axis, the angle from Ludwig's x to θ̂ is just φ.
    is_phi = frames is None and own.is_ludwig and not other.is_ludwig and mine == _UPRIGHT
    is_phi = is_phi and not be.on_gpu and other.frame.size == 9 and _entries(other.frame) == mine
    if be.on_gpu or is_compiled(_PLAIN_CALL_NS + _PLAIN_NS * math.prod(shape[1:])):
        if not be.on_gpu:
            be = Backend.within_limits()
            prefer_compiled()
        towards, axes = be.asarray(vectors.swapaxes(1, 2)), be.asarray(other.frame)
        turned = (axes, axes) if frames is None else (be.asarray(seen), be.asarray(frames))
        arrays = towards, axes, *turned
        steps = (int(len(each) > 1) for each in arrays)
        flags = (
            own.is_ludwig,
            other.is_ludwig,
            frames is not None,
            is_phi,
            is_complex,
            len(mixes) > 1,
        )
        factors = (_Factors(a.real, a.imag, b.real, b.imag) for a, b in (mixes[0], mixes[-1]))
        job = _TurnJob(*arrays, *steps, mine, *flags, count, size, *factors, out[0], out[-1])  # type: ignore[call-arg, arg-type]
        fill_turns(be, job, shape[1] * count, _COMPILED_NS * size)
        return out

    at = Vector3(*np.moveaxis(seen, -1, 0))
    if is_phi:
        cos, sin = azimuth(at)
    else:
        towards = Vector3(*np.moveaxis(vectors[:, :, None], -1, 0))
        first = first_axis(_entries(other.frame[:, None, None]), other.is_ludwig, towards)
        first = first if frames is None else in_axes(_entries(frames[:, None]), first)
        cos, sin = turn_to(first_axis(mine, own.is_ludwig, at), first, at)
    inverse = 1.0 / np.sqrt(cos * cos + sin * sin + 1e-300)
    for each, (a, b) in zip(out, mixes, strict=True):
        each[...] = a * (cos * inverse) + b * (sin * inverse)
    return out


def _entries(frames: Array) -> Matrix:
    """Frames ``(..., 3, 3)`` as nine arrays; or as nine numbers, if there is one frame."""
    if frames.size == 9:
        return Matrix(*frames.ravel().tolist())
    return Matrix(*np.moveaxis(frames.reshape(*frames.shape[:-2], 9), -1, 0))


class _Factors(NamedTuple):
    cos_real: float
    cos_imag: float
    sin_real: float
    sin_imag: float


class _TurnJob(NamedTuple):
    vectors: Doubles  # (g, 3, d), as the engine keeps them
    other: Doubles
    seen: Doubles
    frames: Doubles
    vectors_step: int  # 1 if each group has its own, and 0 if they share them
    other_step: int
    seen_step: int
    frames_step: int
    own: Matrix
    is_own_ludwig: bool
    is_other_ludwig: bool
    has_frames: bool
    is_phi: bool
    is_complex: bool
    has_second: bool
    directions: int
    elements: int
    first_mix: _Factors
    second_mix: _Factors
    first: Doubles
    second: Doubles


@PortableKernel
def fill_turns(job: _TurnJob, item: int) -> None:
    g, count = item // job.directions, job.directions
    d = item - g * count
    x = 3 * g * job.vectors_step * count + d
    towards = Vector3(job.vectors[x], job.vectors[x + count], job.vectors[x + 2 * count])
    if job.is_phi:
        cos, sin = azimuth(towards)
        _store_mixes(job, item, cos, sin)
        return
    first = first_axis(fetch(job.other, g * job.other_step, Matrix), job.is_other_ludwig, towards)
    for n in range(job.elements):
        at, other = towards, first
        if job.has_frames:
            at = fetch(job.seen, (g * job.seen_step * count + d) * job.elements + n, Vector3)
            other = in_axes(
                fetch(job.frames, g * job.frames_step * job.elements + n, Matrix), first
            )
        cos, sin = turn_to(first_axis(job.own, job.is_own_ludwig, at), other, at)
        _store_mixes(job, item * job.elements + n, cos, sin)


def _store_mixes(job: _TurnJob, at: int, cos: float, sin: float) -> None:
    inverse = 1.0 / math.sqrt(cos * cos + sin * sin + 1e-300)
    _store(job.first, at, job.is_complex, job.first_mix, cos * inverse, sin * inverse)
    if job.has_second:
        _store(job.second, at, job.is_complex, job.second_mix, cos * inverse, sin * inverse)


def _store(out: Doubles, at: int, is_complex: bool, mix: _Factors, cos: float, sin: float) -> None:
    if is_complex:
        out[2 * at] = mix.cos_real * cos + mix.sin_real * sin
        out[2 * at + 1] = mix.cos_imag * cos + mix.sin_imag * sin
    else:
        out[at] = mix.cos_real * cos + mix.sin_real * sin
