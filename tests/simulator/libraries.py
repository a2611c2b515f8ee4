"""cuBLAS, cuFFT and argsort as NumPy on raw pointers, and a fence round other precompiled code."""

import ctypes
import functools
import math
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
_FFT_LETTERS = {"R": "f4", "C": "c8", "D": "f8", "Z": "c16"}
_FFT_DTYPES = {
    code: [_FFT_LETTERS[letter] for letter in name.split("2")]
    for name, code in _CUFFT.items()
    if "2" in name
}
_CUFFT_ERRORS = {
    2: "CUFFT_ALLOC_FAILED",
    5: "CUFFT_INTERNAL_ERROR",
    6: "CUFFT_EXEC_FAILED",
    8: "CUFFT_INVALID_SIZE",
}


def view(address, dtype, shape, steps):
    """Return a NumPy view of the current device's memory; `steps` are strides in items."""
    item = np.dtype(dtype).itemsize
    size = item * (1 + sum((n - 1) * step for n, step in zip(shape, steps, strict=True)))
    block = machine.memory.find(address, size)
    if block is None or block.device != machine.current.device:
        raise RuntimeError("a CUDA library was given memory that is not the current device's")
    buffer = (ctypes.c_char * size).from_address(address)
    return np.ndarray(shape, dtype, buffer, strides=[item * step for step in steps])


def note_launch(name):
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
    return view(address, _DTYPES[kind], (count, rows, columns), (stride, 1, lead))


def _gemm(operations, sizes, alpha, a, b, beta, c, count=1):
    """C = alpha op(A) op(B) + beta C. A matrix is (address, type, leading dimension, stride)."""
    m, n, k = sizes
    result = _matrices(*c, count, m, n)
    if machine.dry:
        return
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
    note_launch("cublas_gemm")
    alpha, a, lda, b, ldb, beta, c, ldc = args[5:]
    a, b, c = (a, kind, lda, 0), (b, kind, ldb, 0), (c, kind, ldc, 0)
    _gemm(args[:2], args[2:5], alpha, a, b, beta, c)


def _gemm_pointer_batch(kind, handle, *args):
    alpha, a, lda, b, ldb, beta, c, ldc, count = args[5:]
    note_launch("cublas_gemm_batched")
    if machine.dry:
        return
    lists = (view(address, "u8", (count,), (1,)).tolist() for address in (a, b, c))
    for x, y, z in zip(*lists, strict=True):
        matrices = (x, kind, lda, 0), (y, kind, ldb, 0)
        _gemm(args[:2], args[2:5], alpha, *matrices, beta, (z, kind, ldc, 0))


def _gemm_extended(handle, *args):
    note_launch("cublas_gemm")
    a, b, c = (*args[6:9], 0), (*args[9:12], 0), (*args[13:16], 0)
    _gemm(args[:2], args[2:5], args[5], a, b, args[12], c)


def _gemm_strided_batch(handle, *args):
    note_launch("cublas_gemm_batched")
    _gemm(args[:2], args[2:5], args[5], args[6:10], args[10:14], args[14], args[15:19], args[19])


class CuFFTError(RuntimeError):
    """For tests to raise. `result` is cuFFT's code."""

    def __init__(self, result):
        self.result = result
        super().__init__(_CUFFT_ERRORS[result])


class Plan1d:
    """A batch of transforms along the last axis, in place or not. None is normalised."""

    gpus = work_area = None

    def __init__(self, nx, fft_type, batch, *, devices=None):
        self.nx, self.fft_type, self.batch = nx, fft_type, batch
        self.device = machine.current.device
        self._real_input = fft_type in (_CUFFT["R2C"], _CUFFT["D2Z"])
        self._real_output = fft_type in (_CUFFT["C2R"], _CUFFT["Z2D"])
        self._dtypes = _FFT_DTYPES[fft_type]
        self._axes = (1,)
        half = nx // 2 + 1
        lengths = half if self._real_output else nx, half if self._real_input else nx
        self._layouts = [((batch, length), (length, 1)) for length in lengths]

    def _output(self, a):
        return (*a.shape[:-1], self._layouts[1][0][-1]), np.dtype(self._dtypes[1])

    def get_output_array(self, a, order="C"):
        import cupy

        return cupy.empty(*self._output(a), order=order)

    def check_output_array(self, a, out):
        if (out.shape, out.dtype) != self._output(a):
            raise ValueError("out does not match the transform")

    def fft(self, a, out, direction):
        """Like cuFFT, this sees the two pointers and the plan, and not the arrays' strides."""
        if self.device != machine.current.device:
            raise CuFFTError(6)
        note_launch("cufft")
        x, y = (
            view(array.data.ptr, dtype, *layout)
            for array, dtype, layout in zip((a, out), self._dtypes, self._layouts, strict=True)
        )
        if machine.dry:
            return
        with np.errstate(all="ignore"):
            if self._real_input:
                y[...] = np.fft.rfft(x, self.nx)
            elif self._real_output:
                y[...] = np.fft.irfft(x, self.nx, norm="forward")
            elif direction == _CUFFT["FORWARD"]:
                y[...] = np.fft.fftn(x, axes=self._axes)
            else:
                y[...] = np.fft.ifftn(x, axes=self._axes, norm="forward")


class PlanNd(Plan1d):
    """Complex transforms over one to three axes, in the advanced layout of `cufftPlanMany`."""

    def __init__(self, shape, inembed, istride, idist, onembed, ostride, odist, *rest):
        fft_type, batch, self.order, self.last_axis, self.last_size = rest
        if fft_type not in (_CUFFT["C2C"], _CUFFT["Z2Z"]):
            raise NotImplementedError("a real transform through PlanNd is not simulated")
        if not 1 <= len(shape) <= 3:
            raise CuFFTError(8)
        super().__init__(math.prod(shape), fft_type, batch)
        self.shape = tuple(shape)
        self._axes = tuple(range(1, 1 + len(shape)))
        self._layouts = [
            self._layout(inembed, istride, idist),
            self._layout(onembed, ostride, odist),
        ]

    def _layout(self, embed, stride, distance):
        if embed is None:  # cuFFT then ignores the other two
            embed, stride, distance = self.shape, 1, self.nx
        steps = [stride * math.prod(embed[axis:]) for axis in self._axes]
        return (self.batch, *self.shape), (distance, *steps)

    def _output(self, a):
        return a.shape, a.dtype


def refusal(name):
    def refuse(*args, **kwargs):
        raise NotImplementedError(f"{name} is precompiled GPU code, which is not simulated")

    return refuse


def _stand_in(name, members):
    """Register a module that has these members, and raises from any other that is called."""

    def missing(member):
        if member.startswith("_"):
            raise AttributeError(member)
        return refusal(f"{name}.{member}")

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
    cufft |= {"Plan1d": Plan1d, "PlanNd": PlanNd, "CuFFTError": CuFFTError}
    cufft["get_current_plan"] = lambda: None
    _stand_in("cupy.cuda.cufft", cufft)


def fence_precompiled_code(cupy):
    """Make the random generators, and Thrust but for argsort, raise: they need a driver."""
    cupy.cuda.cufft = sys.modules["cupy.cuda.cufft"]
    cupy.random._generator_api = _stand_in("cupy.random._generator_api", {})
    cupy.random.default_rng = refusal("cupy.random.default_rng")
    thrust = cupy.cuda.thrust
    for name, member in list(vars(thrust).items()):
        if callable(member) and not isinstance(member, type) and "version" not in name:
            setattr(thrust, name, refusal(f"{thrust.__name__}.{name}"))
    thrust.argsort = _argsort


def _argsort(dtype, order, data, keys, shape):
    """Thrust's stable sort along the last axis."""
    note_launch("thrust_argsort")
    if size := math.prod(shape):
        values = view(data, dtype, (size,), (1,)).reshape(shape)
        view(order, np.int64, (size,), (1,))[:] = values.argsort(kind="stable").ravel()
