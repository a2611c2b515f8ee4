"""What every element is, and what it tells the analysis about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _backend
from .._backend import Array
from .._numerics.vectors import frame_about, polar_vectors

Vector = tuple[float, float, float]
Kinks = tuple[tuple[float, ...], tuple[float, ...]]

# The mean of û, weighted by power, is this long or more for an element that faces one way. It is
# 1/2 for one that is level over a hemisphere, and 3/8 for a monopole, which faces all round.
_DIRECTIONAL = 0.45


class Element(_backend.Resident, ABC):
    """The field pattern of one antenna. The functions of `gpuarray.elements` make them.

    Call it on `Directions`, or on unit vectors ``(..., 3)``, for the field
    ``(*batch_shape, ...)``. Elements are immutable. One with a batch indexes like an array.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.elements.cosine(2)(ga.angles([0, 60, 120])).round(3)
    array([1.  , 0.25, 0.  ])
    """

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return ()

    def __call__(self, directions: Any) -> Array:
        """Return the field, on the host or the GPU that holds the directions or the table."""
        with _backend.select("auto", directions, self) as be:
            return self._field(be.asarray(unit_vectors(directions)))

    def __getitem__(self, index: Any) -> Element:
        """Return the patterns that `index` picks from the batch."""
        rows = np.arange(np.prod(self.batch_shape, dtype=int)).reshape(self.batch_shape)
        return self._take(rows[index])

    @abstractmethod
    def _field(self, vectors: Array) -> Array:
        """Return the field ``(*batch_shape, ...)`` towards float64 unit vectors."""

    def _take(self, rows: Any) -> Element:
        """Return these rows of the flattened batch. A single pattern stands for every row."""
        return self

    def _paired(self, rows: Array, vectors: Array) -> Array:
        """Return the field of each row of the flattened batch towards its own vector."""
        return self._field(vectors)

    @property
    def _isotropic(self) -> bool:
        """Whether the field is 1 everywhere."""
        return False

    @property
    def _axis(self) -> Vector | None:
        """An axis that the field is known to be symmetric about."""
        return None

    @property
    def _front(self) -> Vector | None:
        """A direction behind which the field is known to be zero."""
        return None

    @cached_property
    def _boresight(self) -> Vector | None:
        """Where a directional element faces. Of a batch, the first is measured."""
        if 0 in self.batch_shape:
            return None
        turn = np.arange(400) + 0.5  # a Fibonacci spiral, whose points have equal areas
        vectors = polar_vectors(np.arccos(1 - turn / 200), turn * np.pi * (3 - np.sqrt(5)))
        field = np.abs(self._paired(0, vectors))
        power = np.square(field / max(field.max(), 1e-300))
        mean = power @ vectors
        if (length := np.linalg.norm(mean)) <= _DIRECTIONAL * power.sum():
            return None
        x, y, z = (mean / length).tolist()
        return x, y, z

    def _require_resolvable(self) -> None:
        """Refuse an element whose beam is too narrow to search or to integrate."""

    @property
    @abstractmethod
    def _degree(self) -> float:
        """The highest harmonic that matters along a great circle: 2 pi R for an aperture."""

    @property
    def _frame(self) -> NDArray[np.float64]:
        """The axes, as columns, of the polar coordinates in which the pattern is simplest."""
        return np.eye(3) if self._axis is None else frame_about(self._axis)

    @property
    def _kinks(self) -> Kinks:
        """The known parallels and meridians of `_frame`, in radians, where it is not smooth."""
        return (), ()

    def _meridians(self, theta: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the phi of the known kinks on each of these parallels, ``(len(theta), k)``."""
        return np.tile(self._kinks[1], (len(theta), 1))

    @property
    def _accuracy(self) -> float:
        """The relative error that directivity is held to with this element."""
        return 1e-6


def unit_vectors(directions: Any) -> Array:
    """Return the argument of an element as float64 vectors ``(..., 3)``."""
    vectors = _backend.adopt(getattr(directions, "vectors", directions), "directions")
    if vectors.dtype.kind not in "iuf" or vectors.shape[-1:] != (3,):
        raise ValueError(
            f"directions has shape {vectors.shape} and type {vectors.dtype}; an element takes "
            "Directions, such as angles(theta_deg, phi_deg), or real unit vectors (..., 3)"
        )
    return vectors.astype(np.float64, copy=False)


def measured_degree(element: Element) -> float:
    """Estimate `Element._degree` from the spectrum of the pattern on meridians and parallels.

    It is twice the harmonic below which 99% of the energy lies. That is ample for a smooth
    beam, and stays moderate at a step, whose spectrum never ends.
    """
    degree = 1
    for row in range(np.prod(element.batch_shape, dtype=int)):
        for count in (96, 720):
            turn = (np.arange(count) + 0.5) * (2 * np.pi / count)
            half = element._paired(row, polar_vectors(turn[: count // 2, None], turn))
            torus = np.abs(np.concatenate([half, np.roll(half[::-1], count // 2, axis=1)]))
            harmonic = 0
            for axis in (0, 1):
                energy = np.cumsum(np.sum(abs(np.fft.rfft(torus, axis=axis)) ** 2, axis=1 - axis))
                harmonic = max(harmonic, int(np.searchsorted(energy, 0.99 * energy[-1])))
            if harmonic < count // 4 and torus.any():
                break
        degree = max(degree, 2 * harmonic + 2)
    return float(degree)
