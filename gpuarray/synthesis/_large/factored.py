"""Solving with G + μI, once G is factorised.

G's eigenvalues under the `floor`, N ε times the largest, are lost in rounding. So the floor is
added to G, and one step of refinement takes it out again from the eigenvalues well above it.
"""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from ..._backend import Array
from ..._numerics.factors import Cholesky, Householder, largest_eigenvalue
from ..._numerics.krylov import lanczos

_INFINITE_LOADING = 1e17  # times the largest eigenvalue
_QUADRATURE_STEPS = 12


class Factored(ABC):
    """G in some orthonormal coordinates. Vectors are complex rows on the host."""

    floor: float

    def turned(self, rows: Array, *, back: bool = False) -> Array:
        """The rows in those coordinates, or `back` from them."""
        return rows

    @abstractmethod
    def floored(self, loading: float, rows: Array) -> Array:
        """(G + μI + floor I)⁻¹ times the rows."""

    @abstractmethod
    def optimum(self, rows: Array, bounds: Array) -> tuple[Array, Array]:
        """For each row b, the least μ that meets its bound on sensitivity, and (G + μI)⁻¹b."""

    def solve(self, loading: float, rows: Array) -> Array:
        """(G + μI)⁻¹ times the rows. A mode's error is (floor / its eigenvalue)²."""
        return self.floored(loading, rows + self.floor * self.floored(loading, rows))

    def weak_field(self, loading: float, b: Array, limit: float) -> float:
        """What the modes with eigenvalues under `limit` add to bᴴ(G + μI)⁻¹b.

        They are the largest modes of the inverse, so a few steps of Lanczos's method find them.
        """
        from scipy.linalg import eigh_tridiagonal

        def inverse(rows: Array) -> Array:
            return np.ascontiguousarray(self.floor * self.floored(loading, rows))

        *_, (diagonal, below) = lanczos(inverse, b[None], _QUADRATURE_STEPS)
        nodes, modes = eigh_tridiagonal(diagonal[0], below[0, :-1])
        is_weak = nodes > self.floor / (limit + self.floor)
        gains = self.floor * np.maximum(1 / nodes[is_weak] - 1, 1)
        return float(np.vdot(b, b).real * (modes[0, is_weak] ** 2 / gains).sum())


class Triangles(Factored):
    """Cholesky's factors of the blocks on G's diagonal. They are quickest, but serve only μ = 0."""

    def __init__(self, blocks: list[Array]) -> None:
        sizes = [len(block) for block in blocks]
        self.floor = sum(sizes) * np.finfo(float).eps * max(map(largest_eigenvalue, blocks))
        self._factors = [Cholesky(block, self.floor) for block in blocks]
        self._ends = np.cumsum(sizes)[:-1]

    def floored(self, loading: float, rows: Array) -> Array:
        return np.hstack(list(map(Cholesky.solve, self._factors, np.hsplit(rows, self._ends))))

    def optimum(self, rows: Array, bounds: Array) -> tuple[Array, Array]:
        return np.zeros(len(rows)), self.solve(0.0, rows)


class TridiagonalForm(Factored):
    """A real tridiagonal form of G, or of its part in a Krylov space. Any μ then takes O(N)."""

    def __init__(self, diagonal: Array, below: Array, size: int) -> None:
        from scipy.linalg import eigvalsh_tridiagonal

        self._diagonal, self._below = diagonal, below
        # LAPACK cannot always pick an eigenvalue by its index out of a cluster, so ask by value.
        between, top = partial(eigvalsh_tridiagonal, diagonal, below, "v"), diagonal.max()
        self._most = between((0.99 * top, np.inf), tol=0.01 * top).max()
        floor = size * np.finfo(float).eps * self._most
        self.floor = max([floor, *(-2 * between((-np.inf, -floor / 2)))])

    def floored(self, loading: float, rows: Array) -> Array:
        from scipy.linalg.lapack import zptsv

        return zptsv(self._diagonal + (loading + self.floor), self._below, rows.T)[2].T

    def optimum(self, rows: Array, bounds: Array) -> tuple[Array, Array]:
        loadings = np.array(list(map(self._least_loading, rows[:, None], bounds)))
        return loadings, np.concatenate(list(map(self.solve, loadings, rows[:, None])))

    def _least_loading(self, b: Array, bound: float) -> float:
        """Sensitivity falls to 1 as μ grows."""
        from scipy.optimize import brentq

        excess = partial(self._excess, b, bound)
        least, most = math.log(1e-6 * self.floor), math.log(_INFINITE_LOADING * self._most)
        if bound == 1 or excess(most) >= 0:
            return math.exp(most)
        return math.exp(brentq(excess, least, most, xtol=1e-11)) if excess(least) > 0 else 0.0

    def _excess(self, b: Array, bound: float, log_loading: float) -> float:
        """The logarithm of the sensitivity, ‖b‖² ‖x‖² / (bᴴx)², over its bound."""
        x, b = self.solve(math.exp(log_loading), b).view(float), b.view(float)
        return math.log((b * b).sum() * (x * x).sum() / (b * x).sum() ** 2) - math.log(bound)


class Reflected(TridiagonalForm):
    """The blocks on G's diagonal, each reduced by Householder's reflections. They share μ."""

    def __init__(self, blocks: list[Array]) -> None:
        self._factors = list(map(Householder, blocks))
        diagonal = np.concatenate([factor.diagonal for factor in self._factors])
        below = np.concatenate([np.append(factor.below, 0) for factor in self._factors])
        self._ends = np.cumsum([len(block) for block in blocks])[:-1]
        super().__init__(diagonal, below[:-1], len(diagonal))

    def turned(self, rows: Array, *, back: bool = False) -> Array:
        turn = partial(Householder.turned, back=back)
        return np.hstack(list(map(turn, self._factors, np.hsplit(rows, self._ends))))
