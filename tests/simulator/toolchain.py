"""The two compilers, and the cache of what they build."""

import functools
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("GPUARRAY_SIMULATOR_CACHE", HERE.parents[1] / ".simulator_cache"))
SANITIZE = os.environ.get("GPUARRAY_SIMULATOR_SANITIZE") == "1"


def digest(*texts):
    """Return a name for a list of texts."""
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


@functools.cache
def _flags():
    # PTX wraps its integers and says where it fuses a multiply with an add: so must the C.
    flags = ["-O1", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-math-errno"]
    if " fma " in Path("/proc/cpuinfo").read_text():
        flags.append("-mfma")
    if SANITIZE:
        flags += ["-g", "-fsanitize=address"]
    return (*flags, "-std=gnu11", "-w", "-pipe", "-shared", "-fPIC")


@functools.cache
def _translator():
    names = ["ptx.py", "operands.py", "control.py", "arithmetic.py", "device.h"]
    return digest(*((HERE / name).read_text() for name in names))


def build(source, *, translate=str, link=("-nostdlib",)):
    """Return the path of a shared library built from the C text ``translate(source)``.

    The library takes its name only once it is whole, so processes may share the cache.
    """
    library = CACHE / f"{digest(source, _translator(), *_flags(), *link)}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        (CACHE / ".gitignore").write_text("*\n")
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            draft = Path(folder) / library.name
            gcc = subprocess.run(
                ["gcc", *_flags(), "-I", HERE, "-x", "c", "-", "-o", draft, *link],
                input=translate(source),
                text=True,
                capture_output=True,
                env={name: value for name, value in os.environ.items() if name != "LD_PRELOAD"},
                check=False,
            )
            if gcc.returncode:
                raise RuntimeError(f"gcc failed:\n{gcc.stderr[:2000]}")
            draft.replace(library)
    return str(library)


def configure_nvrtc(cupy):
    """Make CuPy compile to PTX, into our cache, parsing its headers only once."""
    compiler = cupy.cuda.compiler
    folder = tempfile.TemporaryDirectory(prefix="nvrtc-headers-")
    lock = threading.Lock()

    class Program(compiler._NVRTCProgram):
        def __init__(self, src, name="default_program", *args, **kwargs):
            # Headers are three quarters of the time to compile one of CuPy's kernels. NVRTC keeps
            # one precompiled header for each file name, so the name stands for the headers.
            self.includes = re.match(r"(\s*#include <cupy/.*\n)*", src)[0]
            if self.includes:
                name = f"{digest(self.includes)}.cu"
            super().__init__(src, name, *args, **kwargs)

        def compile(self, options=(), log_stream=None):
            if self.includes:
                options = (*options, "--pch", f"--pch-dir={folder.name}", "--pch-messages=false")
            with lock:
                return super().compile(options, log_stream)

    compiler._NVRTCProgram = Program
    compiler._use_ptx = True
    compiler._set_kernel_cache_backend(compiler._DiskKernelCacheBackend(str(CACHE / "ptx")))
