"""LAPACK's factorisations, each in the memory of its one matrix. All on the host.

Matrices are real or complex, in Fortran order, and are overwritten. Of a Hermitian one, only the
lower triangle is read. Right-hand sides are complex rows ``(B, N)``. Only SciPy's BLAS is called,
since NumPy's has threads of its own, which would spin while these work.
"""

from typing import Any

import numpy as np

from .._backend import Array

_BLOCK = 32  # reflectors that are applied together
_POWER_STEPS = 8


def largest_eigenvalue(matrix: Array) -> float:
    """That of a Hermitian matrix with no negative one, from below, to within a factor of two."""
    from scipy.linalg import get_blas_funcs

    times = get_blas_funcs("symv" if np.isrealobj(matrix) else "hemv", (matrix,))
    x = np.random.default_rng(0).normal(size=len(matrix))
    for _ in range(_POWER_STEPS):
        x = times(1.0, matrix, x, lower=1)
        size = float(np.sqrt(np.square(abs(x)).sum()))
        x /= size or 1.0
    return size


class Cholesky:
    """G + shift I = L Lᴴ. Raises `LinAlgError` if that is not positive definite."""

    def __init__(self, matrix: Array, shift: float) -> None:
        matrix[np.diag_indices(len(matrix))] += shift
        self._lower = _lapack("potrf", matrix)(matrix, lower=1, clean=0, overwrite_a=1)

    def solve(self, rows: Array) -> Array:
        columns = _columns(rows, self._lower)
        return _rows(_lapack("potrs", columns)(self._lower, columns, lower=1, overwrite_b=1))


class Householder:
    """G = Q T Qᴴ, where T is real and tridiagonal, with this `diagonal` and entries `below` it."""

    def __init__(self, matrix: Array) -> None:
        n, name = len(matrix), "sytrd" if np.isrealobj(matrix) else "hetrd"
        matrix, self.diagonal, self.below, self._scales = _lapack(name, matrix)(
            matrix, lower=1, lwork=n * _BLOCK, overwrite_a=1
        )
        # Q's reflectors are those of a QR factorisation of matrix[1:, :-1], which SciPy would copy.
        # Starting one entry later in memory gives the same with a row of zeros beneath.
        matrix[0] = 0
        self._reflectors = matrix.ravel("F")[1 : 1 + n * (n - 1)].reshape(n, n - 1, order="F")

    def turned(self, rows: Array, *, back: bool = False) -> Array:
        """Qᴴ times each row, or with `back` Q."""
        if not self.below.size:
            return rows
        columns = _columns(np.roll(rows, -1, axis=1), self._reflectors)
        how, room = "N" if back else _adjoint(columns), 64 * (columns.shape[1] + 65)
        columns, _ = _lapack("ormqr", columns)(
            "L", how, self._reflectors, self._scales, columns, room, overwrite_c=1
        )
        return np.roll(_rows(columns), 1, axis=1)


class ReducedRows:
    """min ‖A x − b‖, with the rows of A and b that are added reduced by QR to at most N.

    `matrix` and `sides` then have the same singular values and solutions as all those rows.
    """

    def __init__(self, height: int, size: int, count: int, dtype: type, root: float = 0) -> None:
        """For `height` rows in all, `size` unknowns and `count` right-hand sides.

        A `root` starts with N more equations, root × x = 0, which are triangular as they stand.
        """
        height += size * bool(root)
        self.matrix: Array = np.zeros((min(height, size), size), dtype, order="F")
        np.fill_diagonal(self.matrix, root)
        self.sides = _columns(np.zeros((count, size), complex), self.matrix)
        self._is_tall, self._filled = height > size, 0

    def add(self, block: Array, rows: Array) -> None:
        """Add the equations ``block (M, N)`` x = ``rows (B, M)``."""
        sides = _columns(rows, block)
        if not self._is_tall:
            place = slice(self._filled, self._filled + len(block))
            self.matrix[place], self.sides[place], self._filled = block, sides, place.stop
            return
        self.matrix, reflectors, factors = _lapack("tpqrt", block)(
            0, min(_BLOCK, block.shape[1]), self.matrix, block, overwrite_a=1, overwrite_b=1
        )
        self.sides, _ = _lapack("tpmqrt", block)(
            0, reflectors, factors, self.sides, sides, "L", _adjoint(block), 1, 1
        )

    def projections(self) -> Array:
        """Aᴴb, ``(B, N)``."""
        from scipy.linalg import get_blas_funcs

        times = get_blas_funcs("gemm", (self.matrix,))
        return _rows(times(1.0, self.matrix, self.sides[: len(self.matrix)], trans_a=2))

    def smallest_solutions(self, cutoff: float) -> Array:
        """x ``(B, N)``, without singular values under `cutoff` of the largest. Call it last."""
        shape = (*self.matrix.shape, self.sides.shape[1])
        room = np.atleast_1d(_lapack("gelsd_lwork", self.matrix)(*shape, cutoff)).real.astype(int)
        solve = _lapack("gelsd", self.matrix)
        return _rows(solve(self.matrix, self.sides, *room, cutoff, overwrite_a=1, overwrite_b=1)[0])

    def damped_solutions(self, cutoff: float, which: Array, dampings: Array) -> Array:
        """The same with damping × ‖x‖² added, for pairs of a right-hand side and a damping.

        One SVD serves them all, but takes the memory of seven more matrices.
        """
        from scipy.linalg import svd

        left, gains, right = svd(self.matrix, False, overwrite_a=True, check_finite=False)
        kept = gains > cutoff * gains[0]
        inverse = gains / np.where(kept, gains * gains + dampings[:, None], np.inf)
        parts = _rows(left.conj().T @ self.sides[: len(left)])[which] * inverse
        return _rows(right.conj().T @ _columns(parts, right))


def _lapack(name: str, like: Array) -> Any:
    """A routine for this type of array, which raises in place of returning a status."""
    from scipy.linalg import get_lapack_funcs

    routine = get_lapack_funcs(name, (like,))

    def checked(*arguments: Any, **options: Any) -> Any:
        *results, status = routine(*arguments, **options)
        if status:
            raise np.linalg.LinAlgError(f"LAPACK's {name} failed with status {status}")
        return results if len(results) > 1 else results[0]

    return checked


def _adjoint(like: Array) -> str:
    return "T" if np.isrealobj(like) else "C"


def _columns(rows: Array, like: Array) -> Array:
    """A copy of complex rows as columns. For a real matrix, each has two: its two parts."""
    if np.isrealobj(like):
        return np.concatenate([rows.real, rows.imag]).T.copy("F")
    return rows.T.copy("F")


def _rows(columns: Array) -> Array:
    """The inverse of `_columns`."""
    if np.isrealobj(columns):
        real, imaginary = np.split(columns.T, 2)
        return real + 1j * imaginary
    return columns.T
