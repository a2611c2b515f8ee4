"""Kernels give the numbers that NumPy gives."""

import numpy as np
import pytest

from tests.simulator import ptx

pytestmark = pytest.mark.usefixtures("simulator")

X = np.random.default_rng(0).normal(size=(5, 67))
Z = X + 1j * X[::-1]

OPERATIONS = {
    "complex_exponential": lambda xp, x, z: xp.exp(z),
    "large_angle_sine": lambda xp, x, z: xp.sin(x * 1e12),
    "broadcast": lambda xp, x, z: x[:, None] - x,
    "sum": lambda xp, x, z: x.sum(axis=0),
    "argmax": lambda xp, x, z: x.argmax(axis=1),
    "mask": lambda xp, x, z: x[x > 0.0],
    "floor_division": lambda xp, x, z: (x * 1e15).astype(np.int64) // -7,
    "product": lambda xp, x, z: z @ z.T,
    "batched_product": lambda xp, x, z: z.reshape(5, 1, 67) @ z.reshape(5, 67, 1),
    "broadcast_product": lambda xp, x, z: x.reshape(5, 1, 1, 67) @ x.reshape(1, 5, 67, 1),
    "fft": lambda xp, x, z: xp.fft.fft(z),
    "inverse_fft": lambda xp, x, z: xp.fft.ifft2(z),
    "real_fft": lambda xp, x, z: xp.fft.rfft(x),
    "inverse_real_fft": lambda xp, x, z: xp.fft.irfft(z),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_cupy_agrees_with_numpy(cupy, name):
    result = OPERATIONS[name](cupy, cupy.asarray(X), cupy.asarray(Z))
    np.testing.assert_allclose(result.get(), OPERATIONS[name](np, X, Z), rtol=1e-13, atol=1e-13)


def run(cupy, body, x):
    """Run one block of a thread for each item of x, and return y."""
    kind = {"float32": "float", "float64": "double", "int64": "long long"}[x.dtype.name]
    source = f"""extern "C" __global__ void k(const {kind} *x, {kind} *y) {{
        int i = threadIdx.x; {body} }}"""
    y = cupy.empty(x.shape, x.dtype)
    cupy.RawKernel(source, "k")((1,), x.shape, (cupy.asarray(x), y))
    return y.get()


def test_warps_shuffle_and_vote(cupy):
    body = """long long v = x[i];
        for (int step = 16; step; step /= 2) v += __shfl_xor_sync(~0u, v, step);
        y[i] = v + ((long long)__popc(__ballot_sync(~0u, x[i] % 3 == 0)) << 32);"""
    x = np.arange(64, dtype=np.int64).reshape(2, 32)
    expected = np.repeat(x.sum(axis=1) + ((x % 3 == 0).sum(axis=1) << 32), 32)
    np.testing.assert_array_equal(run(cupy, body, x.ravel()), expected)


def test_fused_multiply_add_rounds_once(cupy):
    x = np.array([1 + 2.0**-30])
    assert run(cupy, "y[i] = fma(x[i], x[i], -__dmul_rn(x[i], x[i]));", x)[0] == 2.0**-60


def test_directed_rounding(cupy):
    body = "y[i] = __dadd_ru(x[i], 1e-30) - __dadd_rd(x[i], 1e-30);"
    assert run(cupy, body, np.ones(1))[0] == 2.0**-52


def test_fast_sine_is_about_as_coarse_as_the_hardware(cupy):
    x = np.linspace(-np.pi, np.pi, 1000, dtype=np.float32)
    error = np.abs(run(cupy, "y[i] = __sinf(x[i]);", x) - np.sin(x.astype(float))).max()
    assert 2.0**-23 < error < 2.0**-20.5


def test_an_unknown_instruction_raises():
    with pytest.raises(NotImplementedError, match=r"tex\.1d"):
        ptx.translate(".entry k() { tex.1d.v4.s32.s32 {%r1}, [t, {%r2}]; }")
