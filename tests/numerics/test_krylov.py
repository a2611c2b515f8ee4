"""The Krylov methods, on diagonal matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal

from gpuarray._numerics.krylov import conjugate_gradients, lanczos


def solved(gains, rows, shifts):
    rows, shifts = np.array(rows, complex), np.array(shifts, float)[:, None]
    return conjugate_gradients(lambda x: x * gains, rows, shifts, tolerance=1e-12, most_steps=99)


def test_each_row_has_its_own_shift_and_a_row_of_zeros_does_no_harm():
    gains, rows = np.linspace(0, 2, 30), np.outer([1, 2j, 0], np.arange(30))
    x, residuals = solved(gains, rows, [1, 0.01, 1])
    assert_allclose(x, rows / (gains + np.array([[1], [0.01], [1]])), atol=1e-9)
    assert residuals.max() <= 1e-12


def test_an_eigenvalue_that_may_be_rounding_is_left_and_shows_in_the_residual():
    (x,), (residual,) = solved(np.array([1, 2, 1e-16]), [[1, 1, 1e-9]], [0])
    assert_allclose(x, [1, 0.5, 0], atol=1e-6)
    assert 1e-10 < residual < 1e-8


def test_lanczos_finds_the_eigenvalues_that_a_row_has_a_part_of():
    gains, rows = np.arange(1.0, 7), np.array([[1, 1j, 0, 2, 0, 0], [0, 0, 1, 0, 1, -1]])
    ((diagonals, belows),) = lanczos(lambda x: x * gains, rows, 3)
    for diagonal, below, row in zip(diagonals, belows, rows, strict=True):
        assert_allclose(eigvalsh_tridiagonal(diagonal, below[:-1]), gains[row != 0])
        assert below[-1] < 1e-12
