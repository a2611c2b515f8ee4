"""The cards that the simulated driver can report, with NVIDIA's published figures."""

import contextlib
import sys
from dataclasses import dataclass, replace

from .machine import DEVICES, memory


@dataclass(frozen=True)
class Card:
    """What the driver reports. The clocks are the boost clocks."""

    capability: tuple
    multiprocessors: int
    threads_per_multiprocessor: int
    clock_mhz: int
    single_to_double: int
    memory_clock_mhz: int
    bus_bits: int
    memory_gib: int


CARDS = {
    "T4": Card((7, 5), 40, 1024, 1590, 32, 5001, 256, 16),
    "A100": Card((8, 0), 108, 2048, 1410, 2, 1215, 5120, 40),  # SXM4
    "RTX 4090": Card((8, 9), 128, 1536, 2520, 64, 10501, 384, 24),
    "H100": Card((9, 0), 132, 2048, 1980, 2, 2619, 5120, 80),  # SXM5
}
DEFAULT = replace(CARDS["A100"], memory_gib=16)

fitted = DEFAULT
memory.capacity = [DEFAULT.memory_gib << 30] * DEVICES


@contextlib.contextmanager
def card(name):
    """Make both devices report the attributes and the memory of one of `CARDS` inside the block.

    Kernels are still compiled for the default card, so a switch compiles nothing.
    """
    if name not in CARDS:
        raise ValueError(f"the card must be one of {', '.join(CARDS)}, not {name!r}")
    before = fitted, memory.capacity
    _fit(CARDS[name], [CARDS[name].memory_gib << 30] * DEVICES)
    try:
        yield CARDS[name]
    finally:
        _fit(*before)


def _fit(chosen, capacity):
    global fitted
    fitted, memory.capacity = chosen, capacity
    if reader := sys.modules.get("gpuarray._backend.card"):
        reader.card.cache_clear()
