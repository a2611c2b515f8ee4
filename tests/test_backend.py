"""The backend rules: where work runs, where results live, no silent fall-back, and the probe."""

import os
import subprocess
import sys
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._backend import choice, cuda, payoff, select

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
    """As in a new process. Returns a function that puts something in CuPy's place."""
    monkeypatch.setattr(cuda, "_status", None)
    monkeypatch.setattr(payoff, "_lost_ns", 0.0)
    choice._warn_once.cache_clear()
    return lambda module: monkeypatch.setitem(sys.modules, "cupy", module)


def faulty_cupy(gpus=1, error=None, answer=None):
    """A CuPy whose first kernel raises `error`, or gives `answer`."""

    def arange(stop):
        if error:
            raise error
        return np.array(answer)

    runtime = types.SimpleNamespace(getDeviceCount=lambda: gpus)
    return types.SimpleNamespace(
        ndarray=type("ndarray", (), {}), arange=arange, cuda=types.SimpleNamespace(runtime=runtime)
    )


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
        field = pattern(count, backend=keyword, threads=1)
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


def test_a_foreign_array_is_used_on_the_device_it_is_on(simulator):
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


def test_arguments_on_two_gpus_are_refused(simulator):
    line, weights = ga.to_device(ga.linear_array(128), device=0), ga.to_device(WEIGHTS, device=1)
    with pytest.raises(ga.BackendError, match=r"\[0, 1\].*to_device"):
        ga.array_factor(line, weights, ga.angles(90))


def test_a_missing_cupy_is_an_error_when_named(unprobed, monkeypatch):
    unprobed(None)
    for call in (lambda: pattern(backend="cupy"), lambda: ga.to_device(WEIGHTS)):
        with pytest.raises(ga.BackendError, match=r"not installed.*pip install"):
            call()
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    with pytest.raises(ga.BackendError, match="not installed"):
        pattern()


# The probe


@pytest.mark.parametrize(
    ("module", "reason"), [(None, "not installed"), (faulty_cupy(gpus=0), "no CUDA GPU")]
)
def test_no_cupy_or_no_gpu_is_silent(unprobed, module, reason):
    unprobed(module)
    with warnings.catch_warnings(action="error"):
        info = ga.backend_info()
    assert info.name == "numpy"
    assert reason in info.reason


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (faulty_cupy(error=RuntimeError("libnvrtc.so.13 is missing")), "libnvrtc"),
        (faulty_cupy(error=MemoryError("0 bytes free")), "free some"),
        (faulty_cupy(answer=[0.0, 0.0, 0.0]), "wrong numbers"),
    ],
)
def test_a_gpu_with_a_broken_cupy_warns_once(unprobed, module, cause):
    unprobed(module)
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        assert not any(select("auto", terms=1e13).on_gpu for _ in range(2))
    assert len(caught) == 1
    with pytest.raises(ga.BackendError, match=cause):
        pattern(backend="cupy")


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
