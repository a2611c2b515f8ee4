"""Other libraries' arrays come in with no copy, on the right stream, and keep their meaning."""

import ctypes

import numpy as np
import pytest

import gpuarray as ga
from tests.support import reference

LINE, CUT = ga.linear_array(6), ga.angles(np.linspace(0, 180, 5))
WEIGHTS = np.random.default_rng(0).integers(-8, 8, (3, 6, 2)) @ [1, 1j]  # exact in any precision


class DLPack:
    """Offers DLPack and nothing else, and notes the streams that it is told of."""

    def __init__(self, array):
        self._array, self.streams = array, []

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, **options):
        self.streams.append(options.get("stream"))
        return self._array.__dlpack__(**options)


class CudaInterface:
    """Offers the CUDA array interface and nothing else."""

    def __init__(self, array, stream=None):
        self._array = array
        self.__cuda_array_interface__ = array.__cuda_array_interface__ | {"stream": stream}


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(scope="module")
def jnp():
    """JAX on the host, even where it has a GPU."""
    jax = pytest.importorskip("jax")
    with jax.default_device(jax.devices("cpu")[0]):
        yield jax.numpy


@pytest.fixture(params=["dlpack", "torch", "jax"])
def foreign(request):
    """Turns a host array into another library's."""
    if request.param == "dlpack":
        return lambda array: DLPack(np.array(array))
    return request.getfixturevalue("torch" if request.param == "torch" else "jnp").asarray


def assert_field_of(weights, field):
    expected = reference.plain_sum(LINE.positions, weights, CUT.vectors)
    assert field.dtype == np.complex128
    np.testing.assert_allclose(ga.to_numpy(field), expected, atol=1e-12)


def test_every_argument_may_be_foreign(foreign, backend):
    line = ga.Geometry(foreign(LINE.positions.copy()))
    cut = ga.angles(foreign(CUT.theta_deg))
    field = ga.array_factor(line, foreign(WEIGHTS), cut, backend=backend)
    assert type(field) is np.ndarray
    assert_field_of(WEIGHTS, field)
    assert_field_of(WEIGHTS, ga.Plan(line, cut, backend=backend)(foreign(WEIGHTS)))


def test_designs_and_analyses_take_foreign_arrays(foreign):
    levels = np.array([-20.0, -30.0])
    taper = ga.tapers.chebyshev(6, foreign(levels))
    np.testing.assert_allclose(ga.beam_metrics(LINE, foreign(taper)).sll_db, levels, atol=1e-4)
    assert ga.directivity(LINE, foreign(np.ones(6))) == pytest.approx(6)
    assert ga.power_db(foreign(np.array([100.0]))) == pytest.approx(20)
    assert ga.linear_array(2, foreign(np.array([0.5, 1.0]))).batch_shape == (2,)


def test_host_memory_is_shared(torch, jnp):
    tensor, array = torch.asarray(WEIGHTS.copy()), jnp.ones(4096)
    assert ga.to_numpy(tensor.T).ctypes.data == tensor.data_ptr()
    assert ga.to_numpy(array).ctypes.data == array.unsafe_buffer_pointer()
    assert np.shares_memory(ga.to_numpy(DLPack(WEIGHTS[:, ::2])), WEIGHTS)


def test_views_of_tensors_keep_their_meaning(torch):
    tensor = torch.asarray(WEIGHTS.copy())
    for view, weights in [
        (tensor.conj(), WEIGHTS.conj()),
        (tensor.conj().imag, -WEIGHTS.imag),
        (tensor.T.contiguous().T[::2], WEIGHTS[::2]),
        (tensor[0].expand(2, 6), WEIGHTS[[0, 0]]),
        (list(tensor), WEIGHTS),
    ]:
        assert_field_of(weights, ga.array_factor(LINE, view, CUT))


def test_narrow_types_are_read_exactly(torch, jnp):
    tensor = torch.asarray(WEIGHTS.real.copy())
    narrow = [tensor.half(), tensor.bfloat16(), tensor.to(torch.int8)]
    for weights in (*narrow, jnp.asarray(WEIGHTS.real, jnp.bfloat16)):
        assert_field_of(WEIGHTS.real, ga.array_factor(LINE, weights, CUT))


def test_a_tensor_can_receive_the_result_and_a_jax_array_cannot(torch, jnp, backend):
    out = torch.empty((3, 5), dtype=torch.complex128)
    assert ga.array_factor(LINE, WEIGHTS, CUT, out=out, backend=backend) is out
    assert_field_of(WEIGHTS, out.numpy())
    with pytest.raises((TypeError, ValueError), match="out must"):
        ga.array_factor(LINE, WEIGHTS, CUT, out=jnp.zeros((3, 5), "complex64"), dtype=np.complex64)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: ga.array_factor(LINE, x, CUT),
        lambda x: ga.array_factor(LINE, [x, x], CUT),
        lambda x: ga.array_factor(LINE, list(x), CUT),
        lambda x: ga.Plan(LINE, CUT).adjoint(x[:5]),
        lambda x: ga.directivity(LINE, x),
        lambda x: ga.beam_metrics(LINE, x),
        lambda x: ga.Geometry(x.reshape(2, 3)),
        lambda x: ga.linear_array(4, x[0]),
        lambda x: ga.tapers.chebyshev(6, 20 * x),
        lambda x: ga.pattern(LINE, WEIGHTS, CUT, element=lambda vectors: x[0]),
        ga.angles,
        ga.power_db,
        ga.to_numpy,
    ],
)
def test_a_tensor_that_needs_gradients_is_never_detached(torch, call):
    with pytest.raises(TypeError, match=r"gradients.*gpuarray\.torch.*detach"):
        call(torch.ones(6, requires_grad=True))


def test_jax_cannot_trace_through_silently(jnp):
    import jax

    with pytest.raises(TypeError, match=r"(?i)trace"):
        jax.grad(lambda weights: abs(ga.array_factor(LINE, weights, CUT)).sum())(jnp.ones(6))


@pytest.mark.parametrize("producer", [DLPack, CudaInterface])
def test_device_memory_is_shared_and_the_result_stays_there(cupy, producer):
    there = cupy.asarray(WEIGHTS)
    assert ga.to_device(producer(there)).data.ptr == there.data.ptr
    field = ga.array_factor(LINE, producer(there[::2]), CUT)
    assert isinstance(field, cupy.ndarray)
    assert_field_of(WEIGHTS[::2], field)
    with pytest.raises(ga.BackendError, match="to_numpy"):
        ga.array_factor(LINE, producer(there), CUT, backend="numpy")


@pytest.mark.parametrize("producer", [DLPack, CudaInterface])
def test_the_producers_gpu_is_used(two_gpus, producer):
    field = ga.array_factor(LINE, producer(ga.to_device(WEIGHTS, device=1)), CUT)
    assert field.device.id == 1
    assert_field_of(WEIGHTS, field)


def test_a_dlpack_producer_is_told_the_stream_that_will_read(simulator, cupy):
    weights = DLPack(ga.to_device(WEIGHTS))
    with cupy.cuda.Stream(non_blocking=True) as stream, simulator.record() as log:
        ga.array_factor(LINE, weights, CUT)
    assert set(weights.streams) == {launch.stream for launch in log.launches} == {stream.ptr}


@pytest.mark.usefixtures("simulator")
def test_the_stream_in_a_cuda_interface_is_waited_for(cupy):
    there, stream = ga.to_device(WEIGHTS), cupy.cuda.Stream(non_blocking=True)
    # The simulator holds a queued copy back until somebody waits for its stream.
    witness = np.frombuffer(cupy.cuda.alloc_pinned_memory(there.nbytes), complex, there.size)
    there.ravel().get(stream=stream, out=witness, blocking=False)
    ga.array_factor(LINE, CudaInterface(there), CUT).get()
    assert np.isnan(witness).all()
    ga.array_factor(LINE, CudaInterface(there, stream.ptr), CUT).get()
    np.testing.assert_array_equal(witness, WEIGHTS.ravel())


def test_a_cuda_interface_can_receive_the_result(cupy):
    out = cupy.empty((3, 5), complex)
    ga.array_factor(LINE, WEIGHTS, CUT, out=CudaInterface(out))
    assert_field_of(WEIGHTS, out)


class Tensor(DLPack):
    """Looks like a PyTorch tensor, and may set DLPack's read-only flag."""

    data_ptr = None

    def __init__(self, array, read_only):
        super().__init__(array)
        self._read_only = read_only

    def __dlpack__(self, **options):
        capsule = super().__dlpack__(**options)
        pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )(capsule, b"dltensor_versioned")
        # In dlpack.h, the flags follow the version, the manager's context and the deleter.
        (ctypes.c_uint64 * 4).from_address(pointer)[3] |= self._read_only
        return capsule


def read_only_interface(array, wrapper=CudaInterface):
    wrapped = wrapper(array)
    data = {"data": (array.data.ptr, True)}
    wrapped.__cuda_array_interface__ = array.__cuda_array_interface__ | data
    return wrapped


@pytest.mark.parametrize(
    "wrap",
    [
        read_only_interface,
        lambda array: read_only_interface(array, DLPack),
        lambda array: Tensor(array, read_only=True),
        DLPack,
    ],
    ids=["interface", "as JAX does", "DLPack flag", "DLPack alone"],
)
def test_a_read_only_device_array_is_read_and_never_written(cupy, wrap):
    plan, field, weights = ga.Plan(LINE, CUT), cupy.zeros((3, 5), complex), cupy.asarray(WEIGHTS)
    for call in (
        lambda: ga.array_factor(LINE, WEIGHTS, CUT, out=wrap(field)),
        lambda: plan(WEIGHTS, out=wrap(field)),
        lambda: plan.adjoint(np.ones((3, 5)), out=wrap(weights)),
    ):
        with pytest.raises((TypeError, ValueError), match=r"out must be.*writ"):
            call()
    assert not field.get().any()
    plan(wrap(weights), out=Tensor(field, read_only=False))
    assert_field_of(WEIGHTS, field)


def test_an_out_that_could_not_hold_the_result_is_refused(torch):
    tensor = torch.zeros((3, 5), dtype=torch.complex128)
    for out, cause in [
        (tensor.conj(), "conjugated"),
        (tensor.conj().imag, "negated"),
        (tensor.real.bfloat16(), "bfloat16"),
        (tensor[0].expand(3, 5), "broadcast"),
    ]:
        with pytest.raises((TypeError, ValueError), match=f"out must.*{cause}"):
            ga.array_factor(LINE, WEIGHTS, CUT, out=out)
