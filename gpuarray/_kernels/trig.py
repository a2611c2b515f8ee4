"""exp(j2πt) for a vector of phases t in turns. `common.cuh` has the same for CUDA.

Subtracting the nearest whole turn is exact, and leaves |r| ≤ ½. With S = √2 sin πr and
C = √2 cos πr, which short polynomials give, sin 2πr = S·C and cos 2πr = 1 − S². So there are no
quadrants and no branches. The error is below 1e-15 in double and 5e-7 in single.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .jit import inline
from .simd import (
    FUSE,
    REGISTER_BYTES,
    Vector,
    call,
    convert,
    lane,
    load_first,
    operation,
    polynomial,
    real_of,
    resize,
    suffix,
    zeros,
)

# Chebyshev fits of S/r and of C on r² in [0, ¼], lowest power first, by the bits of precision.
_SINE = {
    32: (4.442882919048678, -7.308245676836437, 3.6063540251301247, -0.8461104138748002,
         0.10982204433919414),
    64: (4.442882938158366, -7.308249499995179, 3.606476571448815, -0.8474880241137543,
         0.11617181591508294, -0.010423269190210157, 6.590051576402603e-4, -2.988746242341231e-5),
}  # fmt: skip
_COSINE = {
    32: (1.414213495943966, -6.978850908781727, 5.7394595819777825, -1.8835528214742334,
         0.31067786283529075),
    64: (1.4142135623730951, -6.978864199638876, 5.739885734946354, -1.888346717030254,
         0.3328077687709919, -0.03649645205452199, 2.728804649905714e-3, -1.4787943797119497e-4,
         5.868370187285554e-6),
}  # fmt: skip
_DOUBLE = np.zeros(1)


@operation
def cos_sin(typing: Any, turns: Any, like: Any) -> Any:
    """cos 2πt and sin 2πt, reduced in the precision of `turns` and given in that of `like`."""
    vector = Vector(real_of(like), turns.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def times(a: Any, b: Any) -> Any:
            return builder.fmul(a, b, flags=FUSE)

        whole = call(builder, f"llvm.rint.{suffix(turns)}", turns.llvm, values[0])
        r = resize(builder, builder.fsub(values[0], whole), turns, vector)
        square, bits = times(r, r), vector.dtype.bitwidth
        s = times(r, polynomial(builder, _SINE[bits], square))
        c = polynomial(builder, _COSINE[bits], square)
        cos = builder.fsub(vector.llvm([1.0] * vector.width), times(s, s), flags=FUSE)
        return context.make_tuple(builder, signature.return_type, [cos, times(s, c)])

    return types.UniTuple(vector, 2)(turns, like), emit


def double_cos_sin(turns: Any) -> Any:
    """`cos_sin` in double, of a vector or of one number. Only kernels can call it."""


@overload(double_cos_sin, strict=False)
def _double_cos_sin(turns: Any) -> Any:
    def of_one(turns: Any) -> Any:
        cos, sin = cos_sin(zeros(_DOUBLE, 1) + turns, _DOUBLE)
        return lane(cos, 0), lane(sin, 0)

    return (lambda turns: cos_sin(turns, turns)) if isinstance(turns, Vector) else of_one


def vector_width(dtype: np.dtype[Any]) -> int:
    """Phasors at a time: enough registers to hide the latency of the polynomials."""
    return 4 * REGISTER_BYTES // dtype.itemsize


@inline
def load_points(points: Any, group: int, first: int, width: int, phase: Any) -> Any:
    """x, y and z of `width` of the ``points (G, 3, count)``, with zeros past the end."""
    count = points.shape[2]
    at = 3 * count * min(group, len(points) - 1) + first
    return (
        convert(load_first(points, at, width, count - first), phase),
        convert(load_first(points, at + count, width, count - first), phase),
        convert(load_first(points, at + 2 * count, width, count - first), phase),
    )
