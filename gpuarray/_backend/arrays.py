"""Recognising arrays, ours and other libraries', and moving them between host and device."""

import ctypes
import sys
from collections import deque
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from .._errors import bad_type, bad_value
from . import cuda

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

_DLPACK_CUDA = (2, 13)  # kDLCUDA and kDLCUDAManaged
_DLPACK_FLAGS_OFFSET, _DLPACK_READ_ONLY = 24, 1  # in a DLManagedTensorVersioned
_PLAIN = (np.ndarray, np.generic, int, float, complex, str, type(None))
_NEVER_MASKED = frozenset((*_PLAIN, *np.sctypeDict.values(), bool))  # not their subclasses


class Resident:
    """A geometry, directions or an element: a value that lives on the host or on one GPU."""

    __slots__ = ()

    _gpu: Any = None

    def _moved(self, device: int | None) -> "Resident":
        return self


R = TypeVar("R", bound=Resident | None)


def moved(value: R, device: int | None) -> R:
    """The value on this GPU, or on the host. None stays None."""
    return value if value is None else cast(R, value._moved(device))


def namespace(array: Array) -> ModuleType:
    """The module, NumPy or CuPy, that an array belongs to."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def take_along_last(x: Array, index: Array) -> Array:
    """``take_along_axis(x, index, -1)``, for indices from 0 up. The other axes broadcast.

    CuPy's own takes two launches for each axis, and other kernels when one has length 1.
    """
    starts = namespace(x).arange(0, x.size, max(x.shape[-1], 1))
    return x.take(starts.reshape(*x.shape[:-1], min(x.shape[-1], 1)) + index)


def beside(array: Array) -> AbstractContextManager[object]:
    """A context in which the array's GPU, if it is on one, is the current device."""
    return nullcontext() if namespace(array) is np else array.device


def is_lazy(value: object) -> bool:
    """Whether this is a Dask array."""
    dask = sys.modules.get("dask.array")
    return dask is not None and isinstance(value, dask.Array)


def device_of(value: Any) -> int | None:
    """The GPU that an argument is on, or None for the host."""
    if isinstance(value, Resident):
        return value._gpu
    if isinstance(value, _PLAIN):
        return None
    if namespace(value) is not np:
        return value.device.id
    if isinstance(value, list | tuple):
        return device_of(value[0]) if value else None
    if hasattr(value, "__dlpack_device__"):
        kind, index = value.__dlpack_device__()
        return index if kind in _DLPACK_CUDA else None
    if hasattr(value, "__cuda_array_interface__"):
        return adopt(value).device.id
    return None


def adopt(value: Any, name: str = "the array") -> Array:
    """Any array-like as a NumPy or CuPy array, where it is, and with no copy if possible."""
    if type(value) is np.ndarray or namespace(value) is not np:
        return value
    if type(value) in _NEVER_MASKED:
        return np.asarray(value)
    if _needs_gradients(value):
        raise bad_type(
            f"{name} needs gradients, which this function would lose; use "
            "gpuarray.torch.array_factor, or pass tensor.detach()"
        )
    if hasattr(value, "resolve_conj"):  # PyTorch keeps conjugation and negation as flags
        value = value.resolve_conj().resolve_neg()
    if str(getattr(value, "dtype", "")).endswith("bfloat16"):  # NumPy has no such type
        value = value.float() if hasattr(value, "float") else value.astype(np.float32)

    if hasattr(value, "__dlpack_device__"):
        if (device := device_of(value)) is not None:
            # CuPy names its current stream to the producer, which orders its own work before it.
            with cuda.cupy().cuda.Device(device):
                return cuda.cupy().from_dlpack(value)
        if not hasattr(value, "__array__"):
            return np.from_dlpack(value)
    elif hasattr(value, "__cuda_array_interface__"):
        # From any other device, CuPy would copy it. An empty array has no address to ask about.
        cupy, (address, _) = cuda.cupy(), value.__cuda_array_interface__["data"]
        device = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
        with cupy.cuda.Device(device):
            return cupy.asarray(value)  # waits for the stream that the interface names
    elif isinstance(value, list | tuple) and (device := device_of(value)) is not None:
        with cuda.cupy().cuda.Device(device):
            rows = [cuda.cupy().asarray(adopt(row, name)) for row in value]
            if len(shapes := sorted({row.shape for row in rows})) > 1:
                raise bad_value(f"{name} must be a rectangular array, but mixes shapes {shapes}")
            return cuda.cupy().stack(rows)
    value = _without_masks(value, name)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise bad_value(f"{name} must be a rectangular array of numbers: {error}") from None


def _without_masks(value: Any, name: str) -> Any:
    """What `np.asarray` can take without dropping a mask, at any depth of a list, or an error."""
    if isinstance(value, list | tuple | deque):
        kinds = set(map(type, value))
        if kinds <= {list, tuple}:  # a table, whose rows are looked through together
            kinds = set(map(type, chain.from_iterable(value)))
        return value if kinds <= _NEVER_MASKED else [_without_masks(item, name) for item in value]
    if is_lazy(value):
        value = value.compute()
    elif hasattr(value, "__array__"):  # a netCDF variable gives a masked array
        value = np.asanyarray(value)
    if isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise bad_value(f"{name} has masked entries; say what they are with .filled(value)")
    return value


def writable(value: Any, name: str) -> Array:
    """A NumPy or CuPy view through which the caller's array can be written, or else an error."""
    # Tensors have `data_ptr`. DLPack alone does not show that an array may be changed.
    is_array = isinstance(value, np.ndarray) or hasattr(value, "data_ptr")
    if not is_array and not hasattr(value, "__cuda_array_interface__"):
        kind = type(value).__name__
        raise bad_type(f"{name} must be an array that can be written to, not a {kind}")
    # Each of these would be adopted as a copy.
    for flag, word in (("conj", "conjugated"), ("neg", "negated")):
        if getattr(value, f"is_{flag}", bool)():
            raise bad_value(f"{name} must not be a {word} view; pass {name}.resolve_{flag}()")
    if str(getattr(value, "dtype", "")).endswith("bfloat16"):
        raise bad_type(f"{name} must have the result's type, not bfloat16")
    array = adopt(value, name)
    if _is_read_only(value, array):
        raise bad_value(f"{name} must be writable, but is read-only")
    if array.size and any(n > 1 and not s for n, s in zip(array.shape, array.strides, strict=True)):
        raise bad_value(f"{name} must not be a broadcast view, whose entries share memory")
    return array


def _is_read_only(value: Any, array: Array) -> bool:
    """CuPy has no read-only arrays, so it drops the producer's flag."""
    if namespace(array) is np:
        return not array.flags.writeable
    if value is array:
        return False
    if hasattr(value, "__cuda_array_interface__"):
        return bool(value.__cuda_array_interface__["data"][1])
    try:
        with array.device:
            capsule = value.__dlpack__(stream=-1, max_version=(1, 0))  # -1: no synchronisation
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        tensor = signature(("PyCapsule_GetPointer", ctypes.pythonapi))(
            capsule, b"dltensor_versioned"
        )
    except (TypeError, ValueError):  # before version 1, DLPack had no flags
        return False
    flags = ctypes.c_uint64.from_address(tensor + _DLPACK_FLAGS_OFFSET)
    return bool(flags.value & _DLPACK_READ_ONLY)


def _needs_gradients(value: Any) -> bool:
    if isinstance(value, list | tuple):  # PyTorch itself refuses any entry after the first
        return bool(value) and _needs_gradients(value[0])
    return getattr(value, "requires_grad", False)


def to_numpy(x: Any) -> Any:
    """Bring an array, `Geometry` or `Directions` to the host. One that is there is not copied.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.to_numpy([1.0, 2.0])
    array([1., 2.])
    """
    if isinstance(x, Resident):
        return x._moved(None)
    array = adopt(x, "x")
    if namespace(array) is np:
        return array
    with array.device:
        return array.get()


def to_device(x: Any, *, device: int | None = None) -> Any:
    """Put an array, `Geometry` or `Directions` on a GPU, so that results stay there too.

    Parameters
    ----------
    device
        The GPU's number. By default, the one that `x` is on, or else CuPy's current device.

    Raises
    ------
    BackendError
        If there is no working GPU.
    """
    cupy = cuda.cupy()
    source = device_of(x)
    device = cuda.working_gpu(source if device is None else device)
    if isinstance(x, Resident):
        return x._moved(device)
    array = adopt(x, "x")
    if source == device:
        return array
    if source is not None:
        with cupy.cuda.Device(source):
            cupy.cuda.get_current_stream().synchronize()
    with cupy.cuda.Device(device):
        moved = cupy.asarray(array)
        cupy.cuda.get_current_stream().synchronize()  # it may next be used on any stream
        return moved
