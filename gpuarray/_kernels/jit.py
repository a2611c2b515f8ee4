"""How CPU kernels are compiled."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from .._backend import BackendError

if numba.config.DISABLE_JIT:
    raise BackendError("a job of this size needs compiled kernels; unset NUMBA_DISABLE_JIT")

# Numba's cache watches a kernel's own file only, and every kernel inlines these as well.
_INLINED = ("simd.py", "trig.py", "store_cpu.py")
_SHARED = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _INLINED))
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code on disk if there is one.

    A kernel that is specialised by closing over a few integers gets a name and a cache entry for
    each set of them.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    function.__qualname__ = "_".join(map(str, [function.__name__, *constants, f"{_SHARED:08x}"]))
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write: a read-only install and no home
        return numba.njit(**_OPTIONS)(function)
    try:
        save, folder = compiled._cache.save_overload, compiled._cache.cache_path
    except AttributeError:  # these are private; without them, Numba saves in its own way
        return compiled

    def save_if_possible(*entry: Any) -> None:
        # A full disk should cost the cache, not the result.
        with suppress(OSError), open(Path(folder, "gpuarray.lock"), "w") as lock:
            if sys.platform != "win32":
                import fcntl

                # Two processes saving at once could give one signature the other's code.
                with suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
            save(*entry)

    with suppress(AttributeError):
        compiled._cache.save_overload = save_if_possible
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, pasted into its callers."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def subroutine(function: Callable[..., Any], signature: Any) -> Any:
    """A function that only kernels call, compiled now and for this one signature."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(signature, **wrappers, **_OPTIONS)(function)


def frozen(array: Any) -> Any:
    """A read-only view, so that Numba compiles one version for writable and read-only inputs."""
    view = array.view()
    view.flags.writeable = False
    return view
