"""An FFT in place. It is SciPy's or cuFFT's, so there is no ``.cu`` file."""

from collections.abc import Iterator

import numpy as np

from .._backend import Array, Backend, transform_lines
from .elementwise import contiguous, copy


def fft_in_place(be: Backend, x: Array, axis: int, sign: int) -> None:
    """Replace a complex array, or a view of one, by Σ x_m exp(sign · j2πmk/n) along an axis.

    ``cupy.fft`` would make two arrays of the size of `x`. Here, lines that are adjacent in memory
    take one launch. Any others are copied out and back, through an eighth of the workspace or one
    line at a time.
    """
    if not be.on_gpu:
        name, norm = ("ifft", "forward") if sign > 0 else ("fft", None)
        result = be.transform(name, x, None, axis, norm, overwrite=True)
        if not np.may_share_memory(result, x):
            x[...] = result
        return
    if not (lines := x.swapaxes(axis, -1)).size:
        return
    for piece in _pieces(lines, be.workspace // 8):
        transform_lines(adjacent := contiguous(be, piece), sign)
        if adjacent is not piece:
            copy(be, adjacent, piece)
        del adjacent  # so that the next piece can have its memory


def _pieces(lines: Array, most_bytes: int) -> Iterator[Array]:
    if lines.ndim == 1 or lines.nbytes <= most_bytes or lines.flags.c_contiguous:
        yield lines
    elif step := most_bytes * len(lines) // lines.nbytes:
        yield from (lines[start : start + step] for start in range(0, len(lines), step))
    else:
        for each in lines:
            yield from _pieces(each, most_bytes)
