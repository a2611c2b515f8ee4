"""Argument checks. Each error names the argument, the value and what would do.

It also keeps the argument's name as ``error.argument``.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, adopt, all_true, beside, in_words, namespace, to_numpy
from .._errors import argument_error, bad_type, bad_value, named

T = TypeVar("T")

MOST_ELEMENTS = 10**8  # in one array: its positions alone take 2.4 GB
LONGEST = 1e15  # wavelengths: from here on, a double holds no phase at all


class TooLargeError(ValueError, MemoryError):
    """A size past a stated limit. Its type is the same however much memory the machine has."""

    def __init__(self, message: str = "", argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument  # the one that is to blame, if that is known


def numbers(name: str, value: Any) -> Array:
    """An array of real or complex numbers, left where it is and in its own type."""
    array = adopt(value, name)
    if array.dtype.kind not in "biufc":
        if type(value) is int:  # past 64 bits
            return np.array(value if abs(value) < 1e308 else np.inf, np.float64)
        raise bad_type(f"{name} must be numbers, not {_shown(value)}")
    return array


def real(name: str, value: Any, *, host: bool = False) -> Array:
    """Finite real numbers as float64: on the host if `host`, else where they are."""
    if type(value) in (int, float) and abs(value) < 1e308:  # the usual case, at a tenth of the cost
        return np.array(value, np.float64)
    array = numbers(name, value)
    if array.dtype.kind == "c":
        raise bad_type(f"{name} must be real, not complex")
    if host:
        array = to_numpy(array)
    if array.dtype != np.float64:
        with beside(array):
            array = array.astype(np.float64)
    finite(name, array)
    return array


def finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity, giving the index of the first."""
    if type(array) is np.ndarray and np.isfinite(array).all():
        return
    with beside(array):
        if array.dtype.kind not in "fc" or (namespace(array) is not np and _has_finite_sum(array)):
            return
        require(name, array, namespace(array).isfinite(array), "finite")


def _has_finite_sum(array: Array) -> bool:
    """One launch and no temporary. Finite values can still overflow, so False proves nothing."""
    return bool(np.isfinite(array.sum().item()))


def positive(name: str, value: Any) -> Array:
    """Positive design parameters, as float64 on the host."""
    array = real(name, value, host=True)
    require(name, array, array > 0, "positive")
    return array


def counts(name: str, value: Any, *, least: int = 1) -> Array:
    """Whole numbers no smaller than `least`, as int64 on the host."""
    array = to_numpy(numbers(name, value))
    if array.dtype.kind in "bc":
        raise bad_type(f"{name} must be a whole number, not {_shown(value)}")
    what = "a positive whole number" if least == 1 else f"a whole number, at least {least}"
    require(name, array, (array >= least) & (array < np.inf) & (array == np.rint(array)), what)
    require(name, array, array < 2.0**62, "a count that could be stored")
    return array.astype(np.int64)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """One whole number no smaller than `least`."""
    if type(value) is int and value >= least:
        return value
    return int(_single(name, counts(name, value, least=least)))


def one_number(name: str, value: Any) -> float:
    """One finite real number."""
    return float(_single(name, real(name, value, host=True)))


def _single(name: str, array: Array) -> Array:
    if array.ndim:
        raise bad_value(f"{name} must be one number, not an array of shape {array.shape}")
    return array


def at_most(name: str, value: Any, limit: float, unit: str = "") -> None:
    """Refuse a size, or an array of sizes, past one of the limits in docs/conventions.md."""
    if type(value) not in (int, float) or value > limit:
        array = np.asarray(value) if np.isscalar(value) else value
        with beside(array):
            what = f"at most {limit:,.12g} {unit}".rstrip()
            require(name, array, array <= limit, what, TooLargeError)


def storable(what: str, size: float, unit: str, limit: int, bytes_each: int) -> None:
    """Refuse a number of things past one of those limits, and say what they would take."""
    if not size <= limit:
        size = size if size < 1e300 else 1e300  # one that overflowed is at least this
        raise TooLargeError(
            f"{what} would have {size:.4g} {unit}, which take {in_words(size * bytes_each)}; "
            f"the limit is {limit:,} {unit}"
        )


def have_phases(lengths: Array) -> bool:
    """Whether none of these real lengths on the host is past `LONGEST`, or NaN."""
    # One pass settles the usual case. A long dot product would leave BLAS's threads spinning.
    if (
        np.vdot(lengths, lengths) ** 0.5 if lengths.size < 10_000 else abs(lengths).max()
    ) <= LONGEST:
        return True
    return bool(max(lengths.max(), -lengths.min()) <= LONGEST)


def wavelengths(name: str, array: Array) -> Array:
    """Real lengths or coordinates on the host, if none is too long to have a phase."""
    if not have_phases(array):
        require(name, array, abs(array) <= LONGEST, f"at most {LONGEST:g} wavelengths in size")
    return array


def require(
    name: str, array: Array, good: Array, what: str, error: type[Exception] = ValueError
) -> None:
    """Raise "`name` must be `what`" for the first entry of `array` at which `good` is false."""
    if all_true(good) if good.ndim else good:
        return
    index = tuple(int(i) for i in np.argwhere(~to_numpy(good))[0])
    value = array.item() if not index else array[index].item()
    if not index:
        raise argument_error(error, f"{name} must be {what}, not {value}", name)
    entry = f"{name}{list(index)}" if named(name) == name else "one"  # a flag has no index
    raise argument_error(error, f"{name} must be {what}, but {entry} is {value}", name)


def choice(name: str, value: T, options: Iterable[T]) -> T:
    """One of a few options."""
    options = tuple(options)
    if not isinstance(value, str | int | None) or value not in options:
        listed = ", ".join(map(repr, options))
        raise bad_value(f"{name} must be one of {listed}, not {_shown(value)}")
    return value


def instance(name: str, value: Any, kind: type[T], hint: str) -> T:
    """An object of one of our classes; `hint` says how to make one."""
    if not isinstance(value, kind):
        raise bad_type(f"{name} must be a {kind.__name__}, not {_shown(value)}; {hint}")
    return value


def precision(dtype: DTypeLike | None, double: type[np.inexact[Any]]) -> np.dtype[Any]:
    """The `dtype=` option: `double` (float64 or complex128) by default, or its single form."""
    if dtype is None:
        return np.dtype(double)
    allowed = (np.dtype(double), np.dtype(np.complex64 if double is np.complex128 else np.float32))
    try:
        chosen = np.dtype(dtype)
    except TypeError:
        chosen = np.dtype(object)
    if chosen not in allowed:
        raise bad_type(f"dtype must be np.{allowed[0]} or np.{allowed[1]}, not {dtype!r}")
    return chosen


def weights(value: Any, size: int, *, check_finite: bool = True, name: str = "weights") -> Array:
    """Weights ``(*batch, size)``, left where they are and in their own type."""
    array = numbers(name, value)
    if array.shape[-1:] != (size,):
        hint = "; its transpose would do" if array.ndim == 2 and array.shape[0] == size else ""
        if array.ndim > 1 and array.shape[-1] * array.shape[-2] == size and not hint:
            hint = f"; flatten the aperture with .reshape({'-1, ' * (array.ndim > 2)}{size})"
        raise bad_value(
            f"{name} must have one entry for each of the {size} elements along the last axis, but "
            f"has shape {array.shape}{hint}"
        )
    if check_finite:
        finite(name, array)
    return array


def _shown(value: Any) -> str:
    if hasattr(value, "dtype") and np.ndim(value):
        return f"an array of {value.dtype} with shape {tuple(value.shape)}"
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__}"
