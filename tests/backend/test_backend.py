"""The backend rules: where work runs, where results live, no silent fall-back, and the probe."""

import os
import subprocess
import sys
import threading
import tomllib
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._backend import choice, cuda, payoff, select, take_along_last
from gpuarray._core import checks

WEIGHTS = np.ones(128)
TINY_JOB, LARGE_JOB = 3, 20_001  # directions, with broadside in the middle


def pattern(count=TINY_JOB, weights=WEIGHTS, **options):
    cut = ga.angles(np.linspace(0, 180, count))
    field = ga.array_factor(ga.linear_array(128), weights, cut, **options)
    assert abs(ga.to_numpy(field)[count // 2] - 128) < 1e-9
    return field


@pytest.fixture(autouse=True)
def no_preference(monkeypatch):
    monkeypatch.delenv("GPUARRAY_BACKEND")


@pytest.fixture
def unprobed(monkeypatch):
    """As in a new process."""
    monkeypatch.setattr(cuda, "_status", None)
    monkeypatch.setattr(payoff, "_lost_ns", 0.0)
    choice._warn_once.cache_clear()


def fails(error):
    def call(*arguments, **options):
        raise error

    return call


def goes_to_gpu(*arguments, **job):
    return select("auto", *arguments, **job).on_gpu


# Where work runs


@pytest.mark.parametrize(
    ("keyword", "variable", "count", "on_gpu"),
    [
        (None, None, LARGE_JOB, True),
        (None, None, TINY_JOB, False),
        (None, "numpy", LARGE_JOB, False),
        (None, "cupy", TINY_JOB, True),
        ("cupy", "numpy", TINY_JOB, True),
        ("numpy", "cupy", LARGE_JOB, False),
        ("auto", "numpy", LARGE_JOB, True),
        ("auto", "cupy", TINY_JOB, False),
    ],
)
def test_the_keyword_beats_the_variable_which_beats_the_size(
    simulator, monkeypatch, keyword, variable, count, on_gpu
):
    ga.backend_info()
    if variable:
        monkeypatch.setenv("GPUARRAY_BACKEND", variable)
    with simulator.record() as log:
        field = pattern(count, backend=keyword, threads=1, method="direct")
    assert bool(log.launches) == on_gpu
    assert type(field) is np.ndarray


def test_an_argument_on_a_gpu_beats_the_variable(cupy, monkeypatch):
    monkeypatch.setenv("GPUARRAY_BACKEND", "numpy")
    assert isinstance(pattern(weights=cupy.asarray(WEIGHTS)), cupy.ndarray)


def test_an_unknown_backend_is_named_with_its_source(monkeypatch):
    with pytest.raises(ValueError, match=r"backend must be .*'cuda'"):
        pattern(backend="cuda")
    monkeypatch.setenv("GPUARRAY_BACKEND", "gpu")
    with pytest.raises(ValueError, match=r"GPUARRAY_BACKEND must be .*'gpu'"):
        pattern()


@pytest.mark.parametrize(
    ("job", "on_gpu"),
    [
        ({"terms": 1e7}, True),
        ({"terms": 1e7, "launches": 3000}, False),  # 10 ms of work, and 30 ms or more of launches
        ({"terms": 1e7, "copied": 1e9}, False),  # no bus carries a gigabyte in 10 ms
        ({"terms": 1e7, "threads": 64}, False),
        ({"terms": 1e7, "threads": 64, "serial": True}, True),
    ],
)
@pytest.mark.usefixtures("simulator")  # for its card's rates
def test_auto_charges_for_launches_and_copies(job, on_gpu):
    ga.backend_info()
    assert goes_to_gpu(**{"threads": 1} | job) == on_gpu


@pytest.mark.parametrize(
    ("card", "single", "on_gpu"), [("T4", False, False), ("T4", True, True), ("H100", False, True)]
)
def test_a_card_that_is_slow_in_double_precision_loses_to_many_cores(
    simulator, unprobed, card, single, on_gpu
):
    with simulator.card(card):  # a T4 has 0.25 TFLOPS in double precision, as have a few cores
        chosen = [goes_to_gpu(terms=1e12, threads=32, single=single) for _ in range(2)]
    assert chosen == [on_gpu] * 2


def test_cuda_starts_for_one_large_job_or_a_long_run_of_smaller_ones(cupy, unprobed):
    chosen = [goes_to_gpu(terms=1e8, threads=1) for _ in range(50)]  # each takes 0.1 s
    assert chosen == sorted(chosen)
    assert 5 < chosen.index(True) < 30
    cuda._status = None
    assert not any(goes_to_gpu(terms=1e5, threads=1) for _ in range(50_000))
    assert cuda._status is None
    assert goes_to_gpu(terms=1e10, threads=1)


def test_a_pattern_that_is_mostly_copying_stays_on_the_host(simulator):
    ga.backend_info()
    line, weights, cut = ga.linear_array(4), np.ones((100, 4)), ga.angles(np.linspace(0, 180, 9000))
    with simulator.record() as log:  # 14 MB, which eight cores write sooner than a bus carries it
        ga.array_factor(line, weights, cut, threads=8)
        ga.Plan(line, cut, threads=8)(weights)
        ga.power_pattern(line, weights, cut, threads=8)
        ga.phasors(line, weights[:25], cut, threads=8)
    assert log.launches == []


def test_the_metrics_of_a_few_lines_stay_on_the_host(simulator):
    ga.backend_info()
    with simulator.record() as log:
        ga.beam_metrics(ga.linear_array(64), np.ones((16, 64)))
    assert log.launches == []


def test_a_gpu_job_has_the_hosts_threads(cupy):
    be = select("cupy", threads=3)
    assert (be.threads, be.host.workers, be.workers) == (3, 3, 1)


# Where results live


@pytest.mark.parametrize("moved", range(3), ids=["geometry", "weights", "directions"])
def test_any_argument_on_the_gpu_keeps_the_result_there(cupy, moved):
    arguments = [ga.linear_array(128), WEIGHTS, ga.angles([90.0, 0.0])]
    arguments[moved] = ga.to_device(arguments[moved])
    field = ga.array_factor(*arguments)
    assert isinstance(field, cupy.ndarray)
    np.testing.assert_allclose(field.get(), [128, 0], atol=1e-10)


def test_moving_there_and_back_changes_nothing(cupy):
    line, cut = ga.linear_array(5), ga.angles([10.0, 20.0], 30.0)
    there = [ga.to_device(x) for x in (line, cut, WEIGHTS)]
    assert all(
        isinstance(x, cupy.ndarray) for x in (there[0].positions, there[1].vectors, there[2])
    )
    back = [ga.to_numpy(x) for x in there]
    np.testing.assert_array_equal(back[0].positions, line.positions)
    np.testing.assert_array_equal(back[1].vectors, cut.vectors)
    np.testing.assert_array_equal(back[2], WEIGHTS)


def test_what_is_already_in_place_is_not_copied(cupy):
    there = cupy.asarray(WEIGHTS)
    assert ga.to_device(there).data.ptr == there.data.ptr
    assert ga.to_numpy(WEIGHTS) is WEIGHTS


def test_a_foreign_array_is_used_on_the_device_it_is_on(two_gpus):
    there = ga.to_device(WEIGHTS, device=1)
    foreign = types.SimpleNamespace(__cuda_array_interface__=there.__cuda_array_interface__)
    assert ga.to_device(foreign).data.ptr == there.data.ptr
    assert pattern(weights=foreign).device.id == 1


def test_a_strided_device_array_is_read_rightly(cupy):
    pattern(weights=cupy.asarray(np.tile([1 + 0j, 7], 128))[::2])


# A backend asked for by name never falls back


def test_numpy_refuses_arguments_on_a_gpu(cupy):
    with pytest.raises(ga.BackendError, match="to_numpy"):
        pattern(weights=cupy.asarray(WEIGHTS), backend="numpy")


def test_arguments_on_two_gpus_are_refused(two_gpus):
    line, weights = ga.to_device(ga.linear_array(128), device=0), ga.to_device(WEIGHTS, device=1)
    with pytest.raises(ga.BackendError, match=r"\[0, 1\].*to_device"):
        ga.array_factor(line, weights, ga.angles(90))


def test_a_missing_cupy_is_an_error_when_named(unprobed, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    for call in (lambda: pattern(backend="cupy"), lambda: ga.to_device(WEIGHTS)):
        with pytest.raises(ga.BackendError, match=r"not installed.*pip install"):
            call()
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    with pytest.raises(ga.BackendError, match="not installed"):
        pattern()


# The probe


@pytest.mark.parametrize("reason", ["not installed", "no CUDA GPU"])
def test_no_cupy_or_no_gpu_is_silent(unprobed, monkeypatch, reason):
    runtime = types.SimpleNamespace(getDeviceCount=lambda: 0)
    module = types.SimpleNamespace(cuda=types.SimpleNamespace(runtime=runtime))
    monkeypatch.setitem(sys.modules, "cupy", module if "GPU" in reason else None)
    with warnings.catch_warnings(action="error"):
        info = ga.backend_info()
    assert info.name == "numpy"
    assert reason in info.reason


def assert_falls_back(cause):
    """`auto` takes NumPy with one warning, and ``"cupy"`` is an error. Gives its message."""
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        assert not any(goes_to_gpu(terms=1e13) for _ in range(2))
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(ga.BackendError, match=cause) as raised:
        pattern(backend="cupy")
    return str(raised.value)


@pytest.mark.parametrize(
    ("part", "fault", "cause"),
    [
        ("cupy.asarray", fails(RuntimeError("libnvrtc.so.13")), "kernel.*libnvrtc.*pip install"),
        ("cupy.fft.fft", lambda x: x, "cuFFT gave wrong numbers"),
        ("cupy.cuda.cufft.Plan1d", fails(ImportError("libcufft.so")), "cuFFT.*libcufft.*pip inst"),
        ("cupy_backends.cuda.libs.cublas.gemmEx", fails(ImportError("libcublas")), "run cuBLAS"),
        ("cupy.__version__", "14.0.1", r"14\.0\.1 is older than 14\.2.*pip install"),
        ("cupy.__version__", "9.6.0", "older than"),
    ],
)
@pytest.mark.usefixtures("simulator")  # whose cuBLAS and cuFFT can be patched
def test_a_broken_cupy_is_found_before_any_work(cupy, unprobed, monkeypatch, part, fault, cause):
    cupy.fft.config.get_plan_cache().clear()
    monkeypatch.setattr(part, fault)
    assert_falls_back(cause)


def test_the_extras_ask_for_the_cupy_that_the_probe_does():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for extra in ("cuda12", "cuda13"):
        (requirement,) = project["optional-dependencies"][extra]
        assert requirement.endswith(">={}.{}".format(*cuda.OLDEST_CUPY))


@pytest.mark.parametrize("call", ["getDeviceCount", "getDevice", "memGetInfo"])
def test_a_fork_after_another_library_started_cuda_is_named(cupy, unprobed, monkeypatch, call):
    runtime = cupy.cuda.runtime
    monkeypatch.setattr(runtime, call, fails(runtime.CUDARuntimeError(3)))
    assert "install" not in assert_falls_back(r"forked.*get_context\('spawn'\)")


def test_a_full_gpu_disables_neither_another_nor_itself_for_ever(simulator, cupy, unprobed):
    with simulator.device_memory(0), simulator.record() as log:
        assert "install" not in assert_falls_back("GPU 0 is out of memory.*free some")
        assert pattern(weights=ga.to_device(WEIGHTS, device=1)).device.id == 1
        with cupy.cuda.Device(1):
            assert select("auto", terms=1e13).device == 1
    assert {launch.device for launch in log.launches} == {1}
    assert select("auto", terms=1e13).device == 0


def test_a_gpu_that_does_not_exist_is_named(cupy):
    with pytest.raises(ga.BackendError, match="no GPU 99"):
        ga.to_device(WEIGHTS, device=99)


def test_threads_share_one_probe(unprobed, monkeypatch):
    probes, everyone = [], threading.Barrier(4)

    def probe():
        probes.append(threading.Event().wait(0.05))  # long enough for the others to arrive
        return cuda.Status("there is none")

    def ask(_):
        everyone.wait()
        return ga.backend_info().reason

    monkeypatch.setattr(cuda, "_probe", probe)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(ask, range(4))) == {"there is none"}
    assert len(probes) == 1


def test_backend_info_names_the_gpu(cupy):
    info = ga.backend_info()
    assert info.name == "cupy"
    assert info.device == cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()


def test_a_tiny_job_imports_no_heavy_package():
    script = """
import sys, gpuarray as ga
ga.array_factor(ga.linear_array(16), ga.tapers.chebyshev(16, 30), ga.angles(range(181)))
print(*sorted({"cupy", "numba", "matplotlib", "dask"} & set(sys.modules)))
"""
    assert "GPUARRAY_BACKEND" not in os.environ
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_finite_values_on_a_gpu_are_told_from_a_sum_that_overflows(cupy):
    checks.finite("weights", cupy.full(300, 1e308))
    for bad in ([1, np.inf, -np.inf], [1e308, np.nan], [1, complex(0, np.inf)]):
        with pytest.raises(ValueError, match=r"weights\[1\]"):
            checks.finite("weights", cupy.asarray(bad))


@pytest.mark.parametrize(
    ("batch", "index_batch"), [((), ()), ((3, 1), (1, 4)), ((3, 4), ()), ((), (2,)), ((0,), (1,))]
)
@pytest.mark.parametrize(("width", "count"), [(5, 7), (1, 2), (5, 0), (0, 0)])
def test_taking_along_the_last_axis_is_numpys(backend, batch, index_batch, width, count):
    rng, shape = np.random.default_rng(0), np.broadcast_shapes(batch, index_batch)
    x, index = rng.random((*batch, width)), rng.integers(0, width, (*index_batch, count))
    expected = np.take_along_axis(
        np.broadcast_to(x, (*shape, width)), np.broadcast_to(index, (*shape, count)), -1
    )
    with select(backend) as be:
        taken = take_along_last(be.asarray(x[..., ::-1])[..., ::-1], be.asarray(index))
    np.testing.assert_array_equal(ga.to_numpy(taken), expected, strict=True)
