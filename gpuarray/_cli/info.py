"""``gpuarray info``: the backend, why it was chosen, and what is installed."""

import argparse
import json
import platform
from contextlib import suppress
from typing import Any

from .. import __version__
from .._backend import backend_info, cuda, memory
from .._benchmark.machine import gpu_problem

_PACKAGES = ("numpy", "scipy", "numba", "cupy", "cupy-cuda12x", "cupy-cuda13x")


def add_parser(subparsers: Any) -> None:
    summary = "say which backend is used and why, and what is installed"
    parser = subparsers.add_parser("info", help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    facts = describe()
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return
    print(f"gpuarray {facts['gpuarray']}, Python {facts['python']}, {facts['platform']}")
    print(f"Backend:  {facts['backend']}, because {facts['reason']}")
    print(f"CPU:      {facts['cpu']}, {facts['threads']} thread(s)")
    for index, gpu in enumerate(facts["gpus"]):
        size = memory.in_words(gpu["memory_bytes"])
        print(f"GPU {index}:    {gpu['name']}, compute capability {gpu['capability']}, {size}")
    if not facts["gpus"]:
        print("GPU:      none in use")
    print("Packages: " + ", ".join(" ".join(item) for item in facts["packages"].items()))


def describe() -> dict[str, Any]:
    """The machine and its software, as plain values."""
    import importlib.metadata

    packages = {}
    for name in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            packages[name] = importlib.metadata.version(name)
    chosen = backend_info()
    return {
        "gpuarray": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "backend": chosen.name,
        "reason": chosen.reason,
        "cpu": _processor(),
        "threads": chosen.threads,
        "gpus": [] if gpu_problem() else _gpus(),
        "packages": packages,
    }


def _gpus() -> list[dict[str, Any]]:
    runtime = cuda.cupy().cuda.runtime
    return [
        {
            "name": gpu["name"].decode(),
            "capability": f"{gpu['major']}.{gpu['minor']}",
            "memory_bytes": gpu["totalGlobalMem"],
        }
        for gpu in map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    ]


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
