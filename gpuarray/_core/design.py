"""Design parameters: arrays that broadcast into a batch, and are checked by their names."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, any_true, beside, count_true, select, to_numpy, warn
from .._errors import bad_value
from . import checks
from .batch import broadcast
from .splitting import split

DEEPEST_DB = 3000  # beyond it the power ratio overflows a double
ALLOWED_MISS_DB = 1.0  # a design that misses its level, or loses gain, by more gets a warning
MOST_NBAR = 1000  # Taylor's own rule asks for 50 at 130 dB; the cost grows as its square

_NS_PER_STEP = 4  # NumPy's time for one value: 1 for arithmetic, and 10 for a sine
_STEPS_PER_VALUE = 10  # of those in a design's `length`
_BYTES_PER_VALUE = 192  # the temporaries of the longest formula

_LEAST = {"n": 1, "nbar": 1, "phase_bits": 1, "degree": 0}
_POSITIVE = {"amplitude_step_db", "distance_m", "frequency_hz", "length_m", "radius", "spacing"}


def evaluate(
    formula: Callable[..., Array],
    backend: str | None,
    *rows: Array,
    steps: float = 20,
    length: Callable[..., float] | None = None,
    padding: float = math.nan,
    **parameters: Any,
) -> Array:
    """Check the parameters, and deliver ``formula(be, *rows, *parameters)``, in blocks that fit.

    The formula gets its arguments on the backend, in double precision and not yet broadcast.

    Parameters
    ----------
    rows
        Checked arrays ``(*batch, N)``.
    steps
        About how many operations on arrays the formula makes. On a GPU each is a launch.
    length
        From the arguments, the most values that one design needs at a time, if that is not 1.
    padding
        What ends the shorter rows of a result whose last axis depends on the design.
    """
    values = {name: parameter(name, value) for name, value in parameters.items()}
    arguments = *rows, *((x, x.shape) for x in values.values())
    batch = broadcast(**{name: value.shape for name, value in values.items()})
    if rows:
        batch = np.broadcast_shapes(batch, *(x.shape[:-1] for x in rows))
    given, count = [*rows, *values.values()], math.prod(batch)
    copied = 8 * (count + sum(x.size for x in given))
    if length is not None and "n" in values:
        checks.at_most("n", values["n"], checks.MOST_ELEMENTS, "elements")
    each = 0 if length is None else length(*given)
    terms = _NS_PER_STEP * count * (steps + _STEPS_PER_VALUE * each)
    originals = *rows, *parameters.values()  # counts are checked on the host, wherever they were
    with select(backend, *originals, terms=terms, launches=steps, copied=copied, serial=True) as be:
        be.require(batch, float)

        def block(*parts: Array) -> Array:
            return formula(
                be, *(be.asarray(x, complex if x.dtype.kind == "c" else float) for x in parts)
            )

        row_bytes = _BYTES_PER_VALUE * max(each, 1) + sum(
            16 * x.shape[-1] for x in rows if x.ndim > 1
        )
        return split(
            be, block, batch, *arguments, row_bytes=row_bytes, padding=padding, may_repeat=True
        )


def longest(n: Array, *_: Array) -> float:
    """The `length` of a formula that has a value for each of `n` elements."""
    return largest(n)


def parameter(name: str, value: Any) -> Array:
    """One checked parameter. A side-lobe level comes back positive."""
    if name == "sll_db":
        return levels(value)[0]
    if name in _LEAST:
        array = checks.counts(name, value, least=_LEAST[name])
        if name == "nbar":
            checks.at_most(name, array, MOST_NBAR)
        return array
    array = checks.real(name, value)
    with beside(array):
        if name in _POSITIVE:
            checks.require(name, array, array > 0.0, "positive")
        elif name in ("hpbw_deg", "fnbw_deg"):
            checks.require(name, array, (array > 0.0) & (array < 180.0), "between 0 and 180")
    return array


def levels(value: Any) -> tuple[Array, float]:
    """Checked side-lobe levels, made positive, and the deepest. On a GPU it is three launches."""
    array = checks.numbers("sll_db", value)
    with beside(array):
        if array.dtype.kind != "c" and array.size:
            level = abs(array.astype(np.float64, copy=False))
            if float(level.min()) > 0 and (deepest := float(level.max())) <= DEEPEST_DB:
                return level, deepest
        level = abs(array := checks.real("sll_db", array))
        checks.require("sll_db", array, level > 0.0, "a level below the main beam, such as -30")
        checks.require("sll_db", array, level <= DEEPEST_DB, f"within {DEEPEST_DB} dB of the beam")
    return level, 0.0


def check_not_zero(is_zero: Array, cause: str) -> None:
    """Refuse a design of all zeros. Among others that are not, it gets a warning and stays."""
    if not (count := count_true(is_zero)):
        return
    if count == is_zero.size:
        raise ValueError(f"{cause}, so the weights would be all zero")
    warn(f"{cause} in {count} of {is_zero.size} designs, whose weights are all zero")


def finite_rows(name: str, value: Any) -> Array:
    """Finite numbers ``(*batch, N)``, for any N but zero."""
    array = checks.numbers(name, value)
    if not array.ndim or not array.shape[-1]:
        raise bad_value(f"{name} must have shape (..., N) with N ≥ 1, not {array.shape}")
    checks.finite(name, array)
    return array


def largest(values: Array) -> float:
    """The largest of some values, or zero if there are none."""
    with beside(values):
        return float(values.max()) if values.size else 0.0


def first(where: Array, *values: Array) -> tuple[float, ...]:
    """The values of the first design for which `where` holds; empty if it holds for none."""
    if not any_true(where):
        return ()
    where, *values_ = np.broadcast_arrays(*map(to_numpy, (where, *values)))
    return tuple(float(value.flat[where.argmax()]) for value in values_)
