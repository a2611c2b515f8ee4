"""A job for every instance of every CUDA kernel, held to a plain sum or a closed form.

The instances come from the kernels' own lists. `JOBS` has a function for each kernel, which takes
the template's arguments and makes that instance run. Nothing here needs pytest, Numba or the
simulator, so the same jobs run under ``compute-sanitizer``.
"""

from functools import partial
from unittest import mock

import numpy as np
from scipy.signal.windows import chebwin

import gpuarray as ga
from ci.architectures import find_kernels
from gpuarray._backend import launch, select
from gpuarray._benchmark import reference, workloads
from gpuarray._engine import power
from gpuarray._engine.engine import KINDS
from gpuarray._engine.methods import interpolated, matmul
from gpuarray._engine.methods.rectilinear import Rectilinear
from gpuarray._kernels import direct, dots
from gpuarray._kernels import elementwise as views

# No size fills a tile or a block, and each sum takes more than one tile.
LINE, CLOUD = ga.linear_array(141, 0.12), ga.Geometry(workloads.shell(1031, 2))
CUT, FEW = ga.angles(np.linspace(0, 180, 531)), ga.angles([10, 50, 90])
DOME = ga.angles(np.linspace(0, 180, 11)[:, None], np.linspace(0, 360, 13))
PLANE = ga.Geometry(workloads.shell(531, 2)[:, :2])
MAP = ga.uv_grid(np.linspace(-0.7, 0.6, 131), np.linspace(-0.5, 0.4, 67))
LATTICES = {
    1: ga.linear_array(13, 0.4),
    2: ga.rectangular_array(5, 4),
    3: ga.Geometry(0.45 * np.indices((3, 2, 2)).reshape(3, -1).T),
}
_WORDS = {"float": np.complex64, "double": np.complex128, "true": True, "false": False}


def assert_close(result, expected, given, allowed):
    error = reference.relative_error(ga.to_numpy(result), expected, given)
    assert error <= allowed, f"the error is {error:.1e}, and {allowed:.1e} is allowed"


def sums(geometry, directions, method, dtype, adjoint=False, rows=2):
    plan = ga.Plan(geometry, directions, method=method, dtype=dtype, backend="cupy")
    matrix = reference.phasors(geometry.positions, directions.vectors)
    matrix = matrix.conj().T if adjoint else matrix
    given = reference.random_weights(rows, len(matrix))
    result = plan.adjoint(given.reshape(rows, *directions.shape)) if adjoint else plan(given)
    assert_close(result, given @ matrix, given, reference.allowed_error(geometry.positions, dtype))


def totals(geometry, directions, method, dtype, batch=(3,)):
    """The mean power along the first axis, which the kernel's stores take in runs of two."""
    weights = reference.random_weights(np.prod(batch), geometry.size).reshape(*batch, -1)
    field = weights @ reference.phasors(geometry.positions, directions.vectors)
    with mock.patch.object(power, "best_run", return_value=2):
        mean = ga.power_pattern(
            geometry, weights, directions, reduce="mean", reduce_axis=0, method=method, dtype=dtype,
            backend="cupy",
        )  # fmt: skip
    expected, scale = np.mean(abs(field) ** 2, axis=0), abs(weights).sum(axis=-1).max()
    allowed = 2 * reference.allowed_error(geometry.positions, dtype) * scale * abs(field).max()
    np.testing.assert_allclose(mean.reshape(expected.shape), expected, rtol=0, atol=allowed)


def direct_sum(geometry, directions, dtype, wide):
    launcher = direct._launch
    with mock.patch.object(direct, "_launch", lambda *given: launcher(*given[:-1], wide)):
        sums(geometry.scaled(30) if wide else geometry, directions, "direct", dtype)
        totals(LINE, directions, "direct", dtype)  # too short a sum to be split between blocks
        totals(CLOUD, directions, "direct", dtype)  # long enough


def phasors(dtype):
    with only_form(matmul.Matmul):
        sums(LINE, FEW, "matmul", dtype)


def tiled_sum(dtype, on_grid):
    if on_grid:
        sums(PLANE, MAP, "separable", dtype)
        return
    with only_form(matmul.FusedMatmul):
        sums(CLOUD, DOME, "matmul", dtype, rows=67)


def stepped_sum(dtype):
    """Two runs of geometries, the second of which does not reach its own middle."""
    band = ga.Geometry(CLOUD.positions[:141]).scaled(np.linspace(1, 9, 11))
    weights = reference.random_weights(2 * 11, 141).reshape(2, 11, 141)
    field = ga.array_factor(band, weights, DOME, method="stepped", dtype=dtype, backend="cupy")
    for g, positions in enumerate(band.positions):
        expected = weights[:, g] @ reference.phasors(positions, DOME.vectors)
        assert_close(
            field[:, g], expected, weights[:, g], reference.allowed_error(positions, dtype)
        )


def only_form(form):
    """Offer the planner one form of a method."""
    return mock.patch.object(KINDS[form.name], "variants", lambda problem: [form(problem)])


def folded_sum(dtype):
    """Complex, steered and even weights each fill a block of their own."""
    sums(LINE.translated([1, 2, 3]), CUT, "folded", dtype, rows=17)
    with only_form(Rectilinear):
        sums(LATTICES[2].translated([1, 2, 0]), MAP[:19], "separable", dtype)
    taper, matrix = chebwin(LINE.size, 50), reference.phasors(LINE.positions, DOME.vectors)
    weights = np.repeat([taper, taper * np.exp(0.3j * np.arange(LINE.size))], 16, axis=0)
    field = ga.array_factor(LINE, weights, DOME, method="folded", dtype=dtype, backend="cupy")
    assert_close(field, weights @ matrix, weights, reference.allowed_error(LINE.positions, dtype))


def interpolate(dtype, width, rank, transpose=False):
    """The planner is offered only this stencil, and may not refuse it on its worst-case bound."""
    only = [each for each in interpolated.SINGLE + interpolated.DOUBLE if each.width == width]
    with (
        mock.patch.multiple(interpolated, SINGLE=only, DOUBLE=only),
        mock.patch.object(interpolated.Interpolated, "require_accuracy"),
    ):
        sums(LATTICES[rank], DOME, "fft", dtype, adjoint=transpose, rows=9 if rank < 3 else 1)
        if rank < 3 and not transpose:
            totals(LATTICES[rank], DOME, "fft", dtype, batch=(3, 9))


def powers(dtype, **options):
    """Many short cuts, and a few that are long enough for several blocks to share each."""
    line = LATTICES[1]
    for batch, cut in (((7, 150), FEW), ((2, 3), ga.angles(np.linspace(0, 180, 17_001)))):
        weights = reference.random_weights(np.prod(batch), line.size).reshape(*batch, -1)
        expected = abs(weights @ reference.phasors(line.positions, cut.vectors)) ** 2
        if options.get("normalize"):
            expected /= expected.max(axis=-1, keepdims=True)
        if options.get("reduce"):
            expected = expected.sum(axis=1)
        result = ga.power_pattern(
            line, weights, cut, dtype=dtype, method="matmul", backend="cupy", **options
        )
        allowed = 2 * reference.allowed_error(line.positions, dtype) * expected.max()
        np.testing.assert_allclose(result, expected, rtol=0, atol=allowed)


def store_power(dtype):
    powers(dtype)
    totals(LATTICES[1], CUT, "matmul", dtype, batch=(3, 2))


def each_operation(be, x, y, out):
    """The results of every elementwise operation, on views that broadcast to `out`."""
    for operation in (views.add, views.subtract, views.multiply):
        operation(be, x, y, out)
        yield out
    views.multiply(be, out, y, out)
    yield out
    views.scale(be, out, 2 - 3j)
    yield out
    views.fill_where_both(be, out, np.nan, x.real > 0, y.imag > 0)
    yield out
    views.conjugate(be, y, out)
    yield out
    views.copy(be, x, out)
    yield out
    views.copy(be, y.real, out.imag)
    yield views.contiguous(be, out)
    yield views.sum_along_third(be, out)
    places = be.asarray(np.arange(out.shape[2])[::-2])
    yield (some := views.gather(be, out, places))
    views.scatter(be, some[:, :, ::-1], places, out)
    yield out


def on_views(dtype, shapes, view):
    """`each_operation` against NumPy's own, with every array seen through `view`."""
    rng = np.random.default_rng(0)
    host = [(rng.integers(-9, 9, (*shape, 2)) @ [1, 1j]).astype(dtype) for shape in shapes]
    with select("numpy") as cpu, select("cupy") as gpu:
        device = [gpu.asarray(each) for each in host]
        results = each_operation(gpu, *map(view, device)), each_operation(cpu, *map(view, host))
        for ours, expected in zip(*results, strict=True):
            np.testing.assert_array_equal(ours.get(), expected, strict=True)
        for ours, expected in zip(device, host, strict=True):  # nothing outside a view has changed
            np.testing.assert_array_equal(ours.get(), expected)


def elementwise(dtype):
    shapes = (3, 1, 9, 7), (1, 5, 9, 1), (3, 5, 9, 7)
    on_views(dtype, shapes, lambda x: x[::-1, :, 1:].swapaxes(1, 3))
    # Every element's phasor under each weighting, for a batch of lines.
    lines, weights = ga.linear_array(13, [[0.3], [0.4]]), reference.random_weights(3, 13)
    tensor = ga.phasors(lines, weights, CUT, dtype=dtype, backend="cupy")
    for line, own in zip(lines.positions[:, 0], tensor, strict=True):
        expected = weights[:, None] * reference.phasors(line, CUT.vectors).T
        allowed = reference.allowed_error(line, dtype) * abs(weights).max()
        np.testing.assert_allclose(own, expected, rtol=0, atol=allowed)


def pair_sum(dtype):
    r, weights = CLOUD.positions, reference.random_weights(2, CLOUD.size)
    coupling = np.sinc(2 * np.linalg.norm(r[:, None] - r, axis=-1))
    expected = 4 * np.pi * np.sum(weights.conj() * (weights @ coupling), axis=-1).real
    power = ga.radiated_power(CLOUD, weights, dtype=np.finfo(dtype).dtype, backend="cupy")
    np.testing.assert_allclose(power, expected, rtol=1e-4 if dtype == np.complex64 else 1e-10)


def pair_table(dtype):
    """The couplings of a small array are made as a table, and multiplied by the weights."""
    r, weights = CLOUD.positions[:141], reference.random_weights(3, 141)
    coupling = np.sinc(2 * np.linalg.norm(r[:, None] - r, axis=-1))
    expected = 4 * np.pi * np.sum(weights.conj() * (weights @ coupling), axis=-1).real
    power = ga.radiated_power(ga.Geometry(r), weights, backend="cupy")
    np.testing.assert_allclose(power, expected, rtol=1e-10)


def any_exceeds(dtype):
    b = np.arange(1.0, 421).reshape(3, 2, 70)
    with select("cupy") as be:
        for a in (b[0], b[:, :1], b[::-1, :, :1], b[:1, :, ::-1], b[1, 0, 0]):
            edge = (b / a).min()
            for factor in (0.999 * edge, 1.001 * edge):
                assert dots.any_exceeds(be, factor, be.asarray(a), be.asarray(b)) == (factor > edge)


def element_field(dtype):
    """Each element faces along x, so that its frame is no identity."""
    x, y, z = np.moveaxis(DOME.vectors[1:-1, 1:6], -1, 0)
    az, el = np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))
    cases = [
        (ga.elements.dipole(0.5, axis="x"), np.cos(np.pi / 2 * x) / np.sqrt(1 - x * x)),
        (ga.elements.cosine(1.5, boresight="x"), np.maximum(x, 0) ** 1.5),
        (
            ga.elements.three_gpp(boresight="x"),
            10 ** ((8 - np.minimum(12 * (az**2 + el**2) / 65**2, 30)) / 20),
        ),
    ]
    for element, expected in cases:
        field = element(ga.to_device(DOME[1:-1, 1:6]))
        np.testing.assert_allclose(field.get(), expected, rtol=0, atol=1e-13)


def table_field(dtype):
    """A bicubic is exact for a product of straight lines in θ and in φ."""
    theta, phi = np.arange(10.0, 171, 10), np.arange(10.0, 101, 15)
    at = ga.angles(np.linspace(11, 169, 23)[:, None], np.linspace(12, 99, 7))
    scales = np.array([1, 2j])[:, None, None]
    table = scales * np.outer(1 + theta, 2 + phi)
    field = ga.elements.tabulated(theta, phi, table, zero_outside=True)(ga.to_device(at))
    expected = scales * (1 + at.theta_deg) * (2 + at.phi_deg)
    np.testing.assert_allclose(field.get(), expected, rtol=1e-12)

    # More rows than a block takes, and a last tile that is not full.
    many = np.arange(1.0, 262)[:, None, None]
    element = ga.elements.tabulated(theta, phi, many * table[0].real, zero_outside=True)
    np.testing.assert_allclose(element(ga.to_device(at)).get(), many * expected[0].real, rtol=1e-12)

    # Two components are exact for cos φ and sin φ. The second table is zero from θ = 100°.
    turn, lit = np.radians(phi), np.array([170, 90])[:, None, None]
    size = scales * (1 + theta[:, None]) * (theta[:, None] <= lit)
    element = ga.elements.tabulated(
        theta, phi, size * np.cos(turn), field_phi=size * np.sin(turn), zero_outside=True
    )
    size, on_gpu = scales * (1 + at.theta_deg) * (at.theta_deg <= lit), ga.to_device(at)
    np.testing.assert_allclose(element(on_gpu).get(), abs(size), rtol=1e-12)
    e_phi = size * np.sin(np.radians(at.phi_deg))
    np.testing.assert_allclose(element.components(on_gpu)[1].get(), e_phi, rtol=1e-12)


def line_beams(dtype):
    """A uniform line at half-wave spacing has a directivity of N, wherever it is steered."""
    u, line = np.array([0.3456, -0.81]), ga.linear_array(141)
    weights = np.exp(-1j * np.pi * np.outer(u, np.arange(141)))
    metrics = ga.beam_metrics(line, weights, backend="cupy")
    np.testing.assert_allclose(metrics.directivity, 141, rtol=1e-9)
    nulls = np.degrees(np.arccos([u - 2 / 141, u + 2 / 141]))
    np.testing.assert_allclose(metrics.fnbw_deg, nulls[0] - nulls[1], rtol=1e-9)
    dipoles = ga.beam_metrics(line, element=ga.elements.dipole(), backend="cupy")
    np.testing.assert_allclose(dipoles.fnbw_deg, 2 * np.degrees(np.arcsin(2 / 141)), rtol=1e-9)


def line_lobes(dtype):
    """Every side lobe of a Chebyshev line is at its level."""
    line, taper = ga.linear_array(141), chebwin(141, 50)
    np.testing.assert_allclose(ga.lobes(line, taper, backend="cupy").level_db[1:], [-50] * 140)
    np.testing.assert_allclose(ga.side_lobe_db(line, taper, backend="cupy"), -50)


def panel_beams(dtype):
    """The same for a panel's highest, and its nulls on the cut are those of a uniform line."""
    panel, weights = ga.rectangular_array(9, 7), np.outer(chebwin(9, 50), chebwin(7, 45)).ravel()
    np.testing.assert_allclose(ga.beam_metrics(panel, weights, backend="cupy").sll_db, -45)
    for element in (ga.elements.cosine(1), lambda vectors: np.maximum(vectors[..., 2], 0)):
        metrics = ga.beam_metrics(panel, element=element, backend="cupy")
        np.testing.assert_allclose(metrics.fnbw_deg, 2 * np.degrees(np.arcsin(2 / 9)), rtol=1e-9)


def dome(height, dtype):
    """Against a Gauss rule over the sphere, which is enough for an element this smooth."""
    normals = workloads.shell(141, 1)
    array, weights = ga.Geometry(normals * [1, 1, height], normals=normals), normals[:, 0] + 1j
    cos, shares = np.polynomial.legendre.leggauss(60)
    at = ga.angles(np.degrees(np.arccos(cos))[:, None], np.arange(0, 360, 3)).vectors
    terms = np.maximum(at @ normals.T, 0) ** 5 * np.exp(2j * np.pi * at @ array.positions.T)
    expected = 2 * np.pi * shares @ np.mean(abs(terms @ weights) ** 2, axis=1)
    power = ga.radiated_power(array, weights, element=ga.elements.cosine(5), backend="cupy")
    np.testing.assert_allclose(power, expected, rtol=1e-8)


def dolph(dtype):
    """Against SciPy, for rows of either parity and with padding."""
    counts, real = [1, 2, 7, 299, 300], np.finfo(dtype).dtype
    weights = ga.tapers.chebyshev(counts, 50, normalize="power", dtype=real, backend="cupy")
    for row, n in zip(weights, counts, strict=True):
        expected = np.pad(chebwin(n, 50), (0, 300 - n))
        allowed = 1e-7 if real == np.float32 else 1e-12
        np.testing.assert_allclose(row, expected / np.linalg.norm(expected), rtol=0, atol=allowed)


def wire_pairs(dtype):
    """Short dipoles side by side, against SciPy's Bessel functions."""
    from scipy.special import spherical_jn

    from gpuarray.analysis.power.wire_pairs import pair_matrix
    from gpuarray.elements._formulas import DipoleModel

    axes = np.tile([1.0, 0, 0], (LINE.size, 1))
    with select("cupy") as be:
        row = pair_matrix(be, LINE.positions, axes, DipoleModel(0, (0, 0, 1)))[0, 1:].get()
    x = 2 * np.pi * 0.12 * np.arange(1, LINE.size)
    np.testing.assert_allclose(row, spherical_jn(0, x) - spherical_jn(1, x) / x, atol=1e-13)


def turns(dtype):
    """Dipoles along x, rolled, against the projections of their wires."""
    roll, theta, phi = (
        np.radians([10, 75, 200]),
        np.radians([0, 50, 120]),
        np.radians([30, 100, 250]),
    )
    geometry = ga.Geometry(np.zeros((3, 3))).rolled(np.degrees(roll))
    options = {"element": ga.elements.short_dipole("x"), "backend": "cupy"}
    field = ga.vector_pattern(geometry, np.eye(3), ga.angles(*np.degrees([theta, phi])), **options)
    apart = phi - roll[:, None]
    np.testing.assert_allclose(field.e_theta, -np.cos(theta) * np.cos(apart), atol=1e-13)
    np.testing.assert_allclose(field.e_phi, np.sin(apart), atol=1e-13)


JOBS = {
    "dolph_scales": dolph,
    "dolph_weights": dolph,
    "direct_sum": partial(direct_sum, LINE, CUT),
    "direct_sum_few": partial(direct_sum, CLOUD, FEW),
    "phasors": phasors,
    "stepped_sum": stepped_sum,
    "tiled_sum": tiled_sum,
    "fold_weights": folded_sum,
    "folded_sum": folded_sum,
    "interpolate": interpolate,
    "store_power": store_power,
    "fold": partial(powers, reduce="sum", normalize=True),
    "normalize": partial(powers, normalize=True),
    "spread": partial(interpolate, transpose=True),
    "split_points": partial(direct_sum, CLOUD, FEW),
    "elementwise": elementwise,
    "pair_sum": pair_sum,
    "sinc_table": pair_table,
    "row_dots": pair_table,
    "any_exceeds": any_exceeds,
    "fill_lunes": partial(dome, 0.8),
    "fill_sphere": partial(dome, 1),
    "element_field": element_field,
    "table_field": table_field,
    "fill_wire_pairs": wire_pairs,
    "fill_turns": turns,
    **dict.fromkeys(["pad_weights", "unwrap_samples", "fill_figures"], line_beams),
    **dict.fromkeys(["highest_in_segment", "descend_flank", "line_beam"], line_beams),
    **dict.fromkeys(["list_turns", "fill_lobes"], line_lobes),
    **dict.fromkeys(["square_field", "raise_level", "list_seeds"], panel_beams),
    **dict.fromkeys(["refine_start", "read_point", "walk_cut"], panel_beams),
}


def instances():
    """Return the name of every instance, such as ``"phasors<float>"``."""
    return [instance for kernel in find_kernels() for instance in kernel.instances]


def check(instance):
    """Run an instance's job. It fails if the result is wrong, or if that instance did not run."""
    name, _, listed = instance.removesuffix(">").partition("<")
    assert name in JOBS, f"tests/support/kernel_jobs.py has no job for the kernel {name}"
    arguments = [int(w) if w.isdigit() else _WORDS.get(w, w) for w in listed.split(", ")]
    with mock.patch.object(launch, "_function", wraps=launch._function) as fetched:
        JOBS[name](*arguments)
    launched = {call.args[1] for call in fetched.call_args_list}
    assert instance in launched, f"its job did not launch {instance}, only {sorted(launched)}"
