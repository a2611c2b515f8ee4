"""An FFT in place. It is SciPy's or cuFFT's, so there is no ``.cu`` file."""

import numpy as np

from .._backend import Array, Backend, transform_lines
from .._core import chunks, fit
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
    batch, length = lines.shape[:-1], lines.shape[-1]
    most_bytes = lines.nbytes if lines.flags.c_contiguous else be.workspace // 8
    for index in chunks(batch, fit(batch, most_bytes // (length * lines.itemsize))):
        piece = lines[index]
        transform_lines(adjacent := contiguous(be, piece), sign)
        if adjacent is not piece:
            copy(be, adjacent, piece)
        del adjacent  # so that the next piece can have its memory
