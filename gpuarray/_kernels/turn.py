"""The angle between two bases of polarisation, in each direction and for each element.

A basis is a pair of unit vectors across the direction û, the second being û × the first. It is
θ̂ and φ̂ about the z axis of some frame, or the x and y of Ludwig's third definition about that axis.
The arithmetic is portable kernel code with no branch on a direction, so NumPy runs it on arrays too.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array, Backend, device_of
from .portable import Doubles, PortableKernel, fetch, prefer_compiled
from .table import is_compiled
from .vector import Vector3, cross, dot

_PLAIN_NS, _COMPILED_NS = 40, 10  # for one element in one direction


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


def times(m: Matrix, v: Vector3) -> Vector3:
    x, y = m.xx * v.x + m.xy * v.y + m.xz * v.z, m.yx * v.x + m.yy * v.y + m.yz * v.z
    return Vector3(x, y, m.zx * v.x + m.zy * v.y + m.zz * v.z)


def in_axes(m: Matrix, v: Vector3) -> Vector3:
    """The coordinates along the columns of `m`."""
    x, y = m.xx * v.x + m.yx * v.y + m.zx * v.z, m.xy * v.x + m.yy * v.y + m.zy * v.z
    return Vector3(x, y, m.xz * v.x + m.yz * v.y + m.zz * v.z)


def first_axis(frame: Matrix, is_ludwig: bool, towards: Vector3) -> Vector3:
    """θ̂ or Ludwig's x, with a length between 0.5 and 1."""
    at = in_axes(frame, towards)
    size = abs(at.x) + abs(at.y)  # squares would underflow just beside a pole
    on_pole = 1.0 * (size < 1e-300)
    inverse = 1.0 / (size + on_pole)
    cos, sin = (at.x + on_pole) * inverse, at.y * inverse  # of φ, times that length
    if is_ludwig:
        square, bend = cos * cos + sin * sin, (1.0 - at.z) * cos
        return times(frame, Vector3(square - bend * cos, 0.0 - bend * sin, 0.0 - square * at.x))
    return times(frame, Vector3(at.z * cos, at.z * sin, 0.0 - at.x * cos - at.y * sin))


def turn_to(own: Vector3, other: Vector3, towards: Vector3) -> tuple[float, float]:
    """The cosine and sine of the angle from `own` to `other`, times both their lengths."""
    return dot(own, other), dot(cross(towards, own), other)


def turns(own: Basis, seen: Array, frames: Array, other: Basis, vectors: Array) -> Array:
    """The cosine and sine ``(2, g, d, n)`` of the angle from each element's basis to another.

    Any g may be 1. All but `own` are on the same backend.

    Parameters
    ----------
    own
        One basis, on the host and in an element's own axes.
    seen, frames
        The directions ``(g, d, n, 3)`` in those axes; and the axes ``(g, n, 3, 3)``, or None.
    other, vectors
        The other basis ``(g, 3, 3)`` and the directions ``(g, d, 3)``, in the array's axes.
    """
    be, (_, count, size, _) = Backend(device_of(seen)), seen.shape
    out = be.xp.empty((2, max(len(seen), len(other.frame)), count, size))
    mine = Matrix(*own.frame.ravel().tolist())
    if be.on_gpu or is_compiled(_PLAIN_NS * out[0].size):
        if not be.on_gpu:
            be = Backend.within_limits()
            prefer_compiled()
        towards = be.asarray(vectors)
        seen = towards if frames is None else be.asarray(seen)
        arrays = [towards, seen, be.asarray(other.frame)]
        arrays.append(arrays[-1] if frames is None else be.asarray(frames))
        steps = (int(len(each) > 1) for each in arrays)
        flags = own.is_ludwig, other.is_ludwig, frames is not None
        job = _TurnJob(*arrays, *steps, mine, *flags, count, size, out[0], out[1])  # type: ignore[call-arg, arg-type]
        fill_turns(be, job, out.shape[1] * count, _COMPILED_NS * size)
        return out

    at = Vector3(*np.moveaxis(seen, -1, 0))
    towards = Vector3(*np.moveaxis(vectors[:, :, None], -1, 0))
    first = first_axis(_entries(other.frame[:, None, None]), other.is_ludwig, towards)
    first = first if frames is None else in_axes(_entries(frames[:, None]), first)
    out[0], out[1] = turn_to(first_axis(mine, own.is_ludwig, at), first, at)
    out /= np.sqrt(out[0] * out[0] + out[1] * out[1] + 1e-300)
    return out


def _entries(frames: Array) -> Matrix:
    """Frames ``(..., 3, 3)`` as nine arrays; or as nine numbers, if there is one frame."""
    if frames.size == 9:
        return Matrix(*frames.ravel().tolist())
    return Matrix(*np.moveaxis(frames.reshape(*frames.shape[:-2], 9), -1, 0))


class _TurnJob(NamedTuple):
    vectors: Doubles
    seen: Doubles
    other: Doubles
    frames: Doubles
    vectors_step: int  # 1 if each group has its own, and 0 if they share them
    seen_step: int
    other_step: int
    frames_step: int
    own: Matrix
    is_own_ludwig: bool
    is_other_ludwig: bool
    has_frames: bool
    directions: int
    elements: int
    cos: Doubles
    sin: Doubles


@PortableKernel
def fill_turns(job: _TurnJob, item: int) -> None:
    g = item // job.directions
    d = item - g * job.directions
    towards = fetch(job.vectors, g * job.vectors_step * job.directions + d, Vector3)
    first = first_axis(fetch(job.other, g * job.other_step, Matrix), job.is_other_ludwig, towards)
    for n in range(job.elements):
        at = fetch(job.seen, (g * job.seen_step * job.directions + d) * job.elements + n, Vector3)
        other = first
        if job.has_frames:
            frame = fetch(job.frames, g * job.frames_step * job.elements + n, Matrix)
            other = in_axes(frame, first)
        cos, sin = turn_to(first_axis(job.own, job.is_own_ludwig, at), other, at)
        inverse = 1.0 / math.sqrt(cos * cos + sin * sin + 1e-300)
        job.cos[item * job.elements + n] = cos * inverse
        job.sin[item * job.elements + n] = sin * inverse
