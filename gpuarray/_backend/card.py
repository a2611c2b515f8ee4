"""What a GPU can do at best, from the attributes that its driver reports."""

from dataclasses import dataclass
from functools import cache

from . import cuda
from .core import Backend

# The compute capabilities whose multiprocessors have 64 single-precision lanes; the rest have 128.
# No attribute reports this.
_HALF_WIDTH = ("60", "70", "72", "75", "80")
# Those whose tensor cores multiply matrices of doubles at twice the plain rate: A100 and H100.
_DOUBLE_TENSOR_CORES = ("80", "90")
# Integrated and virtual GPUs may report 0. These values are a small card's.
_IF_UNREPORTED = {
    "MultiProcessorCount": 16,
    "ClockRate": 1_000_000,
    "SingleToDoublePrecisionPerfRatio": 64,
    "MemoryClockRate": 3_000_000,
    "GlobalMemoryBusWidth": 256,
}


@dataclass(frozen=True)
class Card:
    """Peak rates. A multiply-add is one operation, which is two FLOPs."""

    multiprocessors: int
    single_rate: float  # multiply-adds a second
    double_rate: float
    bandwidth: float  # bytes a second, read and written together
    clock: float  # the multiprocessors' cycles a second
    double_product_rate: float  # in a matrix product, where cuBLAS may use tensor cores

    @property
    def special_rate(self) -> float:
        """Sines, cosines or roundings of floats a second: 16 a cycle on each multiprocessor."""
        return 16 * self.multiprocessors * self.clock

    @property
    def cache_bandwidth(self) -> float:
        """Bytes a second from the first-level caches, taken as 64 a cycle from each."""
        return 64 * self.multiprocessors * self.clock

    def rate(self, single: bool) -> float:
        """Multiply-adds a second in one precision."""
        return self.single_rate if single else self.double_rate


@cache
def card(device: int) -> Card:
    """The rates of one GPU. CUDA 13 has the clocks as attributes only, and not as properties."""
    api = cuda.cupy().cuda

    def attribute(name: str) -> int:
        value = api.runtime.deviceGetAttribute(getattr(api.runtime, f"cudaDevAttr{name}"), device)
        return int(value or _IF_UNREPORTED[name])

    multiprocessors = attribute("MultiProcessorCount")
    capability = "{major}{minor}".format_map(api.runtime.getDeviceProperties(device))
    lanes = 64 if capability in _HALF_WIDTH else 128
    clock = 1e3 * attribute("ClockRate")  # clocks are in kHz
    single_rate = multiprocessors * lanes * clock
    double_rate = single_rate / attribute("SingleToDoublePrecisionPerfRatio")
    # The bus, whose width is in bits, carries data on both edges of the memory's clock.
    bandwidth = 2e3 * attribute("MemoryClockRate") * attribute("GlobalMemoryBusWidth") / 8
    product_rate = double_rate * (2 if capability in _DOUBLE_TENSOR_CORES else 1)
    return Card(multiprocessors, single_rate, double_rate, bandwidth, clock, product_rate)


def card_of(be: Backend) -> Card:
    """The rates of the GPU that a backend works on."""
    assert be.device is not None
    return card(be.device)
