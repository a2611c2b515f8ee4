"""Compile every instance of every CUDA kernel to machine code for each supported architecture.

NVRTC needs no driver for this. Run it as ``python -m ci.architectures``.
"""

import importlib
import io
import pkgutil
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from gpuarray import _kernels
from gpuarray._backend import CudaKernel

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


def find_kernels():
    """Return every `CudaKernel`, having made sure that no kernel in a .cu file lacks one."""
    kernels = {}
    for module in pkgutil.iter_modules(_kernels.__path__):
        members = vars(importlib.import_module(f"{_kernels.__name__}.{module.name}")).values()
        kernels |= {(k.file, k.name): k for k in members if isinstance(k, CudaKernel)}
    written = {
        (path.stem, name)
        for path in Path(_kernels.__path__[0]).glob("*.cu")
        for name in re.findall(r"__global__[^;{]*?(\w+)\s*\([^()]*\)\s*\{", path.read_text("utf-8"))
    }
    if not written or written != set(kernels):
        raise LookupError(
            f"the .cu files define {sorted(written)}, but Python has {sorted(kernels)}"
        )
    return list(kernels.values())


def compile_cubin(source, instances, architecture):
    """Return machine code, as CuPy would build it, and the most bytes that an instance spills."""
    from cupy.cuda.compiler import _NVRTCProgram

    options = (f"-arch=sm_{architecture}", "-std=c++17", "-ftz=true", "--ptxas-options=-v")
    program = _NVRTCProgram(source, "kernel.cu", name_expressions=instances, method="cubin")
    log = io.StringIO()
    cubin, _ = program.compile((*options, "--device-as-default-execution-space"), log)
    return cubin, max(map(int, re.findall(r"(\d+) bytes spill stores", log.getvalue())))


def _outcome(source, instances, architecture):
    try:
        return True, f"{compile_cubin(source, instances, architecture)[1]} bytes spilled"
    except Exception as error:
        return False, f"FAILED\n{error}"


def main():
    with ProcessPoolExecutor() as pool:
        jobs = {
            f"{kernel.file}.cu, {len(kernel.instances)} of {kernel.name}, sm_{architecture}": (
                pool.submit(_outcome, kernel.source, kernel.instances, architecture)
            )
            for kernel in find_kernels()
            for architecture in ARCHITECTURES
        }
        for title, job in jobs.items():
            print(f"{title}: {job.result()[1]}", flush=True)
    return int(not all(job.result()[0] for job in jobs.values()))


if __name__ == "__main__":
    sys.exit(main())
