"""cuBLAS and cuFFT as NumPy on raw pointers, and a fence round all other precompiled GPU code."""

import ctypes
import functools
import sys
import types

import numpy as np

from . import machine

FLOAT, DOUBLE, COMPLEX, DOUBLE_COMPLEX = 0, 1, 4, 5
_DTYPES = {FLOAT: "f4", DOUBLE: "f8", COMPLEX: "c8", DOUBLE_COMPLEX: "c16"}
_LETTERS = {"s": FLOAT, "d": DOUBLE, "c": COMPLEX, "z": DOUBLE_COMPLEX}
_CUBLAS = {"OP_N": 0, "OP_T": 1, "OP_C": 2, "GEMM_DEFAULT": -1, "GEMM_DEFAULT_TENSOR_OP": 99}
_CUBLAS |= {"COMPUTE_32F": 68, "COMPUTE_32F_PEDANTIC": 69, "COMPUTE_32F_FAST_TF32": 77}
_CUBLAS |= {"COMPUTE_64F": 70, "COMPUTE_64F_PEDANTIC": 71}
_CUFFT = {"C2C": 0x29, "R2C": 0x2A, "C2R": 0x2C, "Z2Z": 0x69, "D2Z": 0x6A, "Z2D": 0x6C}
_CUFFT |= {"FORWARD": -1, "INVERSE": 1}


def _view(address, dtype, shape, steps):
    """Return a NumPy view of the current device's memory; `steps` are strides in items."""
    item = np.dtype(dtype).itemsize
    size = item * (1 + sum((n - 1) * step for n, step in zip(shape, steps, strict=True)))
    block = machine.memory.find(address, size)
    if block is None or block.device != machine.current.device:
        raise RuntimeError("a CUDA library was given memory that is not the current device's")
    buffer = (ctypes.c_char * size).from_address(address)
    return np.ndarray(shape, dtype, buffer, strides=[item * step for step in steps])


def _note_launch(name):
    import cupy

    stream = cupy.cuda.get_current_stream().ptr
    machine.note("launches", machine.Launch(name, machine.current.device, stream))


def _matrices(address, kind, lead, stride, count, rows, columns, operation=0):
    """Return op(A) for a batch of column-major matrices."""
    if operation:
        stored = _matrices(address, kind, lead, stride, count, columns, rows).swapaxes(1, 2)
        return stored.conj() if operation == _CUBLAS["OP_C"] else stored
    if lead < rows:
        raise RuntimeError(f"cuBLAS: a leading dimension of {lead} for {rows} rows")
    return _view(address, _DTYPES[kind], (count, rows, columns), (stride, 1, lead))


def _gemm(operations, sizes, alpha, a, b, beta, c, count=1):
    """C = alpha op(A) op(B) + beta C. A matrix is (address, type, leading dimension, stride)."""
    _note_launch("cublas_gemm")
    m, n, k = sizes
    result = _matrices(*c, count, m, n)
    alpha, beta = (
        np.frombuffer(ctypes.string_at(address, result.itemsize), result.dtype)[0]
        for address in (alpha, beta)
    )
    left, right = (
        _matrices(*a, count, m, k, operations[0]),
        _matrices(*b, count, k, n, operations[1]),
    )
    with np.errstate(all="ignore"):
        result[...] = alpha * (left @ right) + (beta * result if beta else 0)


def _gemm_typed(kind, handle, *args):
    alpha, a, lda, b, ldb, beta, c, ldc = args[5:]
    a, b, c = (a, kind, lda, 0), (b, kind, ldb, 0), (c, kind, ldc, 0)
    _gemm(args[:2], args[2:5], alpha, a, b, beta, c)


def _gemm_pointer_batch(kind, handle, *args):
    alpha, a, lda, b, ldb, beta, c, ldc, count = args[5:]
    lists = (_view(address, "u8", (count,), (1,)).tolist() for address in (a, b, c))
    for x, y, z in zip(*lists, strict=True):
        _gemm_typed(kind, handle, *args[:5], alpha, x, lda, y, ldb, beta, z, ldc)


def _gemm_extended(handle, *args):
    a, b, c = (*args[6:9], 0), (*args[9:12], 0), (*args[13:16], 0)
    _gemm(args[:2], args[2:5], args[5], a, b, args[12], c)


def _gemm_strided_batch(handle, *args):
    _gemm(args[:2], args[2:5], args[5], args[6:10], args[10:14], args[14], args[15:19], args[19])


class Plan1d:
    """A batch of transforms along the last axis. As in cuFFT, none is normalised."""

    gpus = work_area = None

    def __init__(self, nx, fft_type, batch, devices=None):
        self.nx, self.fft_type, self.batch = nx, fft_type, batch
        self._real_input = fft_type in (_CUFFT["R2C"], _CUFFT["D2Z"])
        self._real_output = fft_type in (_CUFFT["C2R"], _CUFFT["Z2D"])

    def _output(self, a):
        length = self.nx // 2 + 1 if self._real_input else self.nx
        real = np.finfo(a.dtype).dtype
        return (*a.shape[:-1], length), real if self._real_output else np.result_type(real, "c8")

    def get_output_array(self, a):
        import cupy

        return cupy.empty(*self._output(a))

    def check_output_array(self, a, out):
        if (out.shape, out.dtype) != self._output(a):
            raise ValueError("out does not match the transform")

    def fft(self, a, out, direction):
        _note_launch("cufft")
        x, y = (
            _view(z.data.ptr, z.dtype, (z.size,), (1,)).reshape(self.batch, -1) for z in (a, out)
        )
        with np.errstate(all="ignore"):
            if self._real_input:
                y[...] = np.fft.rfft(x, self.nx)
            elif self._real_output:
                y[...] = np.fft.irfft(x, self.nx, norm="forward")
            elif direction == _CUFFT["FORWARD"]:
                y[...] = np.fft.fft(x)
            else:
                y[...] = np.fft.ifft(x, norm="forward")


def _refusal(name):
    def refuse(*args, **kwargs):
        raise NotImplementedError(f"{name} is precompiled GPU code, which is not simulated")

    return refuse


def _stand_in(name, members):
    """Register a module that has these members, and raises from any other that is called."""

    def missing(member):
        if member.startswith("_"):
            raise AttributeError(member)
        return _refusal(f"{name}.{member}")

    sys.modules[name] = module = types.ModuleType(name)
    vars(module).update(members, __getattr__=missing)
    return module


def replace_libraries():
    """Put the stand-ins where CuPy will import them."""
    from cupy_backends.cuda import libs

    cublas = {f"CUBLAS_{name}": value for name, value in _CUBLAS.items()} | {
        "create": lambda: next(machine.handles),
        "destroy": lambda handle: None,
        "setStream": lambda handle, stream: None,
        "gemmEx": _gemm_extended,
        "gemmStridedBatchedEx": _gemm_strided_batch,
    }
    for letter, kind in _LETTERS.items():
        cublas[f"{letter}gemm"] = functools.partial(_gemm_typed, kind)
        cublas[f"{letter}gemmBatched"] = functools.partial(_gemm_pointer_batch, kind)
    for name, members in {"cublas": cublas, "curand": {}, "cusolver": {}, "cusparse": {}}.items():
        setattr(libs, name, _stand_in(f"{libs.__name__}.{name}", members))

    cufft = {f"CUFFT_{name}": value for name, value in _CUFFT.items()}
    cufft |= {"Plan1d": Plan1d, "PlanNd": type("PlanNd", (), {}), "get_current_plan": lambda: None}
    _stand_in("cupy.cuda.cufft", cufft)


def fence_precompiled_code(cupy):
    """Make Thrust, CUB and the random generators raise: with no driver they give wrong numbers."""
    cupy.cuda.cufft = sys.modules["cupy.cuda.cufft"]
    cupy.fft._fft._nd_plan_is_possible = lambda axes, ndim: False
    cupy._core.set_reduction_accelerators([])
    cupy._core.set_routine_accelerators([])
    cupy.random._generator_api = _stand_in("cupy.random._generator_api", {})
    cupy.random.default_rng = _refusal("cupy.random.default_rng")
    for module in (cupy.cuda.thrust, cupy.cuda.cub):
        for name, member in list(vars(module).items()):
            if callable(member) and not isinstance(member, type) and "version" not in name:
                setattr(module, name, _refusal(f"{module.__name__}.{name}"))
