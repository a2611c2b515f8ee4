"""Sweeps on a real cluster of two processes on loopback."""

import contextlib
import importlib.util
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

import gpuarray as ga
from tests.support import reference

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")

LINE, CUT = ga.linear_array(16), ga.angles(np.linspace(0, 180, 37))
WEIGHTS = np.random.default_rng(0).normal(size=(21, 16, 2)) @ [1, 1j]
WORKER_BYTES = 600 << 20

needs_zarr = pytest.mark.skipif(not importlib.util.find_spec("zarr"), reason="Zarr is absent")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path_factory.mktemp("workers"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same_metrics(ours, theirs):
    for field in fields(ga.BeamMetrics):
        got, expected = getattr(ours, field.name), getattr(theirs, field.name)
        np.testing.assert_allclose(got, expected, atol=1e-6, err_msg=field.name, strict=True)


def test_a_sweep_of_patterns_equals_a_plain_sum(client, capsys):
    band = LINE.scaled([[0.8], [1.0], [1.2]])
    expected = reference.plain_sum(band.positions, WEIGHTS, CUT.vectors)
    for weights in (WEIGHTS, da.from_array(WEIGHTS, chunks=5)):
        field = ga.distributed.pattern(client, band, weights, CUT, progress=True)
        assert type(field) is np.ndarray
        np.testing.assert_allclose(field, expected, atol=1e-11)
    assert "100%" in capsys.readouterr().err


def test_lazy_results_run_on_the_cluster(client):
    weights = da.from_array(abs(WEIGHTS), chunks=(5, 16))
    found = client.compute(ga.directivity(LINE, weights)).result()
    np.testing.assert_allclose(found, abs(WEIGHTS).sum(1) ** 2 / (abs(WEIGHTS) ** 2).sum(1))


def test_both_workers_share_even_one_beam(client, tmp_path):
    def element(vectors):
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return vectors[..., 2]

    field = ga.distributed.pattern(client, LINE, WEIGHTS[0], CUT, element=element)
    expected = reference.plain_sum(LINE.positions, WEIGHTS[0], CUT.vectors) * CUT.vectors[:, 2]
    np.testing.assert_allclose(field, expected, atol=1e-11)
    assert {int(path.name) for path in tmp_path.iterdir()} == set(client.run(os.getpid).values())


AXIS = np.linspace(-0.9, 0.9, 7)


@pytest.mark.parametrize("beams", [(), (3,)])
@pytest.mark.parametrize(
    ("method", "directions"),
    [
        ("separable", ga.uv_grid(AXIS, AXIS[:5])),
        ("separable", ga.uv_grid(AXIS[:2], AXIS)),
        ("separable", ga.uv(np.linspace(-1, 1, 41)[None, :, None], np.linspace(-1, 1, 40))),
        ("harmonic", ga.angles([[10], [40], [50]], np.arange(0, 360, 3))),
        ("harmonic", ga.sphere(4)),
        ("matmul", ga.uv_grid(AXIS[:2], AXIS[:2])),
        ("fft", ga.uv_grid(AXIS[:2], AXIS[:2])),
        ("gridded", ga.uv_grid(AXIS[:2], AXIS[:2])),
    ],
)
def test_a_method_that_suits_a_grid_suits_it_on_a_cluster(client, method, directions, beams):
    panel, weights = ga.rectangular_array(4, 4), WEIGHTS[:3] if beams else WEIGHTS[0]
    expected = reference.plain_sum(panel.positions, weights, np.nan_to_num(directions.vectors))
    for paired in {False, not beams}:
        field = ga.distributed.pattern(
            client, panel, weights, directions, method=method, paired=paired
        )
        np.testing.assert_allclose(field, expected, atol=1e-10, strict=True)


def test_a_method_that_does_not_suit_is_refused_on_a_cluster(client):
    panel = ga.rectangular_array(4, 4)
    with pytest.raises(ValueError, match="does not split"):
        ga.distributed.pattern(client, panel, WEIGHTS[0], ga.sphere(45), method="separable")


def test_no_axes_and_no_rows(client):
    assert ga.distributed.pattern(client, LINE, np.ones(16), ga.angles(90)) == pytest.approx(16)
    assert ga.distributed.pattern(client, LINE, np.ones((0, 16)), CUT).shape == (0, 37)
    assert ga.distributed.beam_metrics(client, LINE).directivity == pytest.approx(16)
    assert ga.distributed.beam_metrics(client, LINE, np.ones((0, 16))).sll_db.shape == (0,)


def test_metrics_equal_the_local_ones(client):
    levels, near = np.linspace(-20, -50, 5), ga.angles([[60.0], [100.0]])
    weights = ga.tapers.chebyshev(16, levels) * ga.steer(LINE, near)
    found = ga.distributed.beam_metrics(client, LINE, weights, near=near)
    np.testing.assert_allclose(found.sll_db, [levels] * 2, atol=1e-6)
    assert_same_metrics(found, ga.beam_metrics(LINE, weights, near=near))


def test_a_dead_row_warns_here_and_once(client):
    with pytest.warns(RuntimeWarning, match="all zero in 2 rows") as caught:
        found = ga.distributed.beam_metrics(client, LINE, np.outer([0, 1, 0], np.ones(16)))
    assert len(caught) == 1
    np.testing.assert_allclose(found.directivity, [np.nan, 16, np.nan])


def test_a_seed_gives_the_same_trials_as_on_one_machine(client):
    options = {"phase_rms_deg": [5, 10], "failure_rate": 0.05, "directions": CUT}
    options |= {"trials": 19, "seed": 3}
    found, local = ga.distributed.tolerance(client, LINE, **options), ga.tolerance(LINE, **options)
    assert_same_metrics(found.metrics, local.metrics)
    for name in ("gain_loss_db", "pointing_error_deg", "mean_power", "min_power", "max_power"):
        np.testing.assert_allclose(getattr(found, name), getattr(local, name), atol=1e-6)
    np.testing.assert_array_equal(found.trial(11).weights, local.trial(11).weights)


def test_a_feed_and_a_phase_reference_reach_the_workers(client):
    feed = np.exp(0.3j * np.arange(16) ** 2) * np.hanning(18)[1:-1]
    weights = ga.steer(LINE, ga.angles(70)) * np.exp(-1j * np.angle(feed))
    options = {"phase_bits": 2, "phase_reference": "best", "illumination": feed, "trials": 3}
    options["seed"] = np.random.SeedSequence(4)
    found = ga.distributed.tolerance(client, LINE, weights, **options)
    built = ga.quantize(weights, phase_bits=2, reference="best") * feed
    np.testing.assert_allclose(found.trial(2).weights, built, atol=1e-14)
    np.testing.assert_allclose(found.metrics.sll_db, ga.beam_metrics(LINE, built).sll_db)


@pytest.mark.parametrize(
    ("name", "more"),
    [("pattern", {"directions": CUT}), ("beam_metrics", {}), ("tolerance", {"trials": 2})],
)
def test_elements_that_face_along_a_panel_warn_here_and_once(client, name, more):
    panel, element = ga.rectangular_array(4, 4, plane="yz"), ga.elements.cosine(1)
    with pytest.warns(UserWarning, match='boresight="x"') as caught:
        getattr(ga.distributed, name)(client, panel, np.ones(16), element=element, **more)
    assert [warning.filename for warning in caught] == [__file__]


def test_each_worker_chooses_its_own_backend(client):
    client.run(lambda: os.environ.update(GPUARRAY_BACKEND="the workers' own"))
    try:
        with pytest.raises(ValueError, match="the workers' own"):
            ga.distributed.pattern(client, LINE, WEIGHTS, CUT)
        with pytest.raises(ValueError, match="the workers' own"):
            ga.distributed.tolerance(client, LINE, phase_rms_deg=5, trials=2)
    finally:
        client.run(lambda: os.environ.update(GPUARRAY_BACKEND="numpy"))


def test_arguments_on_a_gpu_reach_workers_that_have_none(client, cupy):
    field = ga.distributed.pattern(client, *map(ga.to_device, (LINE, WEIGHTS, CUT)))
    expected = reference.plain_sum(LINE.positions, WEIGHTS, CUT.vectors)
    np.testing.assert_allclose(field, expected, atol=1e-11)


def test_mistakes_are_named(client):
    with pytest.raises(TypeError, match="client must be a Client"):
        ga.distributed.beam_metrics(LINE, WEIGHTS)
    with pytest.raises(ValueError, match="region"):
        ga.distributed.beam_metrics(client, LINE, WEIGHTS, region="back")
    with pytest.raises(MemoryError, match="TiB"):
        ga.distributed.pattern(client, LINE, da.ones((10**7, 16)), ga.sphere())


@needs_zarr
def test_zarr_overwrites_nothing(client, tmp_path):
    (tmp_path / "precious").touch()
    with pytest.raises(FileExistsError, match="exists"):
        ga.distributed.pattern_to_zarr(client, tmp_path, LINE, WEIGHTS, CUT)
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]


@needs_zarr
def test_a_refused_job_leaves_no_zarr_array(client, tmp_path):
    path = os.fsencode(tmp_path / "new")
    with pytest.raises(ValueError, match="finite"):
        ga.distributed.pattern_to_zarr(client, path, LINE, np.nan * WEIGHTS, CUT)
    with pytest.raises(ValueError, match="not a grid"):
        ga.distributed.pattern_to_zarr(client, path, LINE, WEIGHTS, CUT, method="separable")
    assert not list(tmp_path.iterdir())


@needs_zarr
def test_zarr_takes_strips_of_a_grid(client, tmp_path):
    panel, grid = ga.rectangular_array(4, 4), ga.uv_grid(AXIS, AXIS / 3)
    stored = ga.distributed.pattern_to_zarr(
        client, tmp_path, panel, WEIGHTS[0], grid, method="separable"
    )
    expected = reference.plain_sum(panel.positions, WEIGHTS[0], grid.vectors)
    np.testing.assert_allclose(stored[:], expected, atol=1e-11)


@needs_zarr
def test_zarr_takes_ragged_chunks_and_a_relative_path(client, tmp_path):
    weights = da.from_array(WEIGHTS, chunks=((1, 3, 2, 1, 1, 5, 4, 1, 3), 16))
    with contextlib.chdir(tmp_path):
        stored = ga.distributed.pattern_to_zarr(client, "cuts.zarr", LINE, weights, CUT)
    expected = reference.plain_sum(LINE.positions, WEIGHTS, CUT.vectors)
    np.testing.assert_allclose(stored[:], expected, atol=1e-11)


@needs_zarr
def test_a_result_several_times_the_workers_memory_streams_to_zarr(client, tmp_path):
    # About a line along z the pattern is the same at every φ, so it takes little disk.
    line, sphere, workers = ga.linear_array(4), ga.sphere(), client.run(os.getpid)
    weights = np.random.default_rng(1).normal(size=(2500, 4))
    stored = ga.distributed.pattern_to_zarr(client, tmp_path, line, weights, sphere)
    assert stored.shape == (2500, 181, 361)
    assert stored.nbytes > 4 * WORKER_BYTES
    assert stored.nchunks_initialized == stored.nchunks
    for row in (0, 1234, 2499):
        expected = reference.plain_sum(line.positions, weights[row], sphere.vectors)
        np.testing.assert_allclose(stored[row], expected, atol=1e-12)
    assert client.run(os.getpid) == workers  # none was restarted for going over its limit


def test_a_worker_killed_in_mid_run_loses_nothing(client, tmp_path):
    victim = min(client.run(os.getpid).values())  # a process of this module's own cluster
    busy, gone = tmp_path / "busy", tmp_path / "gone"

    def element(vectors):
        if os.getpid() == victim:
            busy.touch()
        wait_for(gone)
        return np.ones(vectors.shape[:-1])

    def wait_for(path):
        deadline = time.monotonic() + 60
        while not path.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with ThreadPoolExecutor(1) as pool:
        field = pool.submit(ga.distributed.pattern, client, LINE, WEIGHTS, CUT, element=element)
        wait_for(busy)
        os.kill(victim, signal.SIGKILL)
        gone.touch()
    expected = reference.plain_sum(LINE.positions, WEIGHTS, CUT.vectors)
    np.testing.assert_allclose(field.result(), expected, atol=1e-11)
    client.wait_for_workers(2, timeout=60)
    assert victim not in client.run(os.getpid).values()


def test_a_cluster_adds_polarised_elements_as_vectors(client):
    loop, options = (
        ga.circular_array(8, 0.25, outward=True),
        {"element": ga.elements.short_dipole("y")},
    )
    metrics = ga.distributed.beam_metrics(client, loop, np.ones((3, 8)), **options)
    np.testing.assert_allclose(metrics.directivity_dbi, 1.13, atol=0.005)
    phi = np.arange(8) * np.pi / 4
    along = ga.distributed.pattern(
        client, loop, np.eye(8), ga.angles(0), polarization="y", **options
    )
    np.testing.assert_allclose(along, -np.cos(phi), atol=1e-12)
    study = ga.distributed.tolerance(client, loop, trials=2, seed=0, polarization="phi", **options)
    np.testing.assert_allclose(study.metrics.directivity_dbi, 1.13, atol=0.005)
