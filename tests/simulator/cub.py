"""The reductions and scans of CUB that CuPy ships precompiled, as NumPy.

CuPy's own code decides what comes here. What does not goes to a kernel that NVRTC compiles, which
for 128 or more contiguous values is a CUB block reduction, and that is simulated like any other.
"""

import numpy as np

from . import libraries, machine

_FUNCTIONS = {
    "CUPY_CUB_SUM": np.add.reduce,
    "CUPY_CUB_PROD": np.multiply.reduce,
    "CUPY_CUB_MIN": np.min,
    "CUPY_CUB_MAX": np.max,
    "CUPY_CUB_ARGMIN": np.argmin,
    "CUPY_CUB_ARGMAX": np.argmax,
    "CUPY_CUB_CUMSUM": np.cumsum,
    "CUPY_CUB_CUMPROD": np.cumprod,
}


def replace_cub(cupy):
    """Answer the three calls that launch precompiled code, with the copies that CuPy adds."""
    cub = cupy.cuda.cub
    functions = {getattr(cub, name): function for name, function in _FUNCTIONS.items()}

    def run(name, op, x, y, **options):
        libraries.note_launch(name)
        if machine.dry and x.size:
            _host(y)[...] = 1  # so that a check of the input passes
            return
        with np.errstate(all="ignore"):
            _host(y)[...] = np.reshape(functions[op](_host(x), **options), y.shape)

    def store(y, out):
        if out is None:
            return y
        if out.shape != y.shape:
            raise ValueError("output parameter for reduction operation has the wrong shape")
        out[...] = y
        return out

    def device_reduce(x, op, reduce_axis, out_axis, out=None, keepdims=False):
        is_index = op in (cub.CUPY_CUB_ARGMIN, cub.CUPY_CUB_ARGMAX)
        y = cupy.empty(1, np.int32 if is_index else x.dtype)
        run("cub_reduce", op, cupy.ascontiguousarray(x), y, axis=None)
        y = y.astype(np.int64) if is_index else y
        return store(y.reshape((1,) * x.ndim if keepdims else ()), out)

    def device_segmented_reduce(x, op, reduce_axis, out_axis, out=None, keepdims=False, size=0):
        axes = range(x.ndim) if keepdims else out_axis
        shape = [x.shape[axis] if axis in out_axis else 1 for axis in axes]
        y = cupy.empty(shape, x.dtype, order="C" if x.flags.c_contiguous else "F")
        if x.size:
            run("cub_segmented", op, x, y, axis=reduce_axis)
        else:
            y.fill(int(op == cub.CUPY_CUB_PROD))
        return store(y, out)

    def device_scan(x, op):
        if x.size:
            x = cupy.ascontiguousarray(x)
            run("cub_scan", op, x, x)
        return x

    for function in (device_reduce, device_segmented_reduce, device_scan):
        setattr(cub, function.__name__, function)
    cub.device_histogram = libraries.refusal("cupy.cuda.cub.device_histogram")


def _host(x):
    if not x.size:
        return np.empty(x.shape, x.dtype)
    return libraries.view(x.data.ptr, x.dtype, x.shape, [s // x.itemsize for s in x.strides])
