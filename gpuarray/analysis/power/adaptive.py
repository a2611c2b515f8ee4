"""The quadrature rule of an element with a formula, whose kinks may lie anywhere.

Each parallel is cut into panels of φ on which |E|² is smooth. Then θ is cut into panels on which
the integrals round the parallels are. Known kinks are given as breaks; bisection finds the rest.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._backend import Array, warn
from ..._core import slices, tuning
from ..._numerics import gauss, polar_vectors, take
from ...elements._model import ElementModel

FINDING_KINKS = 500
"""About the nodes that a parallel spends on kinks that cross it obliquely."""


class AdaptiveRule:
    """One element's power pattern in the polar axes `frame`. The rest is as for `Rule`."""

    def __init__(self, element: ElementModel, frame: Array, along: int, around: int, digits: int):
        self.element, self.frame = element, frame
        self.along, self.around, self.digits = along, around, digits
        self.is_native = np.array_equal(frame, element.frame)
        self.is_round = element.is_isotropic or (
            element.axis is not None and math.hypot(*np.cross(element.axis, frame[:, 2])) < 1e-14
        )
        self.quarter = 1 + int(element.degree / 20)  # the first panels in a quarter turn
        angles = np.linspace(0, 2 * np.pi, 48 * self.quarter + 1)
        self.highest = float(self._power(angles[: angles.size // 2 + 1, None], angles).max())
        self.highest += element.noise
        self.tolerance = self.highest * element.accuracy / 100
        self.slivers = np.empty((2, 0))  # θ and φ, in order of θ

    def rule(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield θ, φ and weights, which broadcast, a block of nodes at a time."""
        block = tuning.NODES_AT_ONCE
        step = max(1, block // (3 * self.around + (1 if self.is_round else FINDING_KINKS)))
        mesh = self._resolve(
            lambda _, theta: self._profile(theta, step),
            self._theta_breaks()[None],
            self.tolerance,
            most=32 + 8 * self.quarter + self.around / 2,
        )
        rings = gauss.gauss(mesh.low, mesh.high, self.along + 1, mesh.degree, self.digits)
        for some in slices(rings.angle.size, step if self.around else block):
            part = take(rings, some)
            theta, weight = part.angle, part.weight * np.sin(part.angle) / 2
            if self.is_round:
                count = self.around + 1  # the trapezoid rule is exact for harmonics below this
                weight = np.outer(weight * self._power(theta, 0.0), np.full(count, 1 / count))
                yield theta[:, None], np.arange(count) * (2 * np.pi / count), weight
            elif not self.around:  # a line sees only the mean of each parallel
                yield theta, np.zeros(1), weight * mesh.interpolate(part)
            else:
                ring, phi, share = self._parallels(theta)
                yield theta[ring], phi, weight[ring] * share

    def _profile(self, theta: Array, step: int) -> Array:
        """What must be smooth on a panel of θ: harmonics of |E|² on its parallels.

        The fastest one shows how quickly a kink that crosses the parallels sweeps over lobes.
        """
        if self.is_round:
            return self._power(theta, 0.0)[..., None]
        orders = sorted({0, min(1, self.around), self.around})
        moments = np.empty((theta.size, len(orders)), complex)
        for rings in slices(theta.size, step):
            some = theta.ravel()[rings]
            ring, phi, share = self._parallels(some)
            for k, order in enumerate(orders):
                cos = np.bincount(ring, share * np.cos(order * phi), some.size)
                sin = np.bincount(ring, share * np.sin(order * phi), some.size)
                moments[rings, k] = cos + 1j * sin
        return moments.reshape(*theta.shape, -1)

    def _parallels(self, theta: Array) -> tuple[Array, Array, Array]:
        """Rules for the mean over φ on each parallel: which parallel, φ, and |E|² × weight."""
        mesh = self._resolve(
            lambda ring, phi: self._power(theta[ring, None], phi)[..., None],
            self._phi_breaks(theta),
            self.tolerance / 10,  # what is left would look like roughness in θ
            most=16 + 8 * self.quarter,
        )
        ring, middle = mesh.slivers()
        found = np.hstack([self.slivers, [theta[ring], middle]])
        self.slivers = found[:, np.argsort(found[0])]

        lit = take(mesh, mesh.series.any(axis=1))
        nodes = gauss.gauss(lit.low, lit.high, self.around, lit.degree, self.digits)
        ring = lit.owner[nodes.panel]
        return ring, nodes.angle, self._power(theta[ring], nodes.angle) * nodes.weight / (2 * np.pi)

    def _theta_breaks(self) -> Array:
        breaks = [*np.linspace(0, np.pi, 2 * self.quarter + 1)]
        if self.is_native:
            breaks += self.element.parallels
        elif self.element.front:  # the parallels that touch the horizon
            x, y, z = self.element.front @ self.frame
            touching = math.atan2(abs(z), math.hypot(x, y))
            breaks += [touching, np.pi - touching]
        return np.array(breaks)

    def _phi_breaks(self, theta: Array) -> Array:
        breaks = []
        if self.is_native:
            breaks.append(self.element.meridians(theta))
        elif self.element.front:
            x, y, z = self.element.front @ self.frame
            level = np.maximum(math.hypot(x, y) * np.sin(theta), 1e-300)
            half_arc = np.arccos(np.clip(-z * np.cos(theta) / level, -1, 1))
            breaks.append(math.atan2(y, x) + np.outer(half_arc, [1, -1]))
        if self.slivers.size:
            # Where a kink touches a parallel, the arc that it cuts off shrinks until it slips
            # between the samples. So sample where the nearest parallels had their short arcs.
            nearest = np.add.outer(np.searchsorted(self.slivers[0], theta), np.arange(-2, 2))
            seen_at, middle = self.slivers.take(nearest, axis=1, mode="clip")
            breaks.append(np.where(abs(seen_at - theta[:, None]) < 0.2, middle, 0.0))
        even = np.tile(np.linspace(0, 2 * np.pi, 4 * self.quarter + 1), (theta.size, 1))
        return np.hstack([even, *(angles % (2 * np.pi) for angles in breaks)])

    def _resolve(
        self,
        function: Callable[[Array, Array], Array],
        breaks: Array,
        tolerance: float,
        most: float,
    ) -> gauss.Panels:
        mesh = gauss.resolve(function, breaks, tolerance, max(self.along, 8), most)
        miss = mesh.miss.sum() / (len(breaks) * breaks.max())
        if miss > 1e-4 * self.highest and self.element.interpolant is None:
            warn(
                "element has too many steps or kinks to integrate accurately; if it interpolates "
                "a table, pass the table to elements.tabulated instead",
                RuntimeWarning,
            )
        return mesh

    def _power(self, theta: Array, phi: Array) -> Array:
        vectors = polar_vectors(theta, phi)
        if not vectors.size:
            return vectors[..., 0]
        return self.element.power(vectors.reshape(-1, 3) @ self.frame.T).reshape(vectors.shape[:-1])
