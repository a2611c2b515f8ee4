"""K_mn for the vector sum of dipoles that point different ways.

Two short dipoles along a and b, a distance d apart along n̂, have the mutual power

    K = (a·b) (j₀ − j₁/x) + (a·n̂)(b·n̂) j₂,

with spherical Bessel functions of x = 2πd. A longer wire radiates as a few short dipoles along it,
at the nodes of a Gauss rule for its current, so its K is a double sum of those. K is real.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._backend import Array, Backend
from ..._core import in_cache, slices, tuning
from ..._kernels.portable import (
    Doubles,
    PortableKernel,
    Strip,
    after,
    cos_sin,
    floor,
    is_compiled,
    picked,
    put,
    sqrt,
    strip,
    strips,
    zero_strip,
)
from ..._kernels.strip_vectors import Vectors, at_least, at_most, difference, dot
from ..._numerics import gauss
from ...elements._formulas import DipoleModel

_K = 2 * math.pi
_DIGITS = 13
_SERIES_BELOW = 0.01  # x²: the closed forms lose 1e-16/x², and the series leave out x⁸/10⁶
_RUN, _PLAIN_RUN, _WARP = 256, 8192, 32  # pairs in one item with Numba, without it, and on a GPU
_BYTES_PER_PAIR = 96  # its two indices as integers and as doubles, its value, and their copies
_PLAIN_BYTES_PER_PAIR = 256  # the strips of NumPy's form
_PAIR_NS, _TERM_NS = 15.0, 2.0  # one core's time to list and store a pair, and for a term of its K


def cost_ns(size: int, element: DipoleModel) -> float:
    """About one core's time for the `pair_matrix` of so many elements."""
    return size * (size + 1) / 2 * (_PAIR_NS + _TERM_NS * len(_sources(element)[0]) ** 2)


def pair_matrix(be: Backend, positions: Array, axes: Array, element: DipoleModel) -> Array:
    """K_mn, the mean over the sphere of f_m·f_n exp(j2π (r_m − r_n)·û), to 1e-11 of its diagonal.

    The positions and the wires' unit axes are ``(N, 3)``, on the host. Each field f points along
    (a·û)û − a, and has the element's pattern. The matrix is real and symmetric.
    """
    size, (offsets, moments) = len(positions), _sources(element)
    wires, matrix = np.hstack([positions, axes], dtype=float), be.xp.empty(size * size)
    cost = _TERM_NS * len(offsets) ** 2
    # However few the pairs, the interpreter takes as long over each term as for 100 of them.
    if is_compiled(be, cost * max(size * size / 2, 100)):
        run = _WARP if be.on_gpu else _RUN
    else:
        run = max(_WARP, min(_PLAIN_RUN, be.workspace // (4 * _PLAIN_BYTES_PER_PAIR)))
    most = min(be.workspace, be.host.workspace) // _BYTES_PER_PAIR
    for rows in slices(size, in_cache(be, most, tuning.PAIRS_IN_CACHE) / size):
        pairs = np.stack(np.nonzero(np.arange(size)[rows, None] <= np.arange(size)))
        pairs[0] += rows.start
        (first, second), values = pairs.astype(float), be.xp.empty(count := pairs.shape[1])
        job = WirePairs(wires, first, second, count, run, offsets, moments, len(offsets), values)
        fill_wire_pairs(be, job, -(-count // run), min(run, count) * cost)
        for m, n in (pairs, pairs[::-1]):
            matrix[be.asarray(m * size + n)] = values
    return matrix.reshape(size, size)


@lru_cache(32)
def _sources(element: DipoleModel) -> tuple[Array, Array]:
    """The offsets t and moments p of short dipoles with Σ p exp(j2πt cos g) = field / sin g."""
    half = element.length / 2
    if _K * half < 1e-7:  # the pattern differs from sin g by a twelfth of its square
        return np.zeros(1), np.ones(1)
    # A rule for each arm, as the current has a kink at the feed.
    arms = np.array([-half, 0.0]), np.array([0.0, half])
    _, offsets, moments = gauss.gauss(*arms, 2 * _K, 1, _DIGITS)
    moments *= np.sin(_K * (half - abs(offsets)))
    count = (int(gauss.harmonics(_K * half, _DIGITS)) + 1) // 2
    if moments.min() > 0 and count < len(offsets):
        offsets, moments = _condensed(offsets, moments, count)

    # The scale is taken where the pattern is strongest, since it may have a null at broadside.
    cos = np.linspace(0, 1, 8 * len(offsets), endpoint=False)
    sin = np.sqrt(1 - cos**2)
    field = element.axial_field(np, cos, sin)
    i = abs(field).argmax()
    return offsets, moments * (field[i] / sin[i] / (moments @ np.cos(_K * offsets * cos[i])))


def _condensed(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The Gauss rule of `count` nodes for positive weights at more points, by Golub and Welsch."""
    powers = np.polynomial.legendre.legvander(points / abs(points).max(), count - 1)
    orthonormal = np.linalg.qr(np.sqrt(weights)[:, None] * powers).Q
    nodes, vectors = np.linalg.eigh(orthonormal.T * points @ orthonormal)
    return nodes, weights.sum() * vectors[0] ** 2


class WirePairs(NamedTuple):
    wires: Doubles  # the position and the axis of each
    first: Doubles  # the two wires of each pair
    second: Doubles
    pairs: int
    run: int  # the pairs of one item
    offsets: Doubles
    moments: Doubles
    sources: int
    values: Doubles


@PortableKernel
def fill_wire_pairs(job: WirePairs, item: int) -> None:
    stop, axes = min((item + 1) * job.run, job.pairs), after(job.wires, 3)
    for at in strips(item * job.run, stop):
        m, n = strip(job.first, at, stop), strip(job.second, at, stop)
        a, b = _gathered(axes, m), _gathered(axes, n)
        centres = difference(_gathered(job.wires, m), _gathered(job.wires, n))
        mean = zero_strip()
        for i in range(job.sources):
            source = _moved(centres, a, job.offsets[i])
            for j in range(job.sources):
                term = _short_dipoles(a, b, _moved(source, b, -job.offsets[j]))
                mean = mean + job.moments[i] * job.moments[j] * term
        put(job.values, at, stop, mean)


def _short_dipoles(a: Vectors, b: Vectors, d: Vectors) -> Strip:
    """Their mutual power, at a separation d."""
    square = _K * _K * dot(d, d)  # x²
    x = sqrt(at_least(square, _SERIES_BELOW))
    cos, sin = cos_sin(x * (1 / _K))
    inverse = 1.0 / x
    j0 = sin * inverse
    j1 = (j0 - cos) * inverse * inverse  # over x
    j2 = (3.0 * j1 - j0) * inverse * inverse  # over x²
    parallel, along = dot(a, b), _K * _K * dot(a, d) * dot(b, d)
    closed = parallel * (j0 - j1) + along * j2

    series = parallel * (2 / 3 - square * (2 / 15 - square * (1 / 140 - square * (1 / 5670))))
    series = series + along * (1 / 15 - square * (1 / 210 - square * (1 / 7560)))
    is_far = at_most(floor(square * (1 / _SERIES_BELOW)), 1.0)
    return is_far * closed + (1.0 - is_far) * series


def _gathered(wires: Doubles, index: Strip) -> Vectors:
    at = 6.0 * index
    return Vectors(picked(wires, at), picked(after(wires, 1), at), picked(after(wires, 2), at))


def _moved(point: Vectors, axis: Vectors, by: float) -> Vectors:
    return Vectors(point.x + by * axis.x, point.y + by * axis.y, point.z + by * axis.z)
