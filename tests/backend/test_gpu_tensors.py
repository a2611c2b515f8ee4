"""PyTorch and JAX tensors that are on the GPU.

Neither library can use the simulator. There, its tensors stay on the host while CuPy does the sums,
which tries these tests' own code and no more.
"""

import types

import numpy as np
import pytest

import gpuarray as ga
from tests.conftest import HARDWARE
from tests.support.reference import plain_sum

LINE, CUT = ga.linear_array(6), ga.angles(np.linspace(0, 180, 7))
WEIGHTS = np.random.default_rng(0).integers(-8, 8, (3, 6, 2)) @ [1, 1j]  # exact in any precision
FIELD = plain_sum(LINE.positions, WEIGHTS, CUT.vectors)
DEVICE = "cuda" if HARDWARE else "cpu"


@pytest.fixture(autouse=True)
def where_work_runs(cupy, monkeypatch):
    """On a GPU the variable stays "numpy", so only the tensor can draw the work there."""
    if not HARDWARE:
        monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")


@pytest.fixture(scope="module")
def torch():
    torch = pytest.importorskip("torch")
    if HARDWARE and not torch.cuda.is_available():
        pytest.skip("this PyTorch cannot use the GPU")
    return torch


@pytest.fixture(scope="module")
def jax():
    jax = pytest.importorskip("jax")
    if HARDWARE and jax.default_backend() != "gpu":
        pytest.skip("this JAX cannot use the GPU")
    return jax


@pytest.fixture(params=["torch", "jax"])
def library(request):
    """How to make a library's tensor from NumPy's, find its memory, and hand it a result."""
    module = request.getfixturevalue(request.param)
    if request.param == "torch":
        return types.SimpleNamespace(
            tensor=lambda array: module.tensor(array, device=DEVICE),
            address=lambda tensor: tensor.data_ptr(),
            take=module.from_dlpack,
        )
    return types.SimpleNamespace(
        tensor=module.numpy.asarray,
        address=lambda tensor: tensor.unsafe_buffer_pointer(),
        take=module.numpy.from_dlpack,
    )


def assert_result(result, expected, tolerance=1e-11):
    """It is right, and lives where the tensors do."""
    assert hasattr(result, "__cuda_array_interface__") == HARDWARE
    np.testing.assert_allclose(ga.to_numpy(result), expected, rtol=tolerance, atol=tolerance)


def test_every_argument_may_be_a_tensor(library):
    line, cut = (
        ga.Geometry(library.tensor(LINE.positions)),
        ga.angles(library.tensor(CUT.theta_deg)),
    )
    weights = library.tensor(WEIGHTS)
    assert_result(ga.array_factor(line, weights, cut), FIELD)
    assert_result(ga.Plan(LINE, CUT)(weights), FIELD)
    assert_result(ga.power_pattern(LINE, weights, CUT), abs(FIELD) ** 2)


def test_designs_and_analyses_take_tensors(library):
    """At half-wave spacing, the mean of |AF|² over the sphere is Σ|w|²."""
    expected = abs(FIELD) ** 2 / np.sum(abs(WEIGHTS) ** 2, axis=1, keepdims=True)
    assert_result(ga.directivity(LINE, library.tensor(WEIGHTS), CUT), expected)
    taper = ga.tapers.chebyshev(3, library.tensor(np.array([20.0])), normalize="sum")
    assert_result(taper, [[11 / 40, 18 / 40, 11 / 40]])  # (R + 1, 2R − 2, R + 1) / 4R, for R = 10


def test_memory_is_shared_and_a_result_can_be_handed_back(library):
    weights = library.tensor(WEIGHTS)
    address = ga.to_device(weights).data.ptr if HARDWARE else ga.to_numpy(weights).ctypes.data
    assert address == library.address(weights)
    field = library.take(ga.array_factor(LINE, weights, CUT, dtype=np.complex64))
    assert type(field) is type(weights)
    np.testing.assert_allclose(ga.to_numpy(2 * field), 2 * FIELD, atol=1e-2)


def test_views_keep_their_meaning(torch):
    tensor = torch.tensor(WEIGHTS, device=DEVICE)
    for view, weights in [
        (tensor.conj(), WEIGHTS.conj()),
        (tensor.conj().imag, -WEIGHTS.imag),
        (tensor.T.contiguous().T[::2], WEIGHTS[::2]),
        (tensor[0].expand(2, 6), WEIGHTS[[0, 0]]),
        (tensor.real.bfloat16(), WEIGHTS.real),
        (list(tensor), WEIGHTS),
    ]:
        expected = plain_sum(LINE.positions, weights, CUT.vectors)
        assert_result(ga.array_factor(LINE, view, CUT), expected)


def test_a_torch_tensor_receives_the_result(torch):
    out = torch.zeros(FIELD.shape, dtype=torch.complex128, device=DEVICE)
    assert ga.array_factor(LINE, torch.tensor(WEIGHTS, device=DEVICE), CUT, out=out) is out
    np.testing.assert_allclose(out.cpu().numpy(), FIELD, atol=1e-11)


def test_a_jax_array_is_never_overwritten(jax):
    out, weights = jax.numpy.zeros(FIELD.shape, "complex64"), jax.numpy.asarray(WEIGHTS)
    with pytest.raises((TypeError, ValueError), match="out"):
        ga.array_factor(LINE, weights, CUT, out=out, dtype=np.complex64)
    assert not np.asarray(out).any()


def test_torch_differentiates_through_the_gpu(torch):
    """The plain sum is differentiated on the host."""
    vectors, gradients = torch.tensor(CUT.vectors), []
    for device, field_of in [
        ("cpu", lambda r, w: w @ torch.exp(2j * np.pi * (r @ vectors.T))),
        (DEVICE, lambda r, w: ga.torch.array_factor(r, w, CUT)),
    ]:
        leaves = [
            torch.tensor(x, device=device, requires_grad=True) for x in (LINE.positions, WEIGHTS)
        ]
        field = field_of(*leaves)
        assert field.device == leaves[0].device
        loss = ((field.real - 1) ** 2 + 3 * field.imag**2).sum()
        gradients.append([each.cpu() for each in torch.autograd.grad(loss, leaves)])
    torch.testing.assert_close(*gradients, rtol=1e-9, atol=1e-9)


@pytest.mark.skipif(not HARDWARE, reason="PyTorch has streams only on a real GPU")
def test_work_queued_on_a_torch_stream_comes_first(torch):
    plan = ga.Plan(LINE, CUT, backend="cupy", check_finite=False)
    source = torch.tensor(WEIGHTS, device=DEVICE)
    weights, ballast = torch.zeros_like(source), torch.zeros(1 << 25, device=DEVICE)
    ga.torch.apply(plan, weights)  # compiles, which would otherwise outlast the delay
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        for _ in range(500):  # tens of milliseconds, in which the weights are still zero
            ballast += 1
        weights.copy_(source)
        field = ga.torch.apply(plan, weights).cpu()
    np.testing.assert_allclose(field.numpy(), FIELD, atol=1e-11)
