"""A new batch size compiles nothing."""

import re
from dataclasses import is_dataclass
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray import _backend, synthesis, tapers, theory
from gpuarray._core.splitting import split
from gpuarray._engine.methods.matmul import FusedMatmul, Matmul
from gpuarray.analysis.tolerance.study import Study
from gpuarray.tapers import _assemble
from gpuarray.tapers._assemble import DesignTable
from tests.support.kernel_jobs import only_form

LINE, PANEL = ga.linear_array(8), ga.rectangular_array(6, 6)
UNEVEN = ga.Geometry(np.random.default_rng(0).uniform(-1, 1, (8, 3)))
THETA = np.linspace(0, 180, 19)
CUT, DIPOLE = ga.angles(THETA), ga.elements.dipole()
# From 128 values up, a reduction that is not precompiled is a CUB block reduction. At 1, CuPy's
# elementwise kernels lose an axis.
SIZES = 6, 132, 1
RING = ga.circular_array(8, 1.0, outward=True)
MAP = ga.uv_grid(np.linspace(-0.7, 0.7, 41), np.linspace(-0.7, 0.7, 41))
# CuPy's kernels that differ again at larger sizes: those reductions, and its own scans.
# `sampled_directivity` keeps an argmax along its grid, whose length is not the batch's.
BY_SIZE = re.compile("cupy_(cub_(?!argmax)|scan|bsum|nonzero|.*_mask)")
REDUCTIONS = {_backend.all_true: np.all, _backend.any_true: np.any, _backend.count_true: np.sum}


def beams(levels):
    """The README's weights, beside the levels."""
    return tapers.chebyshev(8, levels) * ga.steer(LINE, ga.angles(0 * levels + 60))


def lines(levels):
    return ga.linear_array(8, levels / 50)


def tables(levels):
    field = ga.to_numpy(levels)[..., None, None] + np.arange(42).reshape(7, 6)
    return ga.elements.tabulated(np.arange(0, 181, 30), np.arange(0, 360, 60), field)


def maps(levels):
    return beams(levels).reshape(*levels.shape, 2, 4)


CALLS = {
    "array_factor": lambda x: ga.array_factor(LINE, beams(x), CUT),
    "pattern": lambda x: ga.pattern(LINE, beams(x), CUT, element=DIPOLE),
    "power_pattern": lambda x: ga.power_pattern(LINE, beams(x), CUT, db=True, normalize=True),
    "phasors": lambda x: ga.phasors(LINE, beams(x), CUT),
    "plan": lambda x: (plan := ga.Plan(LINE, CUT)).adjoint(plan(beams(x))),
    "geometries": lambda x: ga.array_factor(lines(x), np.ones(8), CUT),
    "power_pattern_of_geometries": lambda x: ga.power_pattern(lines(x), np.ones(8), CUT),
    "adjoint_of_geometries": lambda x: ga.Plan(lines(x), CUT, method="direct").adjoint(THETA),
    "tables": lambda x: ga.pattern(LINE, np.ones(8), CUT, element=tables(x)),
    "paired_ring": lambda x: ga.pattern(RING, beams(x), ga.angles(x), element=DIPOLE, paired=True),
    "steer": lambda x: ga.steer(LINE, ga.angles(x)),
    "steer_outside": lambda x: ga.steer(LINE, ga.uv(x / 30, 0.9)),
    "steer_geometries": lambda x: ga.steer(lines(x), ga.angles(30)),
    "paired": lambda x: ga.pattern(LINE, beams(x), ga.angles(x), element=DIPOLE, paired=True),
    "steering_matrix": lambda x: ga.steering_matrix(LINE, ga.uv(x / 35, 0)),
    "steering_matrices": lambda x: ga.steering_matrix(lines(x), CUT),
    "radiated_power": lambda x: ga.radiated_power(UNEVEN, beams(x)),
    "radiated_power_of_dipoles": lambda x: ga.radiated_power(LINE, beams(x), element=DIPOLE),
    "power_of_geometries": lambda x: ga.radiated_power(ga.linear_array(64, x / 70)),
    "directivity_towards": lambda x: ga.directivity(LINE, beams(x), CUT),
    "paired_directivity": lambda x: ga.directivity(LINE, beams(x), ga.angles(x), paired=True),
    "directivity": lambda x: ga.directivity(LINE, beams(x)),
    "beam_metrics": lambda x: ga.beam_metrics(LINE, beams(x)),
    "lobes": lambda x: ga.lobes(LINE, beams(x)),
    "nulls": lambda x: ga.nulls(LINE, beams(x)),
    "tolerance": lambda x: ga.tolerance(LINE, beams(x)[0], phase_rms_deg=2, trials=len(x), seed=0),
    "sampled_directivity": lambda x: ga.sampled_directivity(
        abs(ga.array_factor(LINE, beams(x), ga.angles(np.linspace(0, 180, 181)))) ** 2,
        np.linspace(0, 180, 181),
    ),
    "field_db": lambda x: ga.field_db(beams(x), normalize=True, floor_db=-60, axis=-1),
    "field_db_of_maps": lambda x: ga.field_db(maps(x), normalize=True, axis=(-2, -1)),
    "power_db": lambda x: ga.power_db(abs(beams(x)), normalize=True, axis=-1),
    "quantize": lambda x: ga.quantize(beams(x), phase_bits=3, amplitude_step_db=1),
    "quantize_first": lambda x: ga.quantize(beams(x), phase_bits=3, reference="first"),
    "quantize_best": lambda x: ga.quantize(beams(x), phase_bits=3, reference="best"),
    "progressive_phase": lambda x: ga.progressive_phase(8, x),
    "taylor": lambda x: tapers.taylor(32, x, 6),
    "bayliss": lambda x: tapers.bayliss(32, x, 7),
    "riblet": lambda x: tapers.riblet(7, x, 0.4),
    "end_fire_chebyshev": lambda x: tapers.end_fire_chebyshev(7, x, 0.3),
    "circular_taylor": lambda x: tapers.circular_taylor(ga.rectangular_array(12, 12), x, radius=3),
    "planar_chebyshev": lambda x: tapers.planar_chebyshev(3, x),
    "separable": lambda x: tapers.separable(beams(x), [1, 2]),
    "separable_of_two": lambda x: tapers.separable(beams(x), beams(x)),
    "place_nulls": lambda x: synthesis.place_nulls(LINE, beams(x), ga.angles([100, 120])),
    "max_directivity": lambda x: synthesis.max_directivity(LINE, ga.angles(x), max_sensitivity=2),
    "least_squares": lambda x: synthesis.least_squares(LINE, CUT, CALLS["array_factor"](x)),
    "woodward_lawson": lambda x: synthesis.woodward_lawson(LINE, THETA, CALLS["array_factor"](x)),
    "fewest_elements": lambda x: synthesis.fewest_elements(x, hpbw_deg=5),
    "lowest_sll_db": lambda x: synthesis.lowest_sll_db(8, hpbw_deg=x),
    "dolph_directivity": lambda x: theory.dolph_directivity(8, x),
    "half_wave_directivity": lambda x: theory.half_wave_directivity(abs(beams(x))),
    "null_angles_deg": lambda x: theory.null_angles_deg(200, beta_deg=x),
}


SEARCHES = {"directivity", "beam_metrics", "lobes", "nulls", "tolerance"}


def assert_no_new_kernels(simulator, call, batches, dry=False, library_alone=False):
    seen = set()
    for batch in batches:
        with simulator.count(dry=dry) as count:
            call(batch)
        kernels = [launch for launch in count.log.launches if launch.module]
        assert kernels or (library_alone and count.launches)
        assert {(k.name, k.site) for k in kernels if BY_SIZE.search(k.name)} == set()
        assert {(k.name, k.site) for k in kernels if seen and k.module not in seen} == set()
        seen |= {None, *count.compiled}  # not empty, even if a library did all the work


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_new_batch_size_compiles_nothing(simulator, monkeypatch, call, move):
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    batches = [move(np.resize([20.0, 25.0, 30.0], size)) for size in SIZES]
    assert_no_new_kernels(simulator, call, batches)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize("name", sorted(CALLS.keys() - SEARCHES))
def test_a_batch_of_one_compiles_all_that_a_larger_one_needs(simulator, monkeypatch, name, move):
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    batches = [move(np.resize([20.0, 25.0, 30.0], size)) for size in (1, 6)]
    assert_no_new_kernels(simulator, CALLS[name], batches)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("step", [1, -1], ids=["falling", "rising"])
@pytest.mark.parametrize("name", sorted(CALLS.keys() - SEARCHES))
def test_a_new_shape_of_two_axes_compiles_nothing(simulator, monkeypatch, name, step):
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    shapes = (3, 4), (5, 2), (1, 4), (3, 1), (1, 1)
    batches = [np.resize([20.0, 25.0, 30.0], shape) for shape in shapes[::step]]
    assert_no_new_kernels(simulator, CALLS[name], batches)


@pytest.mark.parametrize("sizes", [(6, 2, 1), (1, 6)], ids=["falling", "rising"])
@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize("method", ["separable", "matmul", "direct"])
def test_the_adjoint_keeps_its_kernels_for_one_geometry(simulator, method, move, sizes):
    def call(count):
        panels = PANEL.scaled(np.linspace(0.9, 1, count))
        plan = ga.Plan(panels, MAP, method=method, backend="cupy")
        plan.adjoint(move(np.ones((count, *MAP.shape), complex)))

    with only_form(Matmul):
        assert_no_new_kernels(simulator, call, sizes)


@pytest.mark.parametrize("sizes", [(6, 2, 1), (1, 6)], ids=["falling", "rising"])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_the_adjoint_of_a_repeated_cut_keeps_its_kernels(simulator, axis, sizes):
    plan = ga.Plan(ga.linear_array(64, axis=axis), MAP, backend="cupy")
    with simulator.count() as count:
        plan.adjoint(np.ones(MAP.shape))
    # Along x the sum is over each row of the grid, which CUB does. Along y it is our kernel's.
    assert count.sites["_engine.methods.repeat:adjoint"] == {"x": 1, "y": 0}[axis]
    assert_no_new_kernels(simulator, plan.adjoint, [np.ones((n, *MAP.shape)) for n in sizes])


@pytest.mark.parametrize("name", ["taylor", "bayliss", "planar_chebyshev"])
def test_no_block_of_tapers_has_one_row(simulator, monkeypatch, name):
    def blocks(self, width, depth):
        for block in cut(self, width, depth):
            sizes.append(self.parameters[0][block].shape[1])
            yield block

    sizes, cut = [], DesignTable.blocks
    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    monkeypatch.setattr(DesignTable, "blocks", blocks)
    monkeypatch.setattr(_assemble, "_BYTES_PER_VALUE", _backend.select("cupy").workspace // 160)
    assert_no_new_kernels(simulator, CALLS[name], [np.full(n, 25.0) for n in (40, 41, 35, 36, 43)])
    assert 1 < min(sizes) <= max(sizes) < 35


@pytest.mark.parametrize("rows", [(6, 132, 2, 1), (1, 6)], ids=["falling", "rising"])
@pytest.mark.parametrize("job", ["pattern", "power", "adjoint"])
@pytest.mark.parametrize(
    ("method", "geometry"),
    [
        ("fft", LINE), ("fft", PANEL), ("gridded", LINE), ("gridded", PANEL),
        ("separable", PANEL), ("direct", UNEVEN), ("matmul", UNEVEN),
    ],
)  # fmt: skip
def test_a_method_keeps_its_kernels_on_a_map_with_corners(simulator, method, geometry, job, rows):
    corners = ga.uv_grid(np.linspace(-1, 1, 21), np.linspace(-1, 1, 21))
    options = {"element": DIPOLE, "method": method, "backend": "cupy"}

    def call(count):
        if job == "adjoint":
            ga.Plan(geometry, corners, **options).adjoint(np.ones((count, *corners.shape)))
        else:
            function = ga.pattern if job == "pattern" else ga.power_pattern
            function(geometry, np.ones((count, geometry.size)), corners, **options)

    assert_no_new_kernels(simulator, call, rows, dry=True)


@pytest.mark.parametrize(
    "positions",
    [
        ga.rectangular_array(24, 24).positions,
        np.delete(ga.rectangular_array(32, 32).positions, np.s_[::7], axis=0),
        np.random.default_rng(0).uniform(-9, 9, (700, 3)),
    ],
    ids=["panel", "thinned", "irregular"],
)
def test_the_power_of_one_large_array_compiles_nothing(simulator, positions):
    call = partial(ga.radiated_power, ga.Geometry(positions), backend="cupy")
    assert_no_new_kernels(simulator, call, [np.ones((n, len(positions))) for n in (6, 3, 1)])


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(
    ("method", "geometry", "directions"),
    [
        ("harmonic", UNEVEN, ga.sphere(2)),
        ("harmonic", PANEL, ga.sphere(2)),
        ("gridded", ga.linear_array(64), ga.angles(np.linspace(0, 180, 181))),
    ],
)
def test_a_method_keeps_the_method_inside_it(simulator, method, geometry, directions, adjoint):
    def call(count):
        if adjoint:
            ga.Plan(geometry, directions, **options).adjoint(np.ones((count, *directions.shape)))
        else:
            ga.array_factor(geometry, np.ones((count, geometry.size)), directions, **options)

    options = {"method": method, "backend": "cupy"}
    assert_no_new_kernels(simulator, call, [6, 3, 2, 1], dry=True)


@pytest.mark.parametrize(
    ("job", "expected"),
    [({"terms": 1e7}, True), ({"terms": 1e9}, False), ({"copied": 1e8}, False)],
    ids=str,
)
def test_plain_array_code_is_timed_on_the_card_and_the_bus(cupy, job, expected):
    assert _backend.select("cupy", serial=True, **job).is_launch_bound == expected


def test_a_repeated_row_is_freed(cupy):
    taper = tapers.taylor(4096, cupy.array([30.0]), 6)
    assert taper.data.mem.size == taper.nbytes


def test_one_trial_is_not_repeated_if_two_do_not_fit(cupy, monkeypatch):
    def figures(self, be, trials, *rest):
        rows.append(len(trials.weights))
        return measure(self, be, trials, *rest)

    rows, measure = [], Study._figures
    monkeypatch.setattr(Study, "_figures", figures)
    for limit in (60_000, None):
        ga.tolerance(
            ga.linear_array(300), phase_rms_deg=2, trials=1, backend="cupy", memory_limit=limit
        )
    assert rows == [1, 2]


def test_one_long_taper_compiles_nothing(simulator):
    call = partial(tapers.taylor, 30_000, nbar=6, backend="cupy")
    assert_no_new_kernels(simulator, call, [[30, 31], [30]])


@pytest.mark.parametrize(("rows", "sizes"), [(9, [4, 3, 2]), (8, [4, 4]), (5, [3, 2])])
def test_the_last_block_has_more_than_one_row(rows, sizes):
    with _backend.select("numpy", memory_limit=400) as be:
        given = np.ones(rows), (rows,)
        seen = split(be, lambda x: x * len(x), (rows,), given, row_bytes=100)
    assert_array_equal(seen, np.repeat(sizes, sizes))


@pytest.mark.parametrize("batch", [(), (1,)], ids=str)
@pytest.mark.parametrize("position_rms", [0, 0.01])
def test_one_trial_gives_numpys_result(cupy, position_rms, batch):
    options = {"phase_rms_deg": 5, "position_rms": position_rms, "trials": 1, "seed": 0}
    expected, ours = (
        ga.tolerance(LINE, np.ones((*batch, 8)), directions=CUT, backend=backend, **options)
        for backend in ("numpy", "cupy")
    )
    for name in ("gain_loss_db", "mean_power", "min_power", "max_power"):
        assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-9, strict=True)
    assert_allclose(ours.metrics.sll_db, expected.metrics.sll_db, strict=True)


def test_the_readmes_example_compiles_nothing_for_a_new_number_of_levels(simulator, monkeypatch):
    def example(count):
        array = ga.linear_array(64)
        weights = tapers.chebyshev(64, np.linspace(-20, -60, count)) * ga.steer(
            array, ga.angles(60)
        )
        ga.array_factor(array, weights, ga.angles(np.linspace(0, 180, 1801)))
        ga.directivity(array, weights)
        ga.beam_metrics(array, weights)

    monkeypatch.setenv("GPUARRAY_BACKEND", "cupy")
    assert_no_new_kernels(simulator, example, [1000, 37, 300])


@pytest.mark.parametrize("card", ["A100", "H100"])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("job", ["field", "plan", "decibels", "envelope", "radiated_power"])
def test_the_readmes_line_keeps_its_kernels_from_one_beam_up(simulator, cupy, card, dtype, job):
    line, cut = ga.linear_array(64), ga.angles(np.linspace(0, 180, 1801))
    options = {"dtype": dtype, "backend": "cupy"}
    with simulator.card(card):
        call = {
            "field": partial(ga.array_factor, line, directions=cut, **options),
            "plan": ga.Plan(line, cut, **options),
            "decibels": partial(ga.power_pattern, line, directions=cut, db=True, **options),
            "envelope": partial(ga.power_pattern, line, directions=cut, reduce="max", **options),
            "radiated_power": partial(ga.radiated_power, line, backend="cupy"),
        }[job]
        batches = [np.ones((size, 64), dtype) for size in (1, 2, 8, 37, 300, 1000)]
        assert_no_new_kernels(simulator, call, batches, dry=True, library_alone=job == "plan")


@pytest.mark.parametrize("card", ["T4", "H100"])
@pytest.mark.parametrize("geometry", [ga.linear_array(64), ga.rectangular_array(32, 32)])
def test_paired_beams_keep_their_kernels(simulator, cupy, card, geometry):
    def links(count):
        weights, towards = np.ones((count, geometry.size)), ga.angles(np.linspace(10, 80, count))
        ga.array_factor(geometry, weights, towards, paired=True, backend="cupy")

    with simulator.card(card):
        assert_no_new_kernels(simulator, links, [37, 1, 2, 1000], dry=True)


@pytest.mark.parametrize("options", [{}, {"db": True}, {"reduce": "max"}], ids=str)
@pytest.mark.parametrize("count", [19, 531])
def test_a_sum_that_is_split_between_blocks_compiles_nothing(simulator, cupy, options, count):
    panel, cut = ga.rectangular_array(32, 32), ga.angles(np.linspace(0, 90, count))
    function, launches = ga.power_pattern if options else ga.array_factor, []

    def call(rows):
        with simulator.count(dry=True) as counted:
            function(panel, np.ones((rows, 1024)), cut, method="direct", backend="cupy", **options)
        launches.append(counted.sites["_kernels.direct:_launch"])

    assert_no_new_kernels(simulator, call, [2000, 2], dry=True)
    assert launches == [1, 2]


def test_a_split_matrix_product_compiles_nothing(simulator, cupy):
    def call(rows):
        with simulator.count(dry=True) as counted, only_form(FusedMatmul):
            ga.array_factor(panel, np.ones((rows, 1024)), cut, method="matmul", backend="cupy")
        launches.append(counted.sites["_kernels.tiled:separable_sum"])

    panel, cut, launches = ga.rectangular_array(32, 32), ga.angles(np.linspace(0, 90, 1801)), []
    assert_no_new_kernels(simulator, call, [2000, 2], dry=True)
    assert launches == [1, 2]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"tolerance", "power_pattern"}))
@pytest.mark.parametrize("batch", [(1,), (1, 1)], ids=str)
def test_a_batch_of_one_gives_numpys_result(cupy, monkeypatch, name, move, batch):
    """`tolerance` has its own test, and `power_pattern`'s decibels are rounding in a null."""
    results, level = [], np.full(batch, 25.0)
    for backend, levels in (("numpy", level), ("cupy", move(level))):
        monkeypatch.setenv("GPUARRAY_BACKEND", backend)
        result = CALLS[name](levels)
        results.append(list(vars(result).values()) if is_dataclass(result) else [result])
    for expected, ours in zip(*results, strict=True):
        assert_allclose(ga.to_numpy(ours), expected, rtol=1e-6, atol=1e-9, strict=True)


@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize(("spacing", "batch"), [(0.5, ()), (0.5, (1,)), ([0.5], ())], ids=str)
def test_one_beam_is_paired_with_any_number_of_directions(backend, spacing, batch, count):
    theta = np.array([80.0, 85, 89])[:count]
    half_phase = np.pi / 2 * np.cos(np.radians(theta))
    line, weights = ga.linear_array(8, spacing), np.ones((*batch, 8))
    result = ga.directivity(line, weights, ga.angles(theta), paired=True, backend=backend)
    assert_allclose(result, (np.sin(8 * half_phase) / np.sin(half_phase)) ** 2 / 8, strict=True)


def test_repeating_a_row_on_the_card_adds_no_wait(simulator, cupy):
    waits = []
    for size in (2, 2, 1):
        weights = cupy.ones((size, 8))
        with simulator.count() as count:
            ga.radiated_power(LINE, weights)
        waits.append(count.waits)
    assert waits[2] == waits[1]


def test_a_batch_of_one_is_one_row_in_warnings(cupy):
    for function in (ga.directivity, ga.beam_metrics):
        with pytest.warns(RuntimeWarning, match="in 1 of 1 rows"):
            function(LINE, np.zeros((1, 8)), backend="cupy")
    with pytest.warns(RuntimeWarning, match="in 1 of 1 patterns"):
        ga.sampled_directivity(np.zeros((1, 19)), THETA, backend="cupy")


@pytest.mark.parametrize(
    ("terms", "limit", "rows"), [(1e3, None, 2), (1e9, None, 1), (1e3, 1500, 1)], ids=str
)
def test_a_row_is_repeated_only_if_it_is_quick_and_fits(cupy, terms, limit, rows):
    with _backend.select("cupy", terms=terms, memory_limit=limit) as be:
        given = np.ones(1), (1,)
        seen = split(be, lambda x: x * len(x), (1,), given, row_bytes=1e3, may_repeat=True)
    assert seen.tolist() == [rows]


def test_a_clearly_faster_method_is_worth_its_kernels(simulator, cupy):
    with simulator.card("T4"):
        plan = ga.Plan(ga.linear_array(64), ga.angles(np.linspace(0, 180, 1801)), backend="cupy")
        for size, method in [(4096, "fft"), (1, "matmul")]:
            with simulator.count(dry=True):
                plan(np.ones((size, 64)))
            assert plan.method == method


def test_a_new_number_of_panels_compiles_nothing(simulator):
    beam = ga.steer(PANEL, ga.angles(20, 30))
    batches = [ga.to_device(np.tile(beam, (size, 1))) for size in (4, 6)]
    assert_no_new_kernels(simulator, partial(ga.beam_metrics, PANEL), batches)


def test_a_boolean_reduction_would_be_caught(cupy, simulator):
    with pytest.raises(AssertionError, match="cupy_cub_any"):
        assert_no_new_kernels(simulator, lambda x: x.any(axis=1), [cupy.ones((2, 128), bool)])


@pytest.mark.parametrize("shape", [(), (0, 3), (5,), (3, 700)])
@pytest.mark.parametrize("share", [0, 0.002, 0.998, 1])
def test_reductions_of_booleans_are_numpys(backend, shape, share):
    host = np.asarray(np.random.default_rng(0).random(shape) < share)
    with _backend.select(backend) as be:
        whole = be.asarray(host)
        for flags, same in [(whole, host), (whole.T, host.T)]:
            for axis in [None, *range(host.ndim)]:
                for ours, theirs in REDUCTIONS.items():
                    assert_array_equal(ga.to_numpy(ours(flags, axis)), theirs(same, axis))
