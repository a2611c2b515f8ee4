"""The fields of elements on a GPU, in one launch each, where array operations take up to 100."""

import math
from typing import NamedTuple

from .._backend import Array, Backend
from .portable import Doubles, PortableKernel, fetch
from .vector import Vector3

DIPOLE, COSINE, THREE_GPP = range(3)
Formula = tuple[int, float, float]
"""One of those, and the `a` and `b` of `formula_value`."""


def formula_value(formula: int, x: float, y: float, z: float, a: float, b: float) -> float:
    """The field towards a unit vector in the formula's own axes. This is portable kernel code.

    gpuarray/elements has the same formulas for NumPy, and their sources.
    """
    if formula == COSINE:  # a is the exponent
        return z if math.isnan(z) else 0.0 if z < 0 else z if a == 1 else math.pow(abs(z), a)
    level = math.sqrt(x * x + y * y)
    if formula == DIPOLE:  # a is half the length, and b the peak
        return level * _sinc(a * (1 + z)) * _sinc(a * (1 - z)) / b if a else level / b
    # a is the loss in dB for each square radian, and b the most
    az, el = 0.0 if level == 0 else math.atan2(y, x), math.atan2(z, level)
    return math.exp((8 - min((az * az + el * el) * a, b)) * (math.log(10) / 20))


def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x else 1.0


class _FormulaJob(NamedTuple):
    vectors: Doubles
    x: Vector3
    y: Vector3
    z: Vector3
    formula: int
    a: float
    b: float
    out: Doubles


def formula_field(formula: Formula, vectors: Array, frame: Array) -> Array:
    """The field towards ``vectors (..., 3)``. The columns of `frame` are the element's axes."""
    be = Backend(vectors.device.id)
    field, axes = be.xp.empty(vectors.shape[:-1]), (Vector3(*column) for column in frame.T)
    element_field(be, _FormulaJob(be.asarray(vectors), *axes, *formula, field), field.size, 0.1)  # type: ignore[call-arg, arg-type]
    return field


@PortableKernel
def element_field(job: _FormulaJob, item: int) -> None:
    at = fetch(job.vectors, item, Vector3)
    x, y, z = _along(at, job.x), _along(at, job.y), _along(at, job.z)
    job.out[item] = formula_value(job.formula, x, y, z, job.a, job.b)


def _along(at: Vector3, axis: Vector3) -> float:
    """A coordinate that the axis lacks may be NaN."""
    x, y = axis.x * at.x if axis.x else 0.0, axis.y * at.y if axis.y else 0.0
    return x + y + (axis.z * at.z if axis.z else 0.0)
