"""`Coupling`, against circuit theory, the textbook's impedances, plain quadrature and NEC-2."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import sici

import gpuarray as ga
from gpuarray.elements import dipole
from tests.support.memory import traced

ETA, K = 376.730313412, 2 * np.pi
METHODS = ["active_reflection", "active_impedance_ohm", "tarc", "accepted_power_w", "currents"]
PAIR = [[0.1, 0.3], [0.3, 0.1]]


def nec(name):
    with np.load(Path(__file__).parent / "support" / "nec" / f"nec_{name}.npz") as fields:
        return SimpleNamespace(**fields)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def passive(seed, *shape):
    """Matrices that are not symmetric, so that a transpose would show."""
    s = noise(seed, *shape, shape[-1])
    return 0.9 * s / np.linalg.norm(s, 2, axis=(-2, -1), keepdims=True)


def by_definition(method, s, z0, w):
    b = np.einsum("...mn,...n->...m", s, w)
    incident, reflected = (np.sum(abs(x) ** 2, axis=-1) for x in (w, b))
    return {
        "active_reflection": b / w,
        "active_impedance_ohm": z0 * (1 + b / w) / (1 - b / w),
        "tarc": np.sqrt(reflected / incident),
        "accepted_power_w": incident - reflected,
        "currents": np.sqrt(2 / z0) * (w - b),
    }[method]


def impedances(positions, axes, length=0.5, **options):
    """Z of dipoles, from S for a z0 near their own impedance, so that no digits are lost."""
    geometry = ga.Geometry(positions, normals=axes)
    z0 = 50 + 500 / abs(np.tan(np.pi * length))
    s = ga.Coupling.of_dipoles(geometry, dipole(length), z0_ohm=z0, **options).s
    return z0 * np.linalg.solve(np.eye(len(s)) - s, np.eye(len(s)) + s)


def mutual(centre, axis=(0, 0, 1), length=0.5, **options):
    """Z₂₁, with the first wire along z at the origin."""
    return impedances([[0, 0, 0], centre], [[0, 0, 1], axis], length, **options)[1, 0]


# The ports


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("matrices", "beams"), [((), ()), ((), (3,)), ((3,), ()), ((3,), (2, 1)), ((2, 1), (2, 3))]
)
def test_batches_broadcast(backend, method, matrices, beams):
    s, w, z0 = passive(0, *matrices, 4), noise(1, *beams, 4), np.array([50, 75, 50, 100])
    got = getattr(ga.Coupling(s, z0_ohm=z0), method)(w, backend=backend)
    assert_allclose(got, by_definition(method, s, z0, w), rtol=1e-12, strict=True)


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_and_blocks(backend, method):
    s, w, z0 = passive(0, 5, 8), noise(1, 3, 1, 8), np.linspace(40, 60, 5)[:, None]
    call = getattr(ga.Coupling(s, z0_ohm=z0), method)
    got = call(w, backend=backend, dtype=np.complex64, memory_limit=8000)
    assert got.dtype in (np.float32, np.complex64)
    assert_allclose(got, by_definition(method, s, z0, w), rtol=2e-5)


@pytest.mark.parametrize("name", "ABC")
def test_ports_agree_with_nec(backend, name):
    case = nec(name)
    coupling, w = ga.Coupling.from_impedance(case.Z), case.weights
    assert_allclose(coupling.s, case.S, atol=1e-13)
    gamma = coupling.active_reflection(w, backend=backend)
    assert_allclose(gamma, case.active_reflection, rtol=0, atol=2e-4)
    z = coupling.active_impedance_ohm(w, backend=backend)
    assert_allclose((z - 50) / (z + 50), case.active_reflection, rtol=0, atol=2e-4)
    assert_allclose(coupling.accepted_power_w(w, backend=backend), case.accepted_power_w, rtol=1e-4)
    assert_allclose(coupling.currents(w, backend=backend), case.segment_currents[..., 20], 2e-4)


def test_a_scanned_line_has_the_worked_reflections():
    coupling = ga.Coupling(nec("A").S)
    w = ga.steer(ga.linear_array(8, 0.4), ga.angles(30, 90))
    assert abs(coupling.active_reflection(w)[0] - (0.243 + 0.365j)) < 7e-4
    assert abs(coupling.tarc(w) - 0.589) < 5e-4


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_the_ports_obey_circuit_theory(seed, n):
    """Generators of √(8 z0) w volts behind unequal z0 feed a network that is not reciprocal."""
    loss, reactance, w = noise(seed, n, n), noise(seed + 1, n, n), noise(seed + 2, n)
    z = 20 * (loss @ loss.conj().T + 1j * (reactance + reactance.conj().T))
    z0 = np.random.default_rng(seed).uniform(10, 300, n)
    current = np.linalg.solve(z + np.diag(z0), np.sqrt(8 * z0) * w)
    coupling = ga.Coupling.from_impedance(z, z0_ohm=z0)
    assert_allclose(coupling.currents(w), current, rtol=1e-10)
    assert_allclose(coupling.active_impedance_ohm(w), z @ current / current, rtol=1e-10)
    assert_allclose(coupling.accepted_power_w(w), np.vdot(current, z @ current).real / 2, 1e-10)


def test_ports_that_are_not_fed_or_are_open(backend):
    coupling = ga.Coupling(np.diag([0.5, 0.5, 1]))
    assert_array_equal(coupling.active_reflection([0, 2, 1], backend=backend), [np.nan, 0.5, 1])
    z = coupling.active_impedance_ohm([0, 2, 1], backend=backend)
    assert_array_equal(z, [np.nan, 150, np.inf])


def test_tarc_has_no_scale_and_is_undefined_without_power(backend):
    w = np.outer([1e-200, 1e200, 0], [1, 1])
    with pytest.warns(UserWarning, match="all zero in 1 of 3 rows"):
        assert_allclose(ga.Coupling(PAIR).tarc(w, backend=backend), [0.4, 0.4, np.nan])


def test_weights_are_uniform_by_default():
    assert_allclose(ga.Coupling(PAIR).accepted_power_w(), 2 * (1 - 0.4**2))


def test_an_empty_batch_gives_an_empty_result(backend):
    assert ga.Coupling(PAIR).currents(np.ones((0, 2)), backend=backend).shape == (0, 2)
    assert ga.Coupling(np.ones((0, 2, 2))).tarc(backend=backend).shape == (0,)
    none = ga.linear_array(2, np.ones(0))
    assert ga.Coupling.of_dipoles(none, dipole()).s.shape == (0, 2, 2)


# The value


def test_it_is_immutable_and_indexes_and_pickles():
    s, z0 = passive(0, 3, 2), np.array([50.0, 75])[:, None, None]
    kept, coupling = s.copy(), ga.Coupling(s, z0_ohm=z0)
    s[:], z0[:] = 0, 1
    assert repr(coupling) == "Coupling(2 ports, batch_shape=(2, 3))"
    assert [each.batch_shape for each in coupling] == [(3,), (3,)]
    last = pickle.loads(pickle.dumps(coupling[..., -1]))
    assert_array_equal(last.s, [kept[-1]] * 2)
    assert_array_equal(last.z0_ohm, [[50, 50], [75, 75]])
    assert not last.s.flags.writeable and not last.z0_ohm.flags.writeable
    with pytest.raises(AttributeError):
        coupling.s = kept
    with pytest.raises(IndexError, match=r"along its batch.*index \.s"):
        last[0, 1]
    with pytest.raises(TypeError, match="no batch"):
        list(last[0])


def test_a_network_brings_its_frequencies_and_impedances():
    skrf = pytest.importorskip("skrf")
    network = skrf.Network(f=[1, 2, 3], f_unit="GHz", s=passive(0, 3, 2), z0=[25, 75])
    coupling = ga.Coupling(network)
    assert_array_equal(coupling.z0_ohm, [[25, 75]] * 3)
    assert_allclose(ga.Coupling.from_impedance(network.z, z0_ohm=[25, 75]).s, coupling.s, 1e-10)


def test_an_active_matrix_gets_one_warning():
    ga.Coupling(1.005 * np.eye(2))
    with pytest.warns(UserWarning, match=r"s is not passive in 1 of 2 matrices.* 1\.58 dB") as seen:
        ga.Coupling([PAIR, np.full((2, 2), 0.6)])  # no entry or column shows it
    assert [each.filename for each in seen] == [__file__]
    with pytest.warns(UserWarning, match="z_ohm is not passive"):
        ga.Coupling.from_impedance([[-10]])


def network(z0):
    return SimpleNamespace(s=np.zeros((1, 2, 2)), z0=np.full((1, 2), z0, complex))


def of_pair(element, **options):
    return ga.Coupling.of_dipoles(ga.linear_array(2, 3), element, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.Coupling([0.1, 0.2]), r"s must have shape \(..., N, N\)"),
        (lambda: ga.Coupling(np.zeros((2, 2, 5))), "frequencies first"),
        (lambda: ga.Coupling([[np.nan]]), "s must be finite"),
        (lambda: ga.Coupling("array.s2p"), "s must be numbers"),
        (lambda: ga.Coupling(PAIR, z0_ohm=0), "z0_ohm must be positive"),
        (lambda: ga.Coupling(PAIR, z0_ohm=50 + 1j), "z0_ohm must be real"),
        (lambda: ga.Coupling(PAIR, z0_ohm=[50] * 3), "each of the 2 ports"),
        (lambda: ga.Coupling([PAIR] * 2, z0_ohm=[[50]] * 3), r"s \(2,\) and z0_ohm \(3,\)"),
        (lambda: ga.Coupling(network(50 + 5j)), "renormalize"),
        (lambda: ga.Coupling(network(50), z0_ohm=75), "z0_ohm must be left out"),
        (lambda: ga.Coupling.from_impedance([[-50]]), "z_ohm has no scattering matrix"),
        (lambda: ga.Coupling(PAIR).tarc([1, 1, 1]), "weights must have one entry for each"),
        (lambda: ga.Coupling(PAIR).tarc([1, np.inf]), "weights must be finite"),
        (lambda: ga.Coupling([PAIR] * 2).tarc(np.ones((3, 2))), r"coupling \(2,\) and weights"),
        (lambda: ga.Coupling(PAIR).tarc(dtype=float), "dtype must be"),
        (lambda: ga.Coupling.of_dipoles([[0, 0, 0]], dipole()), "geometry must be a Geometry"),
        (lambda: of_pair(None), "element must be a dipole"),
        (lambda: of_pair(ga.elements.cosine(1)), "element must be a dipole"),
        (lambda: of_pair(ga.elements.short_dipole()), "short dipole's impedance"),
        (lambda: of_pair(dipole(2)), "whole number of wavelengths"),
        (lambda: of_pair(dipole(), radius=0), "radius must be positive"),
        (lambda: of_pair(dipole(), radius=0.1), "at most a tenth"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


# Induced EMF


def c(x):
    si, ci = sici(x)
    return ci - 1j * si


def test_half_wave_dipoles_have_the_textbook_impedances():
    z = impedances([[0, 0, 0], [0.5, 0, 0]], [0, 0, 1])
    assert_allclose(z[0].round(2), [73.08 + 42.52j, -12.52 - 29.91j])
    assert_allclose(z[1, 1], ETA / (2 * K) * (np.euler_gamma + np.log(K) - c(K)), rtol=1e-12)


@pytest.mark.parametrize("d", [1e-6, 1e-3, 0.1, 0.26, 0.5, 1.7, 300])
def test_side_by_side(d):
    s = np.hypot(d, 0.5) + 0.5
    expected = ETA / (2 * K) * (2 * c(K * d) - c(K * s) - c(K * d * d / s))
    assert_allclose(mutual([0, d, 0], radius=1e-7), expected, rtol=1e-9)


@pytest.mark.parametrize("z", [0.5, 0.5 + 1e-7, 0.501, 0.75, 4])
def test_collinear(z):
    """Carter's formula. Its logarithms cancel as the gap closes, so the gap is left at 1e-15."""
    gap = max(z - 0.5, 1e-15)
    near, middle, far = 2 * K * (gap + np.array([0, 0.5, 1]))
    waves = np.exp(1j * K * gap) * (c(near) - 2 * c(middle) + c(far))
    logarithm = np.exp(-1j * K * gap) * np.log(near * far / middle**2)
    assert_allclose(mutual([0, 0, z]), ETA / (4 * K) * (waves - logarithm), rtol=1e-9)


def by_potentials(centre, axis, length):
    """(jη/4π) ∬ (k a·b I₁I₂ − I₁′I₂′/k) exp(−jkR)/R, for wires that are well apart."""
    h, (x, w) = length / 2, np.polynomial.legendre.leggauss(100)
    t, w = h / 2 * np.r_[x - 1, x + 1], h / 2 * np.r_[w, w]
    current, slope = w * np.sin(K * (h - abs(t))), w * np.sign(t) * np.cos(K * (h - abs(t)))
    r = np.linalg.norm(centre + t[:, None, None] * axis - t[:, None] * [0, 0, 1], axis=-1)
    green = np.exp(-1j * K * r) / r
    total = axis[2] * current @ green @ current - slope @ green @ slope
    return 1j * ETA / 2 * total / np.sin(K * h) ** 2


def unit(*vector):
    return np.divide(vector, np.linalg.norm(vector))


@pytest.mark.parametrize("length", [0.02, 0.3, 0.5, 0.9, 1.25, 3.5])
@pytest.mark.parametrize(
    ("centre", "axis"),
    [
        ((0.2, 0.1, 0.6), unit(0, 0, -1)),  # in echelon
        ((0.3, 0.4, -0.2), unit(1, -2, 2)),
        ((0.1, 0.0, 0.9), unit(1, 0, 0.3)),  # through the line of the first
        ((1e-9, 0.0, 1.2), unit(1e-9, 1e-9, 1)),  # all but collinear
        ((5, -7, 3), unit(3, 1, 1)),
    ],
)
def test_any_placement_agrees_with_the_potentials(length, centre, axis):
    centre = length * np.array(centre)
    expected = by_potentials(centre, axis, length)
    assert_allclose(mutual(centre, axis, length), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("centre", "axis", "nearest"),
    [
        ((0, 1e-5, 0.1), unit(1, 0, 1), 0),  # passing close by the wire,
        ((0.06, 1e-4, 0.08), unit(3, 0, 4), -0.1),  # by its feed,
        ((0.03, 0, 0.2001), unit(1, 0, 0), -0.03),  # and over its tip
        ((0.12, 0, 0.36), unit(3, 0, 4), -0.2),  # tip to tip
    ],
)
def test_wires_that_nearly_touch(centre, axis, nearest):
    """Against the textbook's near field, integrated adaptively in 30 digits."""
    mp = pytest.importorskip("mpmath")

    def emf(t):
        x, y, z = (float(r) + t * float(b) for r, b in zip(centre, axis, strict=True))
        total, rho_squared = 0, x * x + y * y
        for source, strength in ((0.2, 1), (-0.2, 1), (0, -2 * mp.cospi(0.4))):
            r = mp.sqrt(rho_squared + (z - source) ** 2)
            along = axis[2] - (z - source) * (x * axis[0] + y * axis[1]) / rho_squared
            total += strength * along * mp.expjpi(-2 * r) / r
        return total * mp.sinpi(2 * (0.2 - abs(t)))

    breaks = np.clip(nearest + np.outer([-1, 1], [1e-2, 1e-4, 0]), -0.2, 0.2)
    with mp.workdps(30):
        total = complex(mp.quad(emf, np.unique([-0.2, 0, 0.2, *breaks.flat]).tolist(), maxdegree=5))
    expected = 1j * ETA / (2 * K) * total / np.sin(0.4 * np.pi) ** 2
    assert_allclose(mutual(centre, axis, 0.4, radius=1e-6), expected, rtol=1e-9)


@pytest.mark.parametrize("length", [0.1, 0.47, 0.8, 1.3])
def test_the_self_impedance_is_the_mutual_one_at_the_wires_surface(length):
    """The two differ by terms of the order of the radius, which the textbook drops."""
    own = impedances([[0, 0, 0]], [0, 0, 1], length, radius=1e-8)[0, 0]
    assert_allclose(own, mutual([1e-8, 0, 0], length=length, radius=1e-9), rtol=1e-6)

    def power(g):
        return (np.cos(np.pi * length * np.cos(g)) - np.cos(np.pi * length)) ** 2 / np.sin(g)

    resistance = ETA / K * quad(power, 0, np.pi)[0] / np.sin(np.pi * length) ** 2
    assert_allclose(own.real, resistance, rtol=1e-9)


def test_a_very_short_dipole_has_the_textbook_resistance():
    s = ga.Coupling.of_dipoles(ga.linear_array(1), dipole(1e-3), z0_ohm=1e5).s[0, 0]
    assert_allclose((1e5 * (1 + s) / (1 - s)).real, ETA * np.pi / 6 * 1e-6, rtol=1e-5)


def far_field(positions, axes, length, vectors):
    """r·E of each wire for one ampere at its feed, ``(N, directions, 3)``."""
    cos = (axes @ vectors.T)[..., None]
    pattern = (np.cos(np.pi * length * cos) - np.cos(np.pi * length)) / (1 - cos**2)
    waves = np.exp(1j * K * positions @ vectors.T)[..., None]
    return 1j * ETA / K / np.sin(np.pi * length) * pattern * (cos * vectors - axes[:, None]) * waves


@given(st.integers(0, 2**32), st.sampled_from([0.2, 0.5, 0.7, 1.4]))
def test_the_accepted_power_is_what_the_currents_radiate(seed, length):
    rng = np.random.default_rng(seed)
    geometry = ga.Geometry(rng.uniform(-0.5, 0.5, (5, 3)), normals=rng.normal(size=(5, 3)))
    coupling = ga.Coupling.of_dipoles(geometry, dipole(length), radius=1e-7)
    assert_allclose(coupling.s, coupling.s.T, atol=1e-13)

    cos, weights = np.polynomial.legendre.leggauss(24)
    sphere = ga.angles(np.degrees(np.arccos(cos))[:, None], np.arange(48) * 7.5)
    each = far_field(geometry.positions, geometry.normals, length, sphere.vectors.reshape(-1, 3))
    field = np.tensordot(coupling.currents(w := noise(seed, 5)), each, 1).reshape(24, -1)
    radiated = weights @ np.sum(abs(field) ** 2, axis=1) * (K / 48) / (2 * ETA)
    assert_allclose(coupling.accepted_power_w(w), radiated, rtol=1e-9)


@pytest.mark.parametrize("name", "AC")
def test_the_currents_give_nearly_the_field_of_nec(name):
    case = nec(name)
    coupling = ga.Coupling.of_dipoles(ga.Geometry(case.positions, normals=case.axes), dipole())
    theta, phi = case.probe_theta_deg, case.probe_phi_deg
    each = far_field(case.positions, case.axes, 0.5, ga.angles(theta, phi).vectors)
    field = np.tensordot(coupling.currents(case.weights), each, 1)
    expected = case.total_e_theta[..., None] * ga.angles(theta + 90, phi).vectors
    expected += case.total_e_phi[..., None] * ga.angles(90, phi + 90).vectors
    error, peak = (np.linalg.norm(x, axis=-1).max(axis=1) for x in (field - expected, expected))
    assert (error < 0.055 * peak).all()  # the sinusoidal model is good to about 5%


def test_the_wires_turn_with_the_geometry():
    ring = ga.circular_array(5, 0.6, outward=True)  # its elements' own x points down
    upright = ga.Coupling.of_dipoles(ga.Geometry(ring.positions), dipole())
    turned = ring.rotated([0, 33], axis=[1, 2, 3]).translated([100, -3, 7])
    assert_allclose(ga.Coupling.of_dipoles(turned, dipole(axis="x")).s, [upright.s] * 2, atol=1e-11)


def test_a_batch_in_small_blocks_is_each_array_alone():
    panels, z0 = ga.rectangular_array(4, 3).scaled([1, 1.3, 2]), [[[50]], [[75]]]
    element = dipole(0.45, [1, 0, 1])
    batch = ga.Coupling.of_dipoles(panels, element, z0_ohm=z0, memory_limit=20_000)
    assert batch.batch_shape == (2, 3)
    assert_allclose(batch[1, 1].s, ga.Coupling.of_dipoles(panels[1], element, z0_ohm=75).s, 1e-11)


def test_a_gain_changes_nothing_but_a_ground_is_refused():
    wire = dipole(axis="x")
    assert_array_equal(of_pair(ga.elements.with_gain(wire, 2.15)).s, of_pair(wire).s)
    with pytest.raises(TypeError, match="dipole in free space"):
        of_pair(ga.elements.with_gain(ga.elements.over_ground(wire, 0.25), 7))


def test_crossed_dipoles_do_not_couple():
    cross = ga.Geometry(np.zeros((2, 3)), normals=[[1, 1, 0], [-1, 1, 0]]).rotated(20, axis="x")
    assert ga.Coupling.of_dipoles(cross, dipole(0.4)).s[0, 1] == 0


@pytest.mark.parametrize(
    ("centre", "axis"),
    [
        ((0, 0, 0), (0, 0, 1)),
        ((0, 0, 0), (1, 0, 1)),
        ((0, 0, 0.4), (0, 0, -1)),
        ((0, 0, 0.49999), (0, 0, 1)),
        ((0.1, 0, 0.1), (1, 0, 0)),
        ((0.25, 0, 0.1), (1, 0, 0)),  # a tip on the other wire, both ways round
        ((0.1, 0, 0.25), (1, 0, 0)),
        ((1.5e-4, 0, 0.2), (0, 0, 1)),  # nearer than their diameter
    ],
)
def test_wires_that_meet_are_refused(centre, axis):
    with pytest.raises(ValueError, match="geometry has wires that cross or overlap: elements 0 an"):
        mutual(centre, axis)


# Backends and memory


def test_results_stay_on_the_gpu_of_any_input(cupy):
    s, w = passive(0, 3, 4), noise(1, 3, 4)
    host, resident = ga.Coupling(s), ga.Coupling(cupy.asarray(s))
    resident.s[:] = 0
    for got in (
        resident.currents(w),
        host.currents(cupy.asarray(w)),
        ga.to_device(host).currents(w),
    ):
        assert_allclose(got.get(), by_definition("currents", s, 50, w), rtol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(resident[1])).s.get(), s[1])
    assert isinstance(ga.to_numpy(resident).s, np.ndarray)
    line = ga.to_device(ga.linear_array(3))
    assert isinstance(ga.Coupling.of_dipoles(line, dipole()).s, cupy.ndarray)
    assert isinstance(ga.Coupling.from_impedance(cupy.ones((1, 1))).z0_ohm, cupy.ndarray)


@pytest.mark.parametrize("method", METHODS)
def test_launches_do_not_grow_with_the_batch(simulator, method):
    coupling, counts = ga.to_device(ga.Coupling(passive(0, 3, 4))), []
    for beams in (2, 5000):
        w = ga.to_device(noise(1, beams, 1, 4))
        with simulator.count(dry=True) as count:
            getattr(coupling, method)(w, check_finite=False)
        counts.append((count.launches, count.waits, count.transfers))
    assert counts[0] == counts[1] and counts[0] <= (16, 0, 0)


def test_the_workspace_is_bounded():
    coupling, w = ga.Coupling(passive(0, 20, 64)), noise(1, 200, 1, 64)
    with traced() as memory:
        coupling.tarc(w, memory_limit=1 << 20)
    assert memory.peak < 1 << 20
    scattered = ga.Geometry(20 * noise(2, 150, 3).real)
    with traced() as memory:
        s = ga.Coupling.of_dipoles(scattered, dipole(), memory_limit=1 << 20).s
    assert memory.peak < (1 << 20) + 4 * s.nbytes  # the matrix is inverted whole
