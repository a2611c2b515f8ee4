"""Build kernels, launch them, and refuse the launches that a GPU would get wrong."""

import ctypes
import functools
import math
import os

import numpy as np

from . import machine, ptx, toolchain

MAX_SHARED_BYTES = 49152
INVALID_CONFIGURATION, INVALID_HANDLE, ILLEGAL_ADDRESS = 9, 400, 700
_LIMITS = (2**31 - 1, 65535, 65535, 1024, 1024, 64)

reverse = os.environ.get("GPUARRAY_SIMULATOR_REVERSE") == "1"
modules = {}
functions = {}


@functools.cache
def _scheduler():
    # PyDLL keeps the interpreter's lock, so only one kernel runs at a time.
    path = toolchain.build((toolchain.HERE / "threads.c").read_text(), link=("-lm",))
    run = ctypes.PyDLL(path, ctypes.RTLD_GLOBAL).simulated_launch
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    run.argtypes = [pointer, pointer, pointer, integer, pointer, pointer, integer, integer]
    return run


class Function:
    """A kernel, loaded on one device."""

    def __init__(self, entry, module):
        self.entry, self.module = entry, module
        self.device = machine.current.device

    @functools.cached_property
    def _symbols(self):
        _scheduler()  # the library links against it
        library = ctypes.PyDLL(toolchain.build(self.entry.source, translate=ptx.translate))
        return library.kernel, library.spoil_shared, library.dynamic_shared

    def launch(self, shape, shared_bytes, stream, arguments):
        """Run a grid; `shape` is its three sizes and then a block's. Return a CUDA error code."""
        if (
            not all(0 < size <= limit for size, limit in zip(shape, _LIMITS, strict=True))
            or math.prod(shape[3:]) > self.entry.max_threads
            or shared_bytes > MAX_SHARED_BYTES
        ):
            return INVALID_CONFIGURATION
        if not self.device == machine.current.device == machine.stream(stream).device:
            return INVALID_HANDLE
        if all(machine.memory.used) and self._reaches_another_device(arguments):
            return ILLEGAL_ADDRESS
        launch = machine.Launch(self.entry.name, self.device, stream, tuple(shape[:3]), self.module)
        machine.note("launches", launch)
        if machine.dry:
            return 0
        sizes = (ctypes.c_uint * 6)(*shape)
        cooperative = self.entry.cooperative
        return _scheduler()(*self._symbols, cooperative, arguments, sizes, shared_bytes, reverse)

    def _reaches_another_device(self, arguments):
        """A pointer is an argument of its own, or the first member of CuPy's array structure."""
        places = (ctypes.c_uint64 * len(self.entry.parameters)).from_address(arguments)
        for parameter, place in zip(self.entry.parameters, places, strict=True):
            if parameter.size >= 8 and parameter.kind != "f":
                block = machine.memory.find(ctypes.c_uint64.from_address(place).value)
                if block and block.device not in (self.device, machine.HOST):
                    return True
        return False


def load_module(image):
    """Return a handle for a PTX module."""
    if image.startswith(b"\x7fELF"):
        raise NotImplementedError("precompiled GPU code is not simulated")
    handle = next(machine.handles)
    modules[handle] = ptx.entries(image.decode().rstrip("\0"))
    return handle


def load_function(module, name):
    """Return a handle for one kernel of a module, which is built when it first runs."""
    handle = next(machine.handles)
    functions[handle] = Function(modules[module][name], module)
    return handle


def check_arguments(entry, arguments):
    """Raise `TypeError` for arguments whose bytes a kernel would misread. CUDA checks nothing."""
    if len(arguments) != len(entry.parameters):
        raise TypeError(
            f"{entry.name} takes {len(entry.parameters)} arguments, not {len(arguments)}"
        )
    for index, (value, wanted) in enumerate(zip(arguments, entry.parameters, strict=True)):
        if value is None or hasattr(value, "__cuda_array_interface__") or hasattr(value, "ptr"):
            size, floating = 8, False
        else:
            size, floating = np.asarray(value).nbytes, np.asarray(value).dtype.kind == "f"
        if size != wanted.size or (wanted.kind != "b" and floating != (wanted.kind == "f")):
            raise TypeError(
                f"argument {index} of {entry.name} is a {type(value).__name__} of {size} bytes, "
                f"but the kernel takes .{wanted.kind}{8 * wanted.size}"
            )


def check_raw_launches(cupy):
    """Put `check_arguments` before every launch of a `RawKernel`: the driver is told no sizes."""

    class Checked:
        def __init__(self, kernel):
            self._kernel = kernel

        def __getattr__(self, name):
            return getattr(self._kernel, name)

        def __call__(self, grid, block, args, **options):
            check_arguments(functions[self._kernel.kernel.ptr].entry, args)
            return self._kernel(grid, block, args, **options)

    class RawKernel(cupy.RawKernel):
        def __call__(self, grid, block, args, **options):
            check_arguments(functions[self.kernel.ptr].entry, args)
            return super().__call__(grid, block, args, **options)

    class RawModule(cupy.RawModule):
        def get_function(self, name):
            return Checked(super().get_function(name))

    cupy.RawKernel, cupy.RawModule = RawKernel, RawModule
