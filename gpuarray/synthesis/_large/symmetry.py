"""The even and odd weightings of a symmetric lattice, which G does not couple."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Array
from ...geometry._lattice import Lattice


class Sector(NamedTuple):
    """Orthonormal weightings of one symmetry. Each lies on one element and its mirror images."""

    basis: Any  # sparse, (N, M)
    leaders: Array  # (M,): that element
    values: Array  # (M,): the weight on it

    def project(self, rows: Array) -> Array:
        """Weights ``(B, N)`` as coordinates ``(B, M)``."""
        return rows @ self.basis.conj()

    def expand(self, rows: Array) -> Array:
        """Coordinates as weights."""
        return rows @ self.basis.T


def mirror_images(lattice: Lattice, axes: tuple[int, ...]) -> Array | None:
    """Each element's image when these axes are reversed, or None if some element has none."""
    elements = np.full(lattice.shape, -1)
    elements.flat[lattice.sites] = np.arange(len(lattice.indices))
    images = np.flip(elements, axes).ravel()[lattice.sites]
    return images if images.min() >= 0 else None


def sectors(size: int, mirrors: list[Array]) -> list[Sector]:
    """One for each choice of even or odd under each mirror, with the last changing fastest.

    The `mirrors` are lists of images, which commute. A sector may be empty.
    """
    from scipy.sparse import csc_array, eye_array

    lowest = np.arange(size)
    for images in mirrors:
        lowest = np.minimum(lowest, lowest[images])
    leaders, found = np.unique(lowest), []
    for signs in itertools.product((1, -1), repeat=len(mirrors)):
        basis = csc_array(eye_array(size))[:, leaders]
        for images, sign in zip(mirrors, signs, strict=True):
            basis = basis + sign * basis[images]
        norms = np.sqrt((basis * basis).sum(axis=0))
        kept = np.flatnonzero(norms)  # an element on a mirror has no odd weighting
        basis = csc_array(basis[:, kept] / norms[kept])
        found.append(Sector(basis, leaders[kept], basis[leaders[kept]].diagonal()))
    return found


def real_form(even: Sector, odd: Sector) -> Sector:
    """The weightings that inversion through the centre conjugates. Their array factors are real."""
    from scipy.sparse import hstack

    return Sector(
        hstack([even.basis, 1j * odd.basis], format="csc"),
        np.concatenate([even.leaders, odd.leaders]),
        np.concatenate([even.values, 1j * odd.values]),
    )
