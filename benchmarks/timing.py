"""How everything here is timed."""

import os
import platform
import re
import time
import tracemalloc
from pathlib import Path
from unittest import mock

from gpuarray._benchmark.timing import least_time

THREADS = 2


def best(function, runs=5, patience=3.0):
    """The least time of `runs` calls, in seconds, and the last result.

    Quick calls are repeated for a tenth of a second. Slow ones stop after `patience` seconds.
    """
    return least_time(function, runs, patience_s=patience, at_least_s=0.1)


def settle(seconds=0.15):
    """Let the idle threads of BLAS and OpenMP stop spinning, so they slow nobody else's turn."""
    time.sleep(seconds)


def peak_bytes(function):
    """The most memory that NumPy held during a call, and the result."""
    tracemalloc.start()
    try:
        result = function()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def machine():
    """One line on the hardware."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    unit = "AVX-512" if "avx512f" in text else "AVX2" if "avx2" in text else platform.machine()
    return f"{name[1] if name else platform.processor()}, {unit}, {os.cpu_count()} cores"


def chosen_method(function):
    """The method that a call logs."""
    with mock.patch("gpuarray._engine.engine._log") as log:
        function()
    return log.debug.call_args.args[1]
