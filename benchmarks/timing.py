"""How everything here is timed."""

import logging
import math
import os
import platform
import re
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from gpuarray._benchmark.timing import least_time

THREADS = 2


class Pair(NamedTuple):
    """One job, done by us and by a peer. The ratio is the peer's time over ours."""

    title: str
    ours: Callable
    against: str
    theirs: Callable
    error: Callable | None = None  # of a result of either, against a reference
    target: float | None = None  # the least ratio that will do


def best(function, runs=5, patience=3.0):
    """The least time of `runs` calls, in seconds, and the last result.

    Quick calls are repeated for a tenth of a second. Slow ones stop after `patience` seconds.
    """
    return least_time(function, runs, patience_s=patience, at_least_s=0.1)


def in_turns(calls, turns=6):
    """The least seconds of each call. They take turns, so a busy moment falls on none alone."""
    seconds = [math.inf] * len(calls)
    for _ in range(turns):
        for i, call in enumerate(calls):
            settle()
            seconds[i] = min(seconds[i], best(call, runs=3, patience=1.0)[0])
    return seconds


def print_pairs(pairs, turns=6):
    """Time each pair and print a Markdown table. Returns the titles that miss their targets."""
    print("| Job | gpuarray | Against | Its time | Ratio | Target |\n|---|---|---|---|---|---|")
    misses = []
    for title, ours, against, theirs, error, target in pairs:
        errors = [f" ({error(call()):.0e})" if error else "" for call in (ours, theirs)]
        seconds = in_turns((ours, theirs), turns)
        a, b = (f"{float(f'{1e3 * s:.3g}'):g}{e}" for s, e in zip(seconds, errors, strict=True))
        ratio = seconds[1] / seconds[0]
        goal = f"{target:.3g}" if target else ""
        print(f"| {title} | {a} | {against} | {b} | **{ratio:.2f}** | {goal} |", flush=True)
        misses += [title] * (ratio < (target or 0))
    return misses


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
    log = logging.getLogger("gpuarray")
    with mock.patch.object(log, "debug") as debug:
        function()
    return debug.call_args.args[1]
