"""Sums from which an array factor's derivatives follow, each row in directions of its own."""

from .._backend import Array, Backend, CudaKernel

_MOMENTS = CudaKernel("moments", "moments", ("double",), (1, 4, 7))
_THREADS, _WARP = 128, 32  # as in moments.cu


def moments(
    be: Backend, sources: Array, weights: Array, row: Array, axes: Array, out: Array
) -> None:
    """Fill ``out (P, K)`` with the first K of Σ w exp(j2πc) · (1, c, a, a², b, ab, b²).

    K is 1, 4 or 7, and c, a and b are a source's coordinates along the three ``axes (P, 3, 3)``.
    Point p uses row ``row[p]`` of ``sources (R or 1, 3, N)`` and of ``weights (R, 2, N)``, which
    holds real and imaginary parts. N is a multiple of 32.
    """
    (count, kept), size = out.shape, sources.shape[2]
    if be.on_gpu:
        stride = 3 * size if len(sources) > 1 else 0
        launch, blocks = _MOMENTS["double", kept], -(-count // (_THREADS // _WARP))
        launch(blocks, _THREADS, sources, weights, row, axes, out, stride, count, size)
    else:
        from . import moments_cpu

        moments_cpu.moments(be, sources, weights, row, axes, out)
