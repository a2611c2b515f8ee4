"""The mean power of one array whose elements face different ways, as on a cylinder or a dome.

F = Σ w_n E(û·frame_n) exp(j2π r_n·û) has the kinks of every element, each in its own place.
Positions ``(N, 3)`` are centred and on the host. Weights are ``(B, N)``.
"""

import itertools
import math
import warnings
from collections.abc import Iterator

import numpy as np

from ..._backend import Array, Backend
from ...directions import Directions
from ...elements import Element
from ...elements._base import frame_about, polar_vectors
from ...elements._formulas import Cosine, Dipole, ThreeGpp
from ...elements._function import Function
from ...geometry._geometry import Geometry, _make
from ...patterns import pattern
from . import forms, lunes, panels
from .rules import make_rule

_GROWTH = 1.5  # of the nodes along each angle, from one try to the next
_MOST_NODES, _MOST_VALUES = 2e7, 3e8  # in one try; a value is one way of facing at one node
_MOST_BREAKS = 32, 1024  # in θ and in φ


def turned_power(
    be: Backend, positions: Array, frames: Array, weights: Array, element: Element
) -> tuple[Array, float]:
    """The means ``(B,)``, and their worst `rounding_share`."""
    array, (distinct, group) = _make(positions, frames), _distinct(frames)
    facing = distinct @ _mark(element)
    _, spread, axes = np.linalg.svd(np.vstack([facing, np.zeros((2, 3))]), full_matrices=False)
    rank = int((spread > 1e-12 * spread[0]).sum())

    if rank == 3 and isinstance(element, Cosine) and lunes.affordable(be, positions):
        matrix = lunes.coupling_matrix(be, positions, facing[group], element)
        mean = forms.by_hermitian(be, matrix, weights)
        if (forms.energy(be, weights) <= (4 * element.q + 2) * 100 * mean).all():  # no cancelling
            return mean, 0.0

    # On a ring or a cylinder, the axis at right angles to every normal makes meridians of kinks.
    polar = frame_about({1: axes[0], 2: axes[2], 3: np.eye(3)[2]}[rank])
    breaks = _breaks(element, facing @ polar, rank)
    element_mean = sum(
        shares.sum() for _, shares in make_rule(element, np.zeros((1, 1, 3))).blocks()
    )
    radius = np.linalg.norm(positions, axis=1).max()
    band = int(panels.harmonics(4 * np.pi * radius, 13)) + 2 * element._degree

    previous = None
    for level in itertools.count():
        theta, phi = _angles(breaks, band, _GROWTH**level)
        nodes = theta.angle.size * phi.angle.size
        if not level and nodes > 50 * _MOST_NODES:
            raise MemoryError(
                f"integrating turned elements over an aperture of {2 * radius:.0f} wavelengths "
                f"needs {nodes:.1e} directions ({nodes * 32 / 2**30:.0f} GiB)"
            )
        blocks = _blocks(be, theta, phi, polar, len(weights))
        mean = _integrate(be, array, weights, element, blocks)
        if previous is not None:
            change = float((abs(mean - previous) / be.xp.maximum(mean, 1e-300)).max())
            spoilt = forms.rounding_share(be, weights, mean, element_mean)
            if change <= element._accuracy / 2 + spoilt:
                break
            if nodes * _GROWTH**2 > min(_MOST_NODES, _MOST_VALUES / len(distinct)):
                warnings.warn(
                    "the kinks of these turned elements could not all be resolved: the "
                    f"directivity is uncertain by about {change:.0e} of itself",
                    RuntimeWarning,
                    stacklevel=5,
                )
                break
        previous = mean
    return mean, spoilt


def _distinct(frames: Array) -> tuple[Array, Array]:
    """The different frames, and which of them each element has."""
    keys = frames.reshape(-1, 9).round(14) + 0.0
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return frames[first], group.ravel()


def _mark(element: Element) -> Array:
    """The direction in an element's own axes that says where its kinks are."""
    if isinstance(element, ThreeGpp):
        return np.array(element.boresight)
    return np.array(element._axis or (0.0, 0.0, 1.0))


def _breaks(element: Element, facing: Array, rank: int) -> list[Array]:
    """The θ and the φ at which panels must end, given each element's `_mark` in polar axes."""
    x, y, z = facing.T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    found = [np.empty(0), np.empty(0)]
    if isinstance(element, Dipole):  # the field has the point of a cone at each end of the wire
        found = [np.append(theta, np.pi - theta), np.append(phi, phi + np.pi)]
    elif element._front or isinstance(element, Function):  # a horizon, for sure or very likely
        if rank == 1:
            found[0] = np.array([np.pi / 2])
        elif rank == 2:
            found[1] = np.append(phi - np.pi / 2, phi + np.pi / 2)
    breaks = []
    for angles, end, most in zip(found, (np.pi, 2 * np.pi), _MOST_BREAKS, strict=True):
        edges = np.sort(np.append(angles % end, [0, end]))
        edges = edges[np.diff(edges, prepend=-1) > 1e-13]
        breaks.append(edges if edges.size <= most + 2 else np.array([0, end]))
    return breaks


def _angles(breaks: list[Array], band: float, fineness: float) -> Iterator[panels.Nodes]:
    """The rules in θ and in φ."""
    singular = any(edges.size > 2 for edges in breaks)
    band = max(band, 32) * fineness * (np.pi / 2 if singular else 1)
    for edges in breaks:
        low, high = edges[:-1], edges[1:]
        nodes = panels.gauss(low, high, band, math.ceil(8 * fineness), 8)
        yield panels.crowded(nodes, low, high) if singular else nodes


def _blocks(
    be: Backend, theta: panels.Nodes, phi: panels.Nodes, polar: Array, beams: int
) -> Iterator[tuple[Array, Array]]:
    """The product of two rules, as vectors and weights on the backend."""
    down = theta.weight * np.sin(theta.angle) / (4 * np.pi)
    count = down.size * phi.angle.size
    step = max(1, min(be.workspace // (64 * beams + 512), 1 << (20 if be.on_gpu else 17)))
    for start in range(0, count, step):
        i, j = np.divmod(np.arange(start, min(start + step, count)), phi.angle.size)
        vectors = polar_vectors(theta.angle[i], phi.angle[j]) @ polar.T
        yield be.asarray(vectors), be.asarray(down[i] * phi.weight[j])


def _integrate(
    be: Backend,
    array: Geometry,
    weights: Array,
    element: Element,
    blocks: Iterator[tuple[Array, Array]],
) -> Array:
    """The quadrature of |F|²."""
    total = be.xp.zeros(len(weights))
    for vectors, share in blocks:
        field = pattern(
            array, weights, Directions(vectors), element=element, **forms.pattern_options(be)
        )
        total += forms.weighted_power(be, field, share)
    return total
