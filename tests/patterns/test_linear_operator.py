"""A plan in SciPy's solvers, against the same problems on a dense matrix."""

import numpy as np
import pytest
from scipy.sparse import linalg

import gpuarray as ga
from tests.support import reference

PANEL = ga.rectangular_array(3, 3)
GRID = ga.uv_grid(np.linspace(-0.9, 0.9, 6), np.linspace(-0.9, 0.9, 5))  # its corners are hidden
TARGET = np.random.default_rng(0).normal(size=(GRID.size, 2)) @ [1, 1j]


@pytest.fixture(params=[None, ga.elements.cosine(1)], ids=["isotropic", "cosine"])
def pair(request, backend):
    """The operator, and the matrix that it should be."""
    vectors = np.nan_to_num(GRID.vectors).reshape(-1, 3)
    matrix = reference.plain_sum(PANEL.positions, np.eye(9), vectors).T
    plan = ga.Plan(PANEL, GRID, element=request.param, backend=backend)
    return plan.as_linear_operator(), matrix if request.param is None else matrix * vectors[:, 2:]


def test_every_product_is_that_of_the_matrix(pair):
    operator, matrix = pair
    assert (operator.shape, operator.dtype) == (matrix.shape, matrix.dtype)
    for weights in (TARGET[:9], TARGET[:9, None], np.eye(9)[:, :4]):
        np.testing.assert_allclose(operator @ weights, matrix @ weights, atol=1e-12, strict=True)
    for field in (TARGET, TARGET[:, None], np.eye(30)[:, :9]):
        np.testing.assert_allclose(operator.H @ field, matrix.conj().T @ field, atol=1e-12)
        np.testing.assert_allclose(operator.T @ field, matrix.T @ field, atol=1e-12)


def test_solvers_find_the_least_squares_weights(pair):
    operator, matrix = pair
    expected = np.linalg.lstsq(matrix, TARGET)[0]
    for found in (
        linalg.lsqr(operator, TARGET, atol=1e-13, btol=1e-13)[0],
        linalg.lsmr(operator, TARGET, atol=1e-13, btol=1e-13, maxiter=50)[0],
        linalg.cg(operator.H @ operator, operator.H @ TARGET, rtol=1e-13)[0],
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_largest_singular_value(pair):
    operator, matrix = pair
    largest = linalg.svds(operator, 1, v0=TARGET[:9], return_singular_vectors=False)
    np.testing.assert_allclose(largest, np.linalg.norm(matrix, 2))


def test_a_plan_on_a_gpu_serves_the_host(cupy):
    operator = ga.Plan(ga.to_device(PANEL), ga.angles([0.0, 90.0])).as_linear_operator()
    np.testing.assert_allclose(operator @ np.ones(9), [9, -3], atol=1e-12)


def test_a_batch_of_geometries_is_refused():
    with pytest.raises(ValueError, match="one geometry"):
        ga.Plan(PANEL.scaled([1, 2]), GRID).as_linear_operator()
