"""Gradients through `gpuarray.torch`, against finite differences and PyTorch's own plain sum."""

import numpy as np
import pytest

import gpuarray as ga

DIRECTIONS = ga.angles([[10.0], [70.0]], [0.0, 50.0, 200.0])


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def leaf(torch):
    generator = torch.Generator().manual_seed(0)
    return lambda *shape, dtype=torch.float64: torch.randn(
        shape, dtype=dtype, generator=generator, requires_grad=True
    )


def plain_sum(torch, positions, weights, directions):
    vectors = torch.tensor(directions.vectors.reshape(-1, 3))[:, : positions.shape[-1]]
    field = (weights[..., None] * torch.exp(2j * np.pi * (positions @ vectors.T))).sum(-2)
    return field.reshape(field.shape[:-1] + directions.shape)


def assert_same_gradients(torch, ours, theirs, leaves, tolerance=1e-10):
    torch.testing.assert_close(ours, theirs.to(ours.dtype), atol=tolerance, rtol=tolerance)
    gradients = [torch.autograd.grad((abs(f - 1j) ** 2).mean(), leaves) for f in (ours, theirs)]
    torch.testing.assert_close(*gradients, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("layouts", "rows", "axes", "kind", "directions"),
    [
        ((), (), 3, "complex128", DIRECTIONS),
        ((), (2,), 2, "float64", DIRECTIONS),
        ((2, 1), (2,), 3, "complex128", ga.angles(30, 40)),
    ],
)
def test_gradcheck_to_second_order(torch, leaf, layouts, rows, axes, kind, directions):
    leaves = leaf(*layouts, 3, axes), leaf(*rows, 3, dtype=getattr(torch, kind))

    def field(positions, weights):
        return ga.torch.array_factor(positions, weights, directions)

    assert torch.autograd.gradcheck(field, leaves)
    assert torch.autograd.gradgradcheck(field, leaves, fast_mode=True)


@pytest.mark.parametrize("method", ["auto", "direct", "matmul", "separable", "fft", "gridded"])
def test_every_method_gives_the_gradients_of_a_plain_sum(torch, leaf, backend, method):
    positions = torch.tensor(ga.rectangular_array(4, 3).positions, requires_grad=True)
    weights, u = leaf(2, 12, dtype=torch.complex128), np.arange(-4, 4) / 8
    grid = ga.uv_grid(u, u)
    ours = ga.torch.array_factor(positions, weights, grid, method=method, backend=backend)
    theirs = plain_sum(torch, positions, weights, grid)
    assert_same_gradients(torch, ours, theirs, (positions, weights))


def test_precision_is_double_unless_single_is_asked_for(torch, leaf):
    leaves = leaf(5, 3, dtype=torch.float32), leaf(5, dtype=torch.complex64)
    for dtype, expected in [
        (None, torch.complex128),
        (torch.complex64, torch.complex64),
        (np.complex64, torch.complex64),
    ]:
        ours = ga.torch.array_factor(*leaves, DIRECTIONS, dtype=dtype)
        assert ours.dtype == expected
        theirs = plain_sum(torch, leaves[0].double(), leaves[1], DIRECTIONS)
        assert_same_gradients(torch, ours, theirs, leaves, 2e-4)


def test_either_argument_may_be_a_constant(torch, leaf):
    positions, weights = leaf(4, 3), leaf(4, dtype=torch.complex128)
    geometry, numbers = ga.Geometry(positions.detach()), weights.detach().numpy().tolist()
    for arguments, variable in [((geometry, weights), weights), ((positions, numbers), positions)]:
        ours = ga.torch.array_factor(*arguments, DIRECTIONS)
        theirs = plain_sum(torch, positions, weights, DIRECTIONS)
        assert_same_gradients(torch, ours, theirs, variable)
    assert not ga.torch.array_factor(geometry, numbers, DIRECTIONS).requires_grad


def test_a_plan_with_an_element_is_differentiable(torch, leaf, backend):
    line, weights = ga.linear_array(4), leaf(3, 4, dtype=torch.complex128)
    plan = ga.Plan(line, DIRECTIONS, element=ga.elements.short_dipole(), backend=backend)
    field = plain_sum(torch, torch.tensor(line.positions), weights.conj(), DIRECTIONS)
    theirs = field * torch.tensor(np.sin(np.radians(DIRECTIONS.theta_deg)))
    assert_same_gradients(torch, ga.torch.apply(plan, weights.conj()), theirs, weights)


def test_points_outside_the_unit_circle_give_no_gradient(torch, leaf):
    positions, weights, both = leaf(4, 3), leaf(4), ga.uv([0.3, 1.5], 0.1)
    ours = ga.torch.array_factor(positions, weights, both)
    assert ours[1].isnan()
    theirs = plain_sum(torch, positions, weights, both[0])
    assert_same_gradients(torch, ours[0], theirs, (positions, weights))


def test_an_empty_batch_has_zero_gradients(leaf):
    positions = leaf(4, 3)
    ga.torch.array_factor(positions, leaf(0, 4), DIRECTIONS).abs().sum().backward()
    assert not positions.grad.any()


def test_an_optimiser_finds_the_steering_phases(torch):
    line, phases = ga.linear_array(8), torch.zeros(8, dtype=torch.float64, requires_grad=True)
    plan, optimiser = ga.Plan(line, ga.angles(80)), torch.optim.SGD([phases], lr=0.5)
    for _ in range(60):
        optimiser.zero_grad()
        (-ga.torch.apply(plan, torch.exp(1j * phases)).abs()).backward()
        optimiser.step()
    np.testing.assert_allclose(phases.detach().diff(), -np.pi * np.cos(np.radians(80)), atol=1e-9)


def test_mistakes_are_named(torch, leaf):
    with pytest.raises(ValueError, match=r"weights.*4 elements"):
        ga.torch.array_factor(leaf(4, 3), leaf(5), DIRECTIONS)
    with pytest.raises(ValueError, match=r"weights\[1\] is"):
        ga.torch.array_factor(leaf(2, 3), [1, np.nan], DIRECTIONS)
    with pytest.raises(TypeError, match="directions must be a Directions"):
        ga.torch.array_factor(leaf(4, 3), leaf(4), leaf(5, 3))
    with pytest.raises(TypeError, match="dtype"):
        ga.torch.array_factor(leaf(4, 3), leaf(4), DIRECTIONS, dtype=torch.float32)
    with pytest.raises(TypeError, match="plan must be a Plan"):
        ga.torch.apply(ga.linear_array(4), leaf(4))


def test_a_result_is_exported_from_the_stream_of_its_own_gpu(torch, simulator, cupy, monkeypatch):
    with cupy.cuda.Device(1):
        producer, consumer = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
        producer.use()
        result = cupy.ones(3)
    # This PyTorch has no CUDA. One that has names its own stream in this way.
    monkeypatch.setattr(torch, "from_dlpack", lambda array: array.__dlpack__(stream=consumer.ptr))
    try:
        with simulator.record() as log:
            ga.torch._shared(result)
    finally:
        with cupy.cuda.Device(1):
            cupy.cuda.Stream.null.use()
    assert log.stream_waits == [(consumer.ptr, producer.ptr)]
