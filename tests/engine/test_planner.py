"""The planner on a GPU: its launch counts, its use of the card's rates, and the choice of host."""

import gc
import json
import weakref
from dataclasses import replace

import numpy as np
import pytest

import gpuarray as ga
from benchmarks import planner as benchmark
from benchmarks.workloads import WORKLOADS, cut, disc, grid, line, shell, square
from gpuarray._backend import LONGEST_LAUNCH_S, payoff
from gpuarray._engine import METHODS
from gpuarray.geometry import _lattice
from tests.engine.test_methods import PRECISIONS

MOST_LAUNCHES = 32


@pytest.fixture
def dry(simulator):
    """Launches are counted and not run, so jobs may have their full size."""
    with simulator.count(dry=True):
        yield simulator


def plan_of(workload, dtype=None, **options):
    geometry = ga.Geometry(workload.positions)
    return ga.Plan(geometry, workload.directions(), dtype=dtype, backend="cupy", **options)


def resized(workload, elements, rows, directions):
    """The same kind of job, with each of its sizes multiplied."""
    size = int(elements * workload.positions.shape[-2])
    if len(workload.lattice) == 1:
        positions = line(size)
    elif workload.lattice:
        positions = square(round(size**0.5))
    elif workload.positions.ndim == 2:
        radius = np.linalg.norm(workload.positions, axis=-1).max() * elements**0.5
        positions = (shell if workload.positions[:, 2].any() else disc)(size, radius)
    else:
        count = int(rows * len(workload.positions))
        positions = np.resize(workload.positions, (count, *workload.positions.shape[1:]))
    first, second = workload.angles
    if workload.on_uv:
        u = np.linspace(-1, 1, int(directions * len(second)))
        angles = u[:, None], u
    elif np.ndim(second):
        angles = grid(first.max(), int(directions * 180) + 1, int(directions * 360) + 1)
    else:
        angles = cut(int(directions * len(first)))
    batch = () if positions.ndim > 2 else (int(rows * np.prod(workload.batch)) + 2,)
    return replace(workload, positions=positions, angles=angles, batch=batch)


@pytest.mark.parametrize("name", WORKLOADS)
@PRECISIONS
@pytest.mark.parametrize("sizes", [None, (0.6, 2.7, 1), (1.7, 0.4, 1.5), (2.6, 1, 1)], ids=str)
def test_a_reused_plan_takes_few_launches(dry, cupy, name, dtype, sizes):
    workload = WORKLOADS[name] if sizes is None else resized(WORKLOADS[name], *sizes)
    plan = plan_of(workload, dtype, check_finite=False)
    shape = (*workload.batch, workload.positions.shape[-2])
    with dry.count(dry=True) as resident:
        plan(cupy.empty(shape, dtype))
    assert resident.launches <= MOST_LAUNCHES, resident
    assert resident.transfers == resident.waits == 0, resident
    with dry.count(dry=True) as from_host:
        plan(np.zeros(shape, dtype))
    assert from_host.launches <= MOST_LAUNCHES, from_host


def test_an_adjoint_spreads_a_line_s_directions_only_if_they_are_in_order(dry, cupy):
    """Scattered ones add to the same few samples at once, and took six times the plain sum."""
    in_order = np.linspace(0, 180, 150_000)
    methods = []
    with dry.card("H100"):
        for theta in (in_order, np.random.default_rng(0).permutation(in_order)):
            plan = ga.Plan(
                ga.linear_array(100), ga.angles(theta), backend="cupy", check_finite=False
            )
            plan.adjoint(cupy.empty((64, theta.size), complex))
            methods.append(plan.method)
    assert methods[0] in {"fft", "gridded"} and methods[1] in {"direct", "matmul"}


@pytest.mark.parametrize("name", ["bank", "codebook", "dome", "field", "band"])
@PRECISIONS
@pytest.mark.parametrize("limit", [None, 300e6])
def test_each_method_is_charged_for_the_launches_that_it_makes(dry, cupy, name, dtype, limit):
    workload, compared = WORKLOADS[name], 0
    for method in METHODS:
        try:
            plan = plan_of(workload, dtype, method=method, memory_limit=limit, check_finite=False)
        except ValueError:  # it does not suit
            continue
        weights = (*workload.positions.shape[:-2], *workload.batch, plan.geometry.size)
        for adjoint, shape in ((False, weights), (True, workload.shape)):
            given = cupy.empty(shape, dtype)
            with dry.count(dry=True) as counted:
                (plan.adjoint if adjoint else plan)(given)
            rows, chosen = plan._latest._last
            expected = pytest.approx(counted.launches, rel=0.25, abs=2)
            assert chosen.launches(rows, adjoint) == expected, (method, adjoint, counted)
            compared += 1
    assert compared >= 4


def test_a_card_that_is_slow_in_double_precision_does_less_arithmetic(dry, cupy):
    chosen = {}
    for card in ("T4", "H100"):
        with dry.card(card):
            for name in ("sweep", "station"):
                plan = plan_of(WORKLOADS[name], check_finite=False)
                plan(cupy.empty(WORKLOADS[name].weights.shape, complex))
                chosen[card, name] = plan.method
    # An H100 does every term of these in about 0.1 ms, and a T4 in several.
    assert {chosen["H100", "sweep"], chosen["H100", "station"]} <= {"direct", "matmul"}
    assert not {chosen["T4", "sweep"], chosen["T4", "station"]} & {"direct", "matmul"}


def test_the_adjoint_has_a_method_of_its_own(dry, cupy):
    """In single precision, cuBLAS would sum over these 65,341 directions in 128 pieces."""
    workload = replace(WORKLOADS["beams"], positions=disc(100, 19))  # its table is kept
    with dry.card("H100"):
        plan = plan_of(workload, np.complex64, check_finite=False)
        field = plan(cupy.empty((64, 100), np.complex64))
        forward = plan._latest._last[1]
        with dry.count(dry=True) as counted:
            plan.adjoint(field)
    assert forward.launches(64) == 1
    assert forward.launches(64, adjoint=True) > 128
    assert counted.launches <= MOST_LAUNCHES, counted
    assert counted.transfers == 0


@pytest.mark.parametrize(
    ("method", "operations"), [("direct", 20), ("matmul", 4), ("separable", 2)]
)
def test_no_launch_of_a_long_job_runs_for_long(dry, cupy, method, operations):
    """A T4 does 0.127e12 double multiply-adds a second; a term needs at least `operations`."""
    u = np.linspace(-1, 1, 128)
    with dry.card("T4"):
        geometry, options = ga.Geometry(disc(2048, 30)), {"backend": "cupy", "check_finite": False}
        plan = ga.Plan(geometry, ga.uv_grid(u, u), method=method, **options)
        with dry.count(dry=True) as counted:
            plan(cupy.empty((2000, 2048), complex))
    working = sum(n for name, n in counted.names.items() if "sum" in name or "gemm" in name)
    assert 2000 * 2048 * 128**2 * operations / 0.127e12 / working <= LONGEST_LAUNCH_S


@pytest.mark.parametrize(
    ("positions", "angles", "rows", "on_gpu"),
    [
        (line(1024), cut(4096), 256, False),  # 1e9 terms, but FFTs are quicker than the bus
        (line(4096), grid(180), 4, False),  # as many terms, but one cut, repeated
        (shell(1024, 200), cut(4096), 256, True),  # as many terms, and no fast method
    ],
    ids=["lattice", "repeated", "irregular"],
)
def test_auto_keeps_on_the_host_what_a_fast_method_does_sooner(
    dry, positions, angles, rows, on_gpu
):
    geometry, directions = ga.Geometry(positions), ga.angles(*angles)
    weights, options = np.ones((rows, len(positions))), {"backend": "auto", "threads": 16}
    plan = ga.Plan(geometry, directions, **options)
    for job in (
        lambda: ga.array_factor(geometry, weights, directions, **options),
        lambda: ga.power_pattern(geometry, weights, directions, **options),
        lambda: plan(weights),
    ):
        with dry.count(dry=True) as counted:
            job()
        assert (counted.launches > 0) == on_gpu


@pytest.mark.parametrize("card", ["T4", "H100"])
def test_a_large_irregular_array_has_a_fast_method_on_a_gpu(dry, card):
    geometry, directions = ga.Geometry(disc(200_000, 60)), ga.angles(*grid(90))
    with dry.card(card):
        assert ga.Plan(geometry, directions, backend="cupy").method == "nufft"


def test_a_plan_keeps_no_large_table_on_the_card(dry, cupy):
    before = cupy.get_default_memory_pool().used_bytes()
    plan = plan_of(WORKLOADS["beams"], check_finite=False)  # its phasors would take 255 MiB
    plan(cupy.empty((64, 256), complex))
    assert cupy.get_default_memory_pool().used_bytes() - before < 64 << 20


@pytest.mark.parametrize("method", ["direct", "matmul"])
@pytest.mark.parametrize("move", [lambda x: x, ga.to_device], ids=["host plan", "device plan"])
def test_a_long_job_waits_between_launches_only_for_a_host_result(dry, cupy, method, move):
    geometry, directions = ga.Geometry(shell(4096, 200)), move(ga.angles(*cut(20_000)))
    with dry.card("T4"):
        plan = ga.Plan(geometry, directions, method=method, backend="cupy", check_finite=False)
        with dry.count(dry=True) as resident:
            plan(cupy.empty((512, 4096), complex))
        with dry.count(dry=True) as from_host:
            plan(np.zeros((512, 4096), complex))
    assert resident.launches > 5
    assert resident.waits == 0
    long = sum(n for name, n in from_host.names.items() if "sum" in name or "gemm" in name)
    pauses = from_host.log.synchronisations.count("stream")
    assert pauses <= 1 if move is ga.to_device else pauses >= long - 1


def test_no_plan_is_made_to_weigh_a_gpu_that_cannot_be_there(monkeypatch):
    monkeypatch.setattr(payoff.cuda, "may_work", lambda: False)
    monkeypatch.setattr(payoff, "_lost_ns", 0.0)
    payoff.favours_gpu(payoff.JobSize(1e8, 1, 0, False, 1, lambda: pytest.fail("it was planned")))


def test_a_lattice_is_found_once_and_goes_with_its_geometry(monkeypatch):
    found = []
    finder = _lattice.find_lattice
    monkeypatch.setattr(_lattice, "find_lattice", lambda *given: found.append(1) or finder(*given))
    geometry = ga.linear_array(64)
    for _ in range(2):
        ga.array_factor(geometry, np.ones(64), ga.angles([10, 20]), method="fft", backend="numpy")
    assert len(found) == 1
    positions = weakref.ref(geometry._host)
    del geometry
    gc.collect()
    assert positions() is None


@pytest.mark.usefixtures("simulator")
def test_the_benchmark_sets_times_against_estimates(tmp_path, capsys):
    benchmark.main(["--backend", "cupy", "--count", "1", "--json", str(tmp_path / "times.json")])
    report = json.loads((tmp_path / "times.json").read_text())
    assert "SIMULATED" in capsys.readouterr().out
    assert report["simulated"]
    timed = {(each["method"], each["adjoint"]) for each in report["records"]}
    assert {("Direct", False), ("Direct", True)} < timed
    assert all(each["measured_ms"] > 0 < each["launches"] for each in report["records"])


def test_the_benchmarks_fit_recovers_a_known_model():
    records = [
        {"launches": n, "work_ms": work, "measured_ms": 0.02 * n + 1.7 * work}
        for n, work in [(1, 0.01), (15, 0.3), (4, 80)]
    ]
    np.testing.assert_allclose(benchmark.fit(records), [0.02, 1.7])


def test_weightings_before_the_geometries_take_few_launches(dry, cupy):
    volumes = ga.Geometry(shell(20_000, 3)).scaled([1, 1.1, 1.3])
    plan = ga.Plan(
        volumes, ga.angles(*grid(180)), method="nufft", backend="cupy", check_finite=False
    )
    with dry.count(dry=True) as counted:
        plan(cupy.empty((4, 3, 20_000), complex))
    assert counted.launches <= MOST_LAUNCHES, counted
