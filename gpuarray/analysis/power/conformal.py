"""The mean power of one array whose elements differ or face different ways, as on a dome.

F = Σ w_n E(û·frame_n) exp(j2π r_n·û) has the kinks of every element, each in its own place.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from ..._backend import Array, Backend, namespace, to_numpy, warn
from ..._core import TooLargeError, slices, tuning
from ..._model import ArrayModel, energy
from ..._numerics import frame_about, gauss, length, members_of, polar_vectors
from ...directions import Directions
from ...elements._formulas import DipoleModel
from ...elements._model import total_power
from ...geometry._geometry import frames_of, make_geometry, positions_of
from . import cosine_pairs, dipole_pairs, pair_sums, wire_pairs
from .gram import embedded_gram, gram

_GROWTH = 1.5  # of the nodes along each angle, from one try to the next
_MOST_NODES, _MOST_VALUES = 2e7, 1e8  # in one try; a value is one face's pattern at one node
_GRID_TERM_NS = 50  # for one dipole at one node, over all the tries
_MOST_PARALLELS, _MOST_MERIDIANS = 32, 1024  # at which panels end


def conformal_power(be: Backend, array: ArrayModel) -> Array:
    """The means ``(B,)`` of one centred geometry with weights ``(B, N)``."""
    positions, weights, element = positions_of(array.geometry), array.weights, array.element_model
    # A pair sum is kept if it is at least `least` Σ|w|², since K is good to about 1e-10 of K(0).
    if element.exponent is not None and length(positions).max() < cosine_pairs.LARGEST_RADIUS:
        normals, q = frames_of(array.geometry) @ np.array(element.axis), element.exponent
        mean = cosine_pairs.pair_sum(be, positions, normals, q, weights)
        least = 1e-3 / (4 * q + 2)
    elif dipole_pairs.affordable(be, positions, element) and not SharedGrid(array).fits:
        axes = frames_of(array.geometry) @ np.array(element.axis)
        matrix = dipole_pairs.pair_matrix(be, positions, axes, element)
        (mean,) = pair_sums.by_hermitian(be, matrix[None], weights[None])
        least = 1e-2 * matrix[0, 0].real
    elif (matrix := _closed_matrix(be, array, len(weights))) is not None:
        (mean,) = pair_sums.by_hermitian(be, matrix[None], weights[None])
        if element.ports is not None:  # that matrix is itself a quadrature of |F|²
            return mean
        least = 1e-2 * matrix[0, 0].real
    else:
        return _on_grid(be, array)

    cancelled = np.flatnonzero(to_numpy(least * energy(be, weights) > mean))
    if cancelled.size:
        rows = be.asarray(cancelled)
        some = ArrayModel(array.geometry, weights.take(rows, axis=0), array.element)
        mean[rows] = _on_grid(be, some)
    return mean


def conformal_matrix(be: Backend, array: ArrayModel) -> Array:
    """K_mn, the mean of E_m·conj(E_n) exp(j2π (r_m − r_n)·û), for one centred geometry."""
    if (matrix := _closed_matrix(be, array, math.inf)) is not None:
        return matrix

    def integrate(blocks: Iterator[tuple[Array, Array]]) -> tuple[Array, Array, float]:
        matrix = gram(be, array, blocks)
        return matrix, abs(matrix).max(), 0.0

    return _refined(SharedGrid(array), integrate)[0]


def _closed_matrix(be: Backend, array: ArrayModel, beams: float) -> Array | None:
    """That matrix for embedded patterns, or for dipoles if so many beams repay it; or None."""
    element, size = array.element_model, array.geometry.size
    if (matrix := embedded_gram(be, array)) is not None:
        return matrix
    form = element.vector if element.components == 2 else None
    if form is None or form.wire is None or not form.parts.is_even or form.parts.is_indexed:
        return None
    dipole = cast(DipoleModel, form.parts)
    grid_ns = SharedGrid(array).band ** 2 * size * (_GRID_TERM_NS + beams / 4)
    if 64 * size * size > max(be.workspace, 1 << 20) or wire_pairs.cost_ns(size, dipole) > grid_ns:
        return None
    positions, frames = positions_of(array.geometry), frames_of(array.geometry)
    axes = np.broadcast_to(form.wire if frames is None else frames @ np.array(form.wire), (size, 3))
    return be.asarray(wire_pairs.pair_matrix(be, positions, axes, dipole), complex)


def _on_grid(be: Backend, array: ArrayModel) -> Array:
    """The quadrature of |F|² itself."""
    weights, element, grid = array.weights, array.element_model, SharedGrid(array)
    faces = None if be.on_gpu or element.is_indexed else _as_faces(array, grid.face)
    node_bytes = 512 + len(weights) * (128 if faces is None else 128 + 64 * len(grid.frames))

    def integrate(blocks: Iterator[tuple[Array, Array]]) -> tuple[Array, Array, float]:
        mean, element_mean = 0.0, 0.0
        for vectors, shares in pair_sums.nodes(be, blocks, node_bytes * element.components):
            if faces is None:
                power = array.power(be, Directions(vectors))
            else:
                power = total_power(faces.field(be, Directions(vectors), "direct").sum(axis=2))
            mean = mean + pair_sums.weighted_sum(be, power, shares)
            element_mean += float(element.power(vectors @ grid.frames[0]) @ shares)
        size = mean + element.noise * energy(be, weights) if element.noise else mean
        return mean, size, pair_sums.rounding_share(be, weights, mean, element_mean)

    mean, spoilt = _refined(grid, integrate)
    pair_sums.warn_of_rounding(spoilt, element)
    return mean


def _refined(grid: "SharedGrid", integrate: Callable[..., Any]) -> tuple[Array, float]:
    """An integral on ever finer nodes, until two results agree; and its share of rounding.

    `integrate` takes blocks of nodes. It gives the integral, the size that its errors are judged
    against, and that share.
    """
    if grid.band**2 > 50 * _MOST_NODES:
        raise TooLargeError(
            f"integrating turned elements over an aperture of {grid.band / (2 * np.pi):.0f} "
            f"wavelengths needs {grid.band**2:.1e} directions ({grid.band**2 / 2**25:.0f} GiB)",
            "element",
        )
    previous, before, accuracy = None, 0.0 if grid.fits else math.inf, grid.element.accuracy
    for level in itertools.count():
        result, size, spoilt = integrate(grid.blocks(_GROWTH**level))
        if previous is not None:
            change = float((abs(result - previous) / namespace(size).maximum(size, 1e-300)).max())
            # Across kinks the error is erratic, and two tries may agree by chance.
            doubt, before = max(change, min(before / 4, 100 * change)), 0.0 if grid.fits else change
            if doubt <= accuracy / 2 + spoilt:
                break
            if grid.nodes * _GROWTH**2 > min(_MOST_NODES, _MOST_VALUES / grid.patterns):
                if doubt > accuracy:
                    warn(
                        "the kinks of these turned elements could not all be resolved: the "
                        f"directivity is uncertain by about {doubt:.0e} of itself",
                        RuntimeWarning,
                        size=doubt,
                    )
                break
        previous = result
    return result, spoilt


def _as_faces(array: ArrayModel, face: Array) -> ArrayModel | None:
    """The elements of each face as one array of a batch ``(B, faces)``, if that is faster to sum.

    Each has a common pattern, so it needs no table of terms. Smaller faces get weights of zero.
    """
    counts = np.bincount(face)
    if counts.max() < 2 * len(array.weights) + 2 or counts.max() > 2 * counts.mean():
        return None
    members, is_own = members_of(face)
    positions, frames = positions_of(array.geometry), frames_of(array.geometry)
    geometry = make_geometry(positions[members], frames[members[:, :1]])
    return ArrayModel(geometry, array.weights[:, members] * is_own, array.element)


class SharedGrid:
    """Polar axes and panels that follow as many of the kinks of an array's elements as they can.

    On a ring or a cylinder, the axis at right angles to every normal makes meridians of them all.
    """

    def __init__(self, array: ArrayModel) -> None:
        element, radius = array.element_model, length(positions_of(array.geometry)).max()
        frames = np.eye(3)[None] if (turned := frames_of(array.geometry)) is None else turned
        keys = frames.reshape(-1, 9).round(14) + 0.0
        _, first, face = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        frames = frames[first]  # one for each face; `face` says which each element has
        self.element, self.frames, self.face = element, frames, face.ravel()
        kinds = 1 if element.kinds is None else np.unique(element.kinds).size
        self.patterns, self.nodes = max(len(frames), kinds), 0  # the nodes of the latest `blocks`
        self.band = max(32, int(gauss.harmonics(4 * np.pi * radius, 10)) + 2 * element.degree)
        mark = (
            element.frame[:, 0]
            if element.has_curved_breakpoints
            else element.axis or element.front or (0, 0, 1)
        )
        facing = frames @ mark
        _, spread, axes = np.linalg.svd(np.vstack([facing, np.zeros((2, 3))]), full_matrices=False)
        rank = int((spread > 1e-12 * spread[0]).sum())
        self.polar = frame_about({1: axes[0], 2: axes[2], 3: np.eye(3)[2]}[rank])

        # A 3GPP element's kink is no meridian, but on an upright cylinder it crosses each
        # parallel at a known angle from boresight.
        upward = frames @ element.frame[:, 2]
        self.upright = element.has_curved_breakpoints and abs(upward - upward[0]).max() < 1e-12
        if self.upright:
            self.polar = frame_about(upward[0])

        x, y, z = (facing @ self.polar).T
        theta, self.facing_phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        parallels = meridians = np.empty(0)
        if element.axis and 0 in element.parallels:  # the point of a cone at each end of a wire
            parallels = np.append(theta, -theta)
            meridians = np.add.outer(self.facing_phi, [0, np.pi])
        elif element.front or element.is_opaque:  # a horizon, known or likely
            if rank == 1:
                parallels = np.array([np.pi / 2])
            elif rank == 2:
                meridians = np.add.outer(self.facing_phi, [-np.pi / 2, np.pi / 2])
        self.parallels = _edges(parallels, np.pi, _MOST_PARALLELS)
        self.meridians = _edges(meridians.ravel(), 2 * np.pi, _MOST_MERIDIANS)
        self.singular = self.parallels.size > 2 or (rank < 3 and meridians.size > 0)
        self.fits = self.singular or self.upright

    def blocks(self, fineness: float) -> Iterator[tuple[Array, Array]]:
        """Unit vectors and weights, on the host, for a few parallels at a time."""
        _, theta, down = self._nodes(self.parallels[None], fineness)
        down *= np.sin(theta) / (4 * np.pi)
        on_ring, self.nodes = 2 * theta.size + 16 * self.facing_phi.size, 0
        for rings in slices(theta.size, tuning.NODES_AT_ONCE / on_ring):
            some = theta[rings]
            edges = np.tile(self.meridians, (some.size, 1))
            if self.upright and self.facing_phi.size <= _MOST_MERIDIANS:
                kinks = np.add.outer(self.element.meridians(some), self.facing_phi) % (2 * np.pi)
                edges = np.sort(np.hstack([edges, kinks.reshape(some.size, -1)]), axis=1)
            ring, phi, across = self._nodes(edges, fineness)
            self.nodes += len(phi)
            yield polar_vectors(some[ring], phi) @ self.polar.T, down[rings][ring] * across

    def _nodes(self, edges: Array, fineness: float) -> gauss.Nodes:
        """Gauss nodes between each row's edges. Their `panel` is the row."""
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        band = self.band * fineness * (np.pi / 2 if self.singular else 1)
        nodes = gauss.gauss(low, high, band, math.ceil(6 * fineness * self.singular), 6)
        if self.singular:
            nodes = gauss.crowded(nodes, low, high)
        return nodes._replace(panel=nodes.panel // (edges.shape[1] - 1))


def _edges(angles: Array, end: float, most: int) -> Array:
    """From 0 to `end`, with these breaks between unless there are too many."""
    edges = np.sort(np.append(angles % end, [0, end]))
    edges = edges[np.diff(edges, prepend=-1) > 1e-13]
    return edges if edges.size <= most + 2 else np.array([0, end])
