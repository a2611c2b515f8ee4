"""Run the real, unmodified CuPy wheel on the CPU.

`install` replaces the entry points through which CuPy reaches the CUDA runtime and driver.
A kernel then goes through NVIDIA's own compiler to PTX, from PTX to C, and through gcc.

==============  ==========================================================
`machine`       Two devices: memory, streams, and a log of what they did
`cards`         The attributes of real cards, for the driver to report
`counting`      Totals of launches, compiled kernels, waits and transfers
`api`           The runtime and driver calls, answered by the machine
`capsules`      Points CuPy's compiled modules at those answers
`kernels`       Builds and launches kernels, and checks their arguments
`ptx`           PTX modules to C, with `operands`, `control`, `arithmetic`
`threads.c`     Runs a grid, switching threads at barriers
`libraries`     cuBLAS and cuFFT in NumPy; a fence round other GPU code
`cub`           CUB's precompiled reductions and scans, in NumPy
`toolchain`     NVRTC and gcc, and their cache
==============  ==========================================================

Three environment variables change it: ``GPUARRAY_SIMULATOR_REVERSE=1`` runs threads and blocks
in reverse order, ``GPUARRAY_SIMULATOR_SANITIZE=1`` builds kernels for AddressSanitizer, and
``GPUARRAY_SIMULATOR_CACHE`` moves the cache.
"""

import importlib.metadata
import platform
import shutil
import sys

from .cards import CARDS, card
from .counting import count
from .machine import device_memory, record

__all__ = ["CARDS", "card", "count", "device_memory", "install", "obstacle", "record"]

# The simulator leans on CuPy's private interfaces, and on the PTX that one compiler writes.
REQUIRED = {"cupy-cuda13x": "14.2.", "nvidia-cuda-nvrtc": "13.0."}


def obstacle():
    """Return why the simulator cannot run here, or None if it can."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the simulator needs x86-64 Linux"
    if shutil.which("gcc") is None:
        return "the simulator needs gcc"
    if "cupy" in sys.modules:
        return "CuPy was imported before the simulator (zarr's plugin does so: use -p no:zarr)"
    for name, series in REQUIRED.items():
        try:
            version = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            version = "none"
        if not version.startswith(series):
            return f"the simulator needs {name} {series}* (the 'simulator' extra), not {version}"
    return None


def install():
    """Import CuPy, with the simulator in place of a GPU."""
    if reason := obstacle():
        raise RuntimeError(reason)

    from cupy_backends.cuda.api import driver, runtime

    from . import api, capsules, cub, kernels, libraries, machine, toolchain

    capsules.redirect(runtime, api.RUNTIME)
    capsules.redirect(driver, api.DRIVER)
    libraries.replace_libraries()

    import cupy

    libraries.fence_precompiled_code(cupy)
    cub.replace_cub(cupy)
    for device in range(machine.DEVICES):
        # CuPy keeps its first answer, and compiles for it whatever `card` reports later.
        _ = cupy.cuda.Device(device).compute_capability
    kernels.check_raw_launches(cupy)
    toolchain.configure_nvrtc(cupy)
    if toolchain.SANITIZE:
        # An overrun inside one of the pool's large blocks would go unseen.
        cupy.cuda.set_allocator(None)
