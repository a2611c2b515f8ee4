"""`ga.benchmark`. A clock that only the jobs advance stands in for time."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuarray as ga
from gpuarray._backend import cuda
from gpuarray._benchmark import machine, timing
from gpuarray._benchmark.sizes import crossover

NAN, INF = np.nan, np.inf


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setattr(cuda, "status", lambda *_: cuda.Status("no CUDA GPU was found"))


@pytest.fixture
def axes():
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


def costing(clock, **costs):
    def job(size, backend):
        clock.now += costs[backend](size)

    return job


def test_the_first_call_is_apart_and_the_least_repeat_counts(no_gpu, clock):
    costs = iter([1, 4, 2, 3, 80, 7, 6, 5])
    result = ga.benchmark(costing(clock, numpy=lambda _: next(costs)), [9, 3], repeats=3)
    assert result.sizes == (9, 3)
    np.testing.assert_equal(result.first_call_seconds, {"numpy": [1, 80]})
    np.testing.assert_equal(result.seconds, {"numpy": [2, 5]})
    assert str(result).splitlines()[2].split() == ["3", "5000", "80000"]


def test_with_no_gpu_nothing_is_made_up(no_gpu, axes):
    result = ga.benchmark(lambda size, backend: np.ones(size), [1, 2])
    assert list(result.seconds) == ["numpy"]
    assert result.crossover is None
    assert np.isnan(result.difference).all()
    assert "no CUDA GPU was found" in str(result)
    assert [line.get_label() for line in result.plot(ax=axes).lines] == ["CPU"]


def test_work_that_is_only_queued_is_charged_to_its_own_call(cupy, clock, monkeypatch):
    queued = [100]  # from before the benchmark

    class Device(cupy.cuda.Device):
        def synchronize(self):
            clock.now += sum(queued)
            queued.clear()

    def job(size, backend):
        clock.now += 1
        if backend == "cupy":
            queued.append(size)

    machine.gpu_problem()
    monkeypatch.setattr(cupy.cuda, "Device", Device)
    result = ga.benchmark(job, [10, 20], repeats=2)
    np.testing.assert_equal(result.seconds, {"numpy": [1, 1], "cupy": [11, 21]})
    np.testing.assert_equal(result.first_call_seconds, result.seconds)


@pytest.mark.parametrize(
    ("sizes", "wins", "expected"),
    [
        ([64, 4, 256, 16], {16, 64, 256}, 16),
        ([1, 2, 3, 4], {1, 3, 4}, 3),
        ([1, 2, 3], {1, 2}, None),
        (range(3), {0, 1, 2}, 0),
        ([(2, 50), (8, 8), (4, 4)], {(8, 8), (2, 50)}, (8, 8)),
        ([(8, 8), (4, 16), (9, 9)], {(8, 8), (9, 9)}, (9, 9)),
        (np.array([[4, 4], [2, 2]]), {(4, 4)}, (4, 4)),
        (["small", "medium", "large"], {"medium", "large"}, "medium"),
    ],
)
def test_the_crossover(cupy, clock, sizes, wins, expected):
    job = costing(clock, numpy=lambda _: 2, cupy=lambda size: 1 if size in wins else 2)
    result = ga.benchmark(job, sizes, repeats=1)
    assert result.crossover == expected
    assert ("wins from" in str(result)) == (expected is not None)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 3), st.integers(1, 3)), min_size=1))
def test_the_crossover_meets_its_definition(rows):
    good = [size for size, _, _ in rows if all(gpu < cpu for n, cpu, gpu in rows if n >= size)]
    assert crossover(*zip(*rows, strict=True)) == min(good, default=None)


@pytest.mark.parametrize(
    ("on_cpu", "on_gpu", "expected"),
    [
        (np.array([1.0, 4]), np.array([2.0, 4]), 0.25),
        (2j, 1j, 0.5),
        ([0, 8.0], [1, 8.0], 0.125),
        (np.uint8([1, 4]), np.uint8([2, 4]), 0.25),
        (np.array([True]), np.array([False]), 1),
        (1e308, -1e308, 2),
        (np.array([NAN, -INF, 2]), np.array([NAN, -INF, 1]), 0.5),
        (np.ma.array([7, 2], mask=[1, 0]), np.ma.array([9, 1], mask=[1, 0]), 0.5),
        (np.array([NAN, 1]), np.array([0, 1]), INF),
        (-INF, INF, INF),
        (np.zeros(2), np.zeros(2), 0),
        (np.zeros(0), np.zeros(0), 0),
        (np.zeros(2), np.zeros(3), INF),
        ((1e9, {"a": 1, "b": None}, "numpy"), (1e9, {"b": None, "a": 2}, "cupy"), 0.5),
        (ga.linear_array(2, 1), ga.linear_array(2, 2), 0.5),
        (None, 1, INF),
        (None, None, NAN),
    ],
)
def test_the_difference(cupy, on_cpu, on_gpu, expected):
    results = {"numpy": on_cpu, "cupy": on_gpu}
    result = ga.benchmark(lambda size, backend: results[backend], [1], repeats=1)
    np.testing.assert_equal(result.difference, [expected])


def test_results_on_the_device_and_in_a_shared_array_are_compared(cupy):
    out = np.empty(2)

    def job(size, backend):
        out[:] = 1 if backend == "numpy" else 2
        return out if size else ga.to_device(out) if backend == "cupy" else out.copy()

    assert ga.benchmark(job, [0, 1], repeats=1).difference.tolist() == [0.5, 0.5]


def test_beam_metrics_are_compared(cupy):
    def job(change, backend):  # two elements have no side lobe, and a line no second width
        return ga.beam_metrics(ga.linear_array(2, 0.5 + change * (backend == "cupy")))

    same, changed = ga.benchmark(job, [0, -0.01], repeats=1).difference
    assert same == 0
    assert changed > 1e-3


def test_a_real_job_agrees_on_both_backends(cupy):
    def job(size, backend):
        return ga.array_factor(ga.linear_array(size), np.ones(size), CUT, backend=backend)

    CUT = ga.angles(np.linspace(0, 180, 19))
    result = ga.benchmark(job, np.array([4, 8]), repeats=1)
    assert (result.difference < 1e-12).all()
    assert all((seconds > 0).all() for seconds in result.seconds.values())


@pytest.mark.usefixtures("simulator")
def test_the_simulator_is_never_called_a_gpu(clock, axes):
    result = ga.benchmark(costing(clock, numpy=float, cupy=lambda _: 2), [1, 4], repeats=1)
    assert result.simulated
    labels = [line.get_label() for line in result.plot(ax=axes).lines]
    assert labels == ["CPU", "simulator", "the simulator wins from 4"]
    for text in (str(result), axes.get_title()):
        assert "Simulated" in text
        assert "GPU" not in text.replace("nothing of any GPU", "")


def test_the_plot_is_in_order_of_size(no_gpu, clock, axes):
    result = ga.benchmark(costing(clock, numpy=sum), [(8, 8), (2, 2), (4, 4)], repeats=1)
    assert result.plot(ax=axes) is axes
    assert axes.lines[0].get_xydata().tolist() == [[4, 4000], [16, 8000], [64, 16000]]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["2x2", "4x4", "8x8"]


def test_a_label_stays_text(cupy, clock, axes):
    job = costing(clock, numpy=lambda _: 2, cupy=lambda _: 1)
    ga.benchmark(job, [r"$\oops{$", "_b"], repeats=1).plot(ax=axes)
    axes.figure.draw_without_rendering()  # as mathtext, it would not parse
    assert axes.get_xticklabels()[0].get_text() == r"\$\oops{\$"


@pytest.mark.parametrize(
    ("job", "sizes", "repeats", "error", "words"),
    [
        ([1], print, 1, TypeError, "job must be a function"),
        (max, 64, 1, TypeError, "sizes must be a list"),
        (max, "64", 1, TypeError, "sizes must be a list"),
        (max, np.array(64), 1, TypeError, "sizes must be a list"),
        (max, [], 1, ValueError, "at least one"),
        (max, [1, NAN], 1, ValueError, r"sizes\[1\] is nan"),
        (max, [1], 0, ValueError, "repeats"),
        (max, [1], 1.5, ValueError, "repeats"),
        (lambda size, backend: (x for x in range(size)), [1], 1, TypeError, "lazy generator"),
        (lambda size, backend: 1 / size, [1, 0], 1, ZeroDivisionError, r"job\(0, 'numpy'\)"),
    ],
)
def test_bad_input_is_named(no_gpu, job, sizes, repeats, error, words):
    with pytest.raises(error, match=words):
        ga.benchmark(job, sizes, repeats=repeats)
