"""Whatever a release could pickle still loads, and gives the numbers that it gave then.

`released_0.1.0.pickle.xz` was made by `record`, below, and is never made again by later code:

    cd CHECKOUT_OF_87c4a03 && PYTHONPATH=. python THIS_CHECKOUT/tests/test_released_pickles.py

That was on Python 3.11 and NumPy 2.4. Each object is a pickle of its own, so that one which does
not load hides no other. So this file uses only what that release had, and no test helper.
"""

import dataclasses
import importlib
import inspect
import lzma
import operator
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray import elements

ARCHIVE = Path(__file__).with_name("released_0.1.0.pickle.xz")
PROTOCOL = 4  # with 5, a recent NumPy writes transposed arrays in a form that 2.0 cannot read
MODULES = ("", "distributed", "elements", "io", "plot", "synthesis", "tapers", "theory", "torch")
OPTIONAL = {
    "gpuarray.distributed": "distributed",
    "gpuarray.plot": "matplotlib",
    "gpuarray.torch": "torch",
}

# The probes lie on every table's grid, so that a better interpolation changes no number.
THETA, PHI = np.arange(0, 181, 15.0), np.arange(0, 360, 45.0)
PROBES = ga.angles([15, 30, 60, 75, 135], [0, 45, 135, 270, 315])
FIGURES = (
    "peak_theta_deg", "hpbw_deg", "fnbw_deg", "hpbw_cross_deg", "fnbw_cross_deg", "sll_db",
    "grating_lobes", "directivity", "directivity_dbi", "taper_efficiency",
)  # fmt: skip


def excite(geometry):
    """Weights with no symmetry, so that no figure hangs on a tie."""
    n = np.arange(geometry.size)
    return (1 + 0.3 * np.cos(n * n)) * np.exp(0.4j * np.sin(3 * n + 1))


def read(value, names):
    return {name: getattr(value, name) for name in names}


def under(prefix, numbers):
    return {f"{prefix}.{name}": value for name, value in numbers.items()}


# What is asked of each kind of object, by the release and by the tests alike


def use_geometry(geometry):
    weights, element = excite(geometry), elements.short_dipole("x")
    one = geometry[(-1,) * len(geometry.batch_shape)] if geometry.batch_shape else geometry
    return {
        **read(geometry, ("positions", "normals", "size", "batch_shape")),
        "pattern": ga.pattern(geometry, weights, PROBES, element=element),
        "turned": ga.pattern(one.rotated(20, axis="y"), weights, PROBES, element=element),
        "selected": one.select([0, 2]).translated([1, 2, 3]).positions,
        "directivity": ga.directivity(geometry, weights, PROBES, element=element),
        **under("searched", read(ga.beam_metrics(one, weights), FIGURES)),
    }


def use_directions(directions):
    panel = ga.rectangular_array(3, 2)
    return {
        **read(directions, ("vectors", "theta_deg", "phi_deg", "visible", "shape", "size")),
        "last": directions[-1].vectors if directions.shape else directions[None].vectors,
        "field": ga.array_factor(panel, excite(panel), directions),
    }


def use_element(element):
    line = ga.linear_array(4, 0.6)
    weights = excite(line)
    numbers = {
        "batch_shape": element.batch_shape,
        "value": element(PROBES),
        "last": (element[-1] if element.batch_shape else element)(PROBES),
        "pattern": ga.pattern(line, weights, PROBES, element=element),
        "directivity": ga.directivity(line, weights, PROBES, element=element),
        **under("searched", read(ga.beam_metrics(line, weights, element=element), FIGURES)),
    }
    if isinstance(element, elements.Tabulated):
        numbers |= read(element, ("theta_deg", "phi_deg", "field", "field_phi"))
        if element.field_phi is not None:
            numbers["components"] = element.components(PROBES)
    return numbers


def use_plan(plan):
    field = plan(excite(plan.geometry))
    numbers = {
        "field": field,
        "itemsize": field.itemsize,
        "adjoint": plan.adjoint(np.nan_to_num(field)),
        "positions": plan.geometry.positions,
        "vectors": plan.directions.vectors,
        "described": bool(plan.method and plan.workspace_bytes >= 0),
    }
    if field.shape == plan.directions.shape:
        numbers["operator"] = plan.as_linear_operator() @ excite(plan.geometry)
    return numbers


def use_table(table):
    names = [field.name for field in dataclasses.fields(table)]
    return read(table, names) | under("as_dict", table.as_dict())


def use_trial(trial):
    geometry, weights = trial
    return {
        "positions": trial.geometry.positions,
        "weights": trial.weights,
        "field": ga.array_factor(geometry, weights, PROBES),
    }


def use_tolerance(result):
    names = "pointing_error_deg gain_loss_db trials seed nominal_power mean_power min_power"
    numbers = {
        **read(result, [*names.split(), "max_power"]),
        **under("nominal", use_table(result.nominal)),
        **under("metrics", use_table(result.metrics)),
        **under("percentile", use_table(result.percentile([10, 50]))),
        **under("trial", use_trial(result.trial(2))),
    }
    if result.directions is not None:
        numbers["power_percentile"] = result.power_percentile([25, 90])
    return numbers


def use_saved_pattern(saved):
    return {
        **read(saved, ("field", "weights")),
        "again": ga.array_factor(saved.geometry, saved.weights, saved.directions),
    }


USES = {
    "geometry": use_geometry,
    "directions": use_directions,
    "element": use_element,
    "plan": use_plan,
    "table": use_table,
    "trial": use_trial,
    "tolerance": use_tolerance,
    "saved pattern": use_saved_pattern,
    "weights": lambda weights: {"weights": weights},
    "backend": lambda info: read(info, ("name", "device", "reason", "threads")),
    "error": lambda error: {"args": error.args, "is ours": isinstance(error, ga.BackendError)},
}


def use(name, value):
    assert repr(value)
    numbers = USES[name.partition(":")[0]](value)
    return {key: None if x is None else np.array(x) for key, x in numbers.items()}


# What the release pickled


def geometries():
    ring = ga.circular_array(5, 0.6, outward=True)
    return {
        "line": ga.linear_array(5, 0.4),
        "panel": ga.triangular_array(3, 3),
        "volume": ga.Geometry(np.sin(np.arange(15).reshape(5, 3) ** 2)),
        "batch": ga.linear_array(4, [[0.3, 0.4, 0.5]], axis="x"),
        "normals": ring,
        "batch with normals": ring.scaled([1, 1.2]),
        "rotated": ga.rectangular_array(3, 2).rotated(35, axis=[1, 2, 3]),
        "rotated normals": ring.rotated(50, axis="x"),
        "batch of rotations": ga.rectangular_array(2, 3).rotated([10, 40], axis="y"),
    }


def direction_sets():
    return {
        "one": ga.angles(30, 40),
        "vectors": ga.Directions([[0, 0, 2], [1, 1, 0], [-1, 2, 3]]),
        "cut": ga.angles(np.arange(-90, 91, 30), 20),
        "grid": ga.angles(np.arange(0, 181, 60)[:, None], [0, 100, 250]),
        "part of a grid": ga.sphere(45)[1:, ::2],
        "sphere": ga.sphere(60),
        "az_el": ga.az_el([-30, 0, 170], [[0], [40]]),
        "compass": ga.compass([0, 90, 200], 25),
        "uv": ga.uv([0, 0.5, 0.9], [0.1, -0.5, 0.9]),
        "uv_grid": ga.uv_grid([-0.5, 0, 0.5], [0, 0.3]),
        "uv_grid with hidden points": ga.uv_grid([-1.2, 0, 0.8], [-0.7, 0, 0.3, 0.9]),
    }


def samples():
    """E_θ and E_φ of a lopsided beam, whose power has no null."""
    theta, phi = np.meshgrid(np.radians(THETA), np.radians(PHI), indexing="ij")
    beam = 3 + np.cos(theta) + 0.5 * np.sin(theta) * np.cos(phi - 0.3)
    return beam, beam * np.cos(theta) * np.exp(1j * phi), 1j * beam * np.exp(1j * phi)


def element_patterns():
    beam, first, second = samples()
    return {
        "isotropic": elements.isotropic(),
        "short dipole": elements.short_dipole(),
        "dipole": elements.dipole(axis="x"),
        "long dipole": elements.dipole(1.5),
        "cosine": elements.cosine(1.5),
        "tilted cosine": elements.cosine(1, boresight=[1, 0, 1]),
        "3GPP": elements.three_gpp(boresight="x"),
        "table": elements.tabulated(THETA, PHI, beam * np.exp(0.1j * beam)),
        "table of θ alone": elements.tabulated(THETA, None, beam[:, 0]),
        "table of the front": elements.tabulated(THETA[:7], PHI, beam[:7], zero_outside=True),
        "table of two components": elements.tabulated(THETA, PHI, first, field_phi=second),
        "batch of tables": elements.tabulated(THETA, PHI, [beam, beam**2]),
        "one of a batch": elements.tabulated(THETA, PHI, [beam, beam**2])[1],
    }


def plans():
    panel, grid = ga.rectangular_array(3, 2), ga.uv_grid([-1.1, 0, 0.4], [-0.2, 0.5])
    ring = ga.circular_array(5, 0.6, outward=True)
    batch = element_patterns()["batch of tables"]
    return {
        "plain": ga.Plan(panel, PROBES),
        "separable": ga.Plan(panel, grid, method="separable"),
        "options": ga.Plan(
            panel, PROBES, dtype=np.complex64, method="matmul", backend="numpy",
            memory_limit=2e6, threads=1, check_finite=False,
        ),
        "conformal": ga.Plan(ring, PROBES, element=elements.cosine(1)),
        "batch": ga.Plan(ga.linear_array(4, [0.3, 0.5]), PROBES, element=batch),
        "function": ga.Plan(panel, PROBES, element=operator.methodcaller("sum", axis=-1)),
    }  # fmt: skip


def results():
    line, panel = ga.linear_array(6), ga.rectangular_array(3, 3)
    errors = {"phase_rms_deg": 8, "amplitude_rms_db": 0.5, "trials": 5, "seed": 7}
    study = ga.tolerance(line, excite(line), failure_rate=0.1, directions=PROBES, **errors)
    return {
        "table: metrics": ga.beam_metrics(panel, excite(panel)),
        "table: batch of metrics": ga.beam_metrics(line, ga.tapers.chebyshev(6, [20, 30])),
        "table: lobes": ga.lobes(line, [excite(line), np.ones(6)]),
        "table: percentiles": study.percentile([5, 95]),
        "trial: line": study.trial(1),
        "tolerance: line": study,
        "tolerance: no directions": ga.tolerance(line, **errors),
        "tolerance: batch": ga.tolerance(
            line, excite(line), phase_rms_deg=[3, 9], directions=PROBES, trials=4, seed=2
        ),
        "tolerance: panel with every option": ga.tolerance(
            panel, excite(panel), position_rms=0.01, phase_bits=4, element=elements.cosine(1),
            directions=PROBES, near=ga.angles(5), region="front", cut_phi_deg=10, within_deg=80,
            backend="numpy", memory_limit=1e7, threads=1, **errors,
        ),
        "tolerance: function": ga.tolerance(
            panel, excite(panel), element=operator.itemgetter((..., 2)), directions=PROBES, **errors
        ),
        "backend: numpy": ga.backend_info("numpy"),
        "error: backend": ga.BackendError("no GPU"),
    }  # fmt: skip


def from_files(folder):
    _, first, second = samples()
    columns = np.stack([first.real, first.imag, second.real, second.imag], -1).reshape(-1, 4)
    header = f"0 180 {THETA.size}\n0 315 {PHI.size}"
    np.savetxt(folder / "element.ffd", columns, "%.6f", header=header, comments="")
    (folder / "array.csv").write_text("x_m,y_m,z_m\n0,0,0\n0.1,0,0\n0,0.15,0\n0.2,0.1,0\n")
    panel, grid = ga.rectangular_array(3, 2), ga.uv_grid([-0.5, 0, 0.9], [0, 0.8])
    weights = excite(panel)
    ga.io.write_weights(folder / "weights.csv", weights)
    field = ga.array_factor(panel, weights, grid)
    ga.io.write_pattern(folder / "pattern.npz", field, grid, panel, weights=weights)
    return {
        "element: from a file": ga.io.read_element(folder / "element.ffd"),
        "geometry: from a file": ga.io.read_geometry(folder / "array.csv", frequency_hz=1e9),
        "weights: from a file": ga.io.read_weights(folder / "weights.csv"),
        "saved pattern: from a file": ga.io.read_pattern(folder / "pattern.npz"),
    }


def record():
    """Pickle each object before and after it is used, as it may have cached things by then."""
    with tempfile.TemporaryDirectory() as folder:
        made = results() | from_files(Path(folder))
    for kind, some in {
        "geometry": geometries(),
        "directions": direction_sets(),
        "element": element_patterns(),
        "plan": plans(),
    }.items():
        made |= {f"{kind}: {name}": value for name, value in some.items()}
    objects = {}
    for name, value in made.items():
        unused, numbers = pickle.dumps(value, PROTOCOL), use(name, value)
        objects[name] = {unused: "unused"}, numbers
        objects[name][0].setdefault(pickle.dumps(value, PROTOCOL), "used")
    references = {}
    for path in (f"gpuarray.{name}".rstrip(".") for name in MODULES):
        module = importlib.import_module(path)
        references[path] = {
            name: pickle.dumps(value, PROTOCOL)
            for name in module.__all__
            if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
        }
    ARCHIVE.write_bytes(lzma.compress(pickle.dumps((objects, references), PROTOCOL)))


if __name__ == "__main__":
    record()


# The tests

OBJECTS, REFERENCES = pickle.loads(lzma.decompress(ARCHIVE.read_bytes()))
PICKLES = [
    pytest.param(name, data, id=f"{name}, {state}")
    for name, (states, _) in OBJECTS.items()
    for data, state in states.items()
]


def assert_as_released(name, numbers):
    for key, expected in OBJECTS[name][1].items():
        actual = numbers[key]
        if expected is None or expected.dtype.kind in "biU":
            np.testing.assert_array_equal(actual, expected, err_msg=key)
            continue
        error = 1e-10
        if key.startswith("searched") or key == "directivity":
            error = 1e-5  # a search or a quadrature may be replaced, within its stated accuracy
            if "components" in OBJECTS[name][1]:
                error = 1e-2  # between samples the release interpolated the total, not the parts
        if name == "plan: options":
            error = 1e-4  # single precision
        assert_allclose(actual, expected, rtol=error, atol=error, err_msg=key, strict=True)


@pytest.mark.parametrize(("name", "data"), PICKLES)
def test_an_object_gives_the_numbers_that_it_gave_in_the_release(name, data):
    assert_as_released(name, use(name, pickle.loads(data)))


def load(name):
    """The object as it was after use."""
    return pickle.loads(list(OBJECTS[name][0])[-1])


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_can_be_pickled_again(name):
    assert_as_released(name, use(name, pickle.loads(pickle.dumps(load(name)))))


@pytest.mark.parametrize("path", REFERENCES)
def test_functions_and_classes_are_found_by_the_names_that_were_pickled(path):
    if path in OPTIONAL:
        pytest.importorskip(OPTIONAL[path])
    module, lost = importlib.import_module(path), []
    for name, data in REFERENCES[path].items():
        try:
            assert pickle.loads(data) is getattr(module, name), name
        except (ImportError, AttributeError) as error:
            lost.append(f"{name}: {error}")
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("isotropic", 1), ("short dipole", 1.5), ("dipole", 1.640922377), ("cosine", 2 * (3 + 1))],
)
def test_a_loaded_element_has_its_textbook_directivity(name, expected, backend):
    element = load(f"element: {name}")
    result = ga.directivity(ga.linear_array(1), element=element, backend=backend)
    assert result == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["plain", "function", "conformal"])
def test_a_loaded_plan_has_the_methods_that_were_added_later(name):
    plan = load(f"plan: {name}")
    expected = abs(OBJECTS[f"plan: {name}"][1]["field"]) ** 2
    assert_allclose(plan.power(excite(plan.geometry)), expected, rtol=1e-10, atol=1e-12)


def test_a_loaded_plan_of_turned_dipoles_adds_their_fields_as_vectors():
    ring = ga.circular_array(5, 0.6, outward=True)
    state = load("plan: conformal").__getstate__()
    del state["_given_geometry"]  # which the release did not keep
    plan = object.__new__(ga.Plan)
    plan.__setstate__(state | {"_geometry": ring, "_element": elements.short_dipole("z")})

    towards, weights = PROBES.vectors, excite(ring)
    current = (weights * np.exp(2j * np.pi * towards @ ring.positions.T)) @ ring.normals
    expected = (abs(np.cross(current, towards)) ** 2).sum(axis=-1)
    assert_allclose(plan.power(weights), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["long dipole", "3GPP", "table of two components"])
def test_a_loaded_element_runs_on_the_gpu(name, cupy):
    line = ga.linear_array(4, 0.6)
    weights = cupy.asarray(excite(line))
    field = ga.pattern(line, weights, PROBES, element=load(f"element: {name}"))
    assert_allclose(field.get(), OBJECTS[f"element: {name}"][1]["pattern"], atol=1e-10)
