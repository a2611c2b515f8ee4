"""cuFFT: transforms in place, and taking turns between streams."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from . import cuda
from .arrays import Array

_local = threading.local()


@contextmanager
def turn() -> Iterator[None]:
    """Queue the FFTs inside the block behind this thread's last one, if that was on another stream.

    CuPy caches a cuFFT plan for each thread and device. A plan has one work area, which transforms
    running at once on two streams would both write to. The host does not wait.
    """
    api = cuda.cupy().cuda
    stream, device = api.get_current_stream(), api.runtime.getDevice()
    latest = vars(_local).setdefault("latest", {})
    if device not in latest:
        latest[device] = stream.ptr, api.Event(disable_timing=True)
    last_stream, finished = latest[device]
    if last_stream != stream.ptr:
        stream.wait_event(finished)
    try:
        yield
    finally:
        latest[device] = stream.ptr, stream.record(finished)


def transform_lines(lines: Array, sign: int) -> None:
    """Transform C-contiguous lines where they are, with a plan from CuPy's own cache."""
    from cupy.cuda import cufft

    length, plans = lines.shape[-1], cuda.cupy().fft.config.get_plan_cache()
    kind = cufft.CUFFT_Z2Z if lines.itemsize == 16 else cufft.CUFFT_C2C
    key = (length, kind, lines.size // length, None)  # as cupy.fft names it, so that they share it
    with turn():
        if (plan := plans.get(key)) is None:
            plans[key] = plan = cufft.Plan1d(*key[:3])
        plan.fft(lines, lines, cufft.CUFFT_INVERSE if sign > 0 else cufft.CUFFT_FORWARD)
