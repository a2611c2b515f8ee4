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


def in_place(x: Array, axis: int, sign: int, scratch_bytes: int) -> None:
    """See `Backend.fft_in_place`. ``cupy.fft`` would make two arrays of the size of `x`.

    Lines that are adjacent in memory take one launch. Any others are copied out and back, at most
    `scratch_bytes` or one line at a time.
    """
    lines = x.swapaxes(axis, -1)
    if not lines.size:
        return
    with turn():
        if lines.flags.c_contiguous:
            _transform(lines, sign)
            return
        for piece in _pieces(lines, scratch_bytes):
            piece[...] = _transform(piece.copy(), sign)


def _pieces(lines: Array, most_bytes: int) -> Iterator[Array]:
    if lines.ndim == 1 or lines.nbytes <= most_bytes:
        yield lines
    elif step := most_bytes * len(lines) // lines.nbytes:
        yield from (lines[start : start + step] for start in range(0, len(lines), step))
    else:
        for each in lines:
            yield from _pieces(each, most_bytes)


def _transform(lines: Array, sign: int) -> Array:
    """Transform C-contiguous lines where they are, with a plan from CuPy's own cache."""
    from cupy.cuda import cufft

    length, plans = lines.shape[-1], cuda.cupy().fft.config.get_plan_cache()
    kind = cufft.CUFFT_Z2Z if lines.itemsize == 16 else cufft.CUFFT_C2C
    key = (length, kind, lines.size // length, None)  # as cupy.fft names it, so that they share it
    if (plan := plans.get(key)) is None:
        plans[key] = plan = cufft.Plan1d(*key[:3])
    plan.fft(lines, lines, cufft.CUFFT_INVERSE if sign > 0 else cufft.CUFFT_FORWARD)
    return lines
