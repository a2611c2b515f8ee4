"""The counts, the cards, and the stand-ins for CUB and cuFFT."""

import numpy as np
import pytest

from gpuarray._backend.card import card

pytestmark = pytest.mark.usefixtures("simulator")


def test_a_count_has_each_launch_kernel_wait_and_transfer(cupy, simulator):
    with simulator.count() as count:
        x = cupy.asarray(np.ones((3, 4, 4)))
        total = float((x @ (x + x + x)).sum())
    assert total == 3 * 4 * 4 * 12
    assert count.names["cupy_add"] == 2
    assert count.names["cub_reduce"] == 1
    assert sum(n for name, n in count.names.items() if "gemm" in name) == 1
    assert list(count.compiled.values()).count("cupy_add__float64_float64_float64") == 1
    assert (count.waits, count.transfers) == (1, 2)
    assert count.sites == {"outside gpuarray": count.launches}


def test_a_dry_count_is_the_same_and_runs_nothing(cupy, simulator):
    def job(x):
        cupy.add(x, x, out=x)
        cupy.fft.fft(x @ x).get()

    x, y = (cupy.asarray(np.ones((4, 4))) for _ in range(2))
    with simulator.count(dry=True) as dry:
        job(x)
    with simulator.count() as real:
        job(y)
    assert (dry.names, dry.compiled, dry.waits) == (real.names, real.compiled, real.waits)
    assert (x.get()[0, 0], y.get()[0, 0]) == (1, 2)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", ["sum", "prod", "min", "max"])
def test_reductions_of_contiguous_axes_go_to_precompiled_cub(cupy, simulator, name, order):
    host = np.asarray(np.random.default_rng(0).normal(size=(3, 4, 5)), order=order)
    x = cupy.asarray(host)
    for axis in [2, (1, 2)] if order == "C" else [0, (0, 1)]:
        with simulator.count() as count:
            found = getattr(x, name)(axis=axis, keepdims=axis == 2)
        assert (count.names, count.kernels) == ({"cub_segmented": 1}, 0)
        assert found.flags[order + "_CONTIGUOUS"]
        np.testing.assert_allclose(found.get(), getattr(host, name)(axis=axis, keepdims=axis == 2))
    assert float(getattr(x, name)()) == pytest.approx(getattr(host, name)())
    assert int(x.argmax()) == host.argmax()
    np.testing.assert_allclose(x.cumsum().get(), host.cumsum())


def test_a_reduction_of_booleans_compiles_its_block_size_in(cupy, simulator):
    compiled = []
    for size in (128, 256):
        flags = cupy.asarray(np.arange(2 * size).reshape(2, size) == size + 5)
        with simulator.count() as count:
            assert flags.any(axis=1).tolist() == [False, True]
        assert all("cub" in name for name in count.compiled.values())
        compiled.append(set(count.compiled))
    assert compiled[1] - compiled[0]


@pytest.mark.parametrize(
    ("name", "single_tflops", "double_tflops", "gigabytes_a_second"),
    [  # from NVIDIA's data sheets
        ("T4", 8.1, 0.254, 320),
        ("A100", 19.5, 9.7, 1555),
        ("RTX 4090", 82.6, 1.29, 1008),
        ("H100", 67, 33.5, 3350),
    ],
)
def test_a_card_has_its_published_rates(
    cupy, simulator, name, single_tflops, double_tflops, gigabytes_a_second
):
    usual = card(0)
    with simulator.card(name) as chosen:
        found = card(0)
        assert cupy.cuda.runtime.memGetInfo()[1] == chosen.memory_gib << 30
    rates = 2e-12 * found.single_rate, 2e-12 * found.double_rate, 1e-9 * found.bandwidth
    assert rates == pytest.approx((single_tflops, double_tflops, gigabytes_a_second), rel=0.01)
    assert card(0) == usual
    assert cupy.cuda.runtime.memGetInfo()[1] == 16 << 30


def test_plans_transform_in_place_along_any_axis(cupy):
    cufft = cupy.cuda.cufft
    host = np.random.default_rng(0).normal(size=(6, 10)).view(complex)
    plans = {
        1: cufft.Plan1d(5, cufft.CUFFT_Z2Z, 6),
        0: cufft.PlanNd((6,), (6,), 5, 1, (6,), 5, 1, cufft.CUFFT_Z2Z, 5, "C", 0, None),
    }
    for axis, plan in plans.items():
        x = cupy.asarray(host)
        plan.fft(x, x, cufft.CUFFT_FORWARD)
        np.testing.assert_allclose(x.get(), np.fft.fft(host, axis=axis))
        with cupy.cuda.Device(1), pytest.raises(cufft.CuFFTError):
            plan.fft(x, x, cufft.CUFFT_FORWARD)
