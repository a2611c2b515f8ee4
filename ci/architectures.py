"""Compile every instance of every CUDA kernel to machine code for each supported architecture.

NVRTC needs no driver for this. Run it as ``python -m ci.architectures``.
"""

import importlib
import io
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from gpuarray import _kernels
from gpuarray._backend import CudaKernel
from gpuarray._kernels.portable import PortableKernel

PACKAGE = Path(_kernels.__path__[0]).parent
ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


def portable_kernels():
    """Return the translation of every portable kernel in the package."""
    kernels = []
    for path in sorted(PACKAGE.rglob("*.py")):
        if "\n@PortableKernel\n" in path.read_text("utf-8"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            values = vars(importlib.import_module(name)).values()
            kernels += [each.cuda for each in values if type(each) is PortableKernel]
    return list(dict.fromkeys(kernels))


def written_kernels():
    """Return the file and the name of every ``__global__`` function in the package."""
    return {(kernel.file, kernel.name) for kernel in portable_kernels()} | {
        (path.stem, name)
        for path in Path(_kernels.__path__[0]).glob("*.cu")
        for name in re.findall(r"__global__[^;{]*?(\w+)\s*\([^()]*\)\s*\{", path.read_text("utf-8"))
    }


def find_kernels():
    """Return every `CudaKernel`, having made sure that no kernel in a .cu file lacks one."""
    kernels = portable_kernels()
    for path in Path(_kernels.__path__[0]).glob("*.py"):
        # The other modules need Numba, which a machine with a GPU may lack.
        if "CudaKernel(" in path.read_text("utf-8"):
            for value in vars(importlib.import_module(f"gpuarray._kernels.{path.stem}")).values():
                held = value.values() if isinstance(value, dict) else [value]
                kernels += [each for each in held if type(each) is CudaKernel]
    if unmatched := written_kernels() ^ {(kernel.file, kernel.name) for kernel in kernels}:
        raise LookupError(f"these are in a .cu file or in Python, but not in both: {unmatched}")
    return sorted(kernels, key=lambda kernel: kernel.instances)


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
            f"sm_{architecture}, {len(kernel.instances)} from {kernel.instances[0]}": (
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
