"""What a portable kernel may call besides `math`, as plain Python.

Arrays are flat, and a complex one has its real and imaginary parts in turn. A *strip* is as many
of an array's values as are worked on at once: all of them here, a vector's worth under Numba, and
one for each of a warp's threads on a GPU.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np

Doubles = Annotated[Any, np.float64]
Floats = Annotated[Any, np.float32]
Integers = Annotated[Any, np.int64]
Strip = Any
Record = TypeVar("Record", bound=tuple[Any, ...])
Function = TypeVar("Function", bound=Callable[..., Any])

FASTER_ON_CPU: dict[Callable[..., Any], str] = {}


def faster_on_cpu(name: str) -> Callable[[Function], Function]:
    """Have Numba use ``"module.function"`` of `_kernels` in place of this function."""

    def register(function: Function) -> Function:
        FASTER_ON_CPU[function] = name
        return function

    return register


def local(size: int) -> Doubles:
    """Scratch space that lasts until the caller returns. `size` must be a constant."""
    return [np.nan] * size


def after(array: Any, count: int) -> Any:
    """An array without its first `count` values."""
    return array[count:]


def fetch(array: Doubles, index: int, kind: type[Record]) -> Record:
    """One row of a table whose columns are the fields of a `NamedTuple` of floats."""
    size = len(kind._fields)  # type: ignore[attr-defined]
    return kind(*array[index * size : (index + 1) * size])


def save(array: Doubles, index: int, record: tuple[float, ...]) -> None:
    """Write such a row."""
    for at, value in enumerate(record, index * len(record)):
        array[at] = value


def claim(counter: Doubles) -> int:
    """The next place in a list that all the items add to. Their order is not defined."""
    counter[0] += 1.0
    return int(counter[0]) - 1


def raise_to(array: Doubles, index: int, value: float) -> None:
    """Keep the largest of what all the items offer. None of it may be negative."""
    array[index] = max(array[index], value)


def call_host(function: int, item: int) -> bool:
    """Call a Python function that a job holds in place of a number. Compiled code cannot."""
    function(item)  # type: ignore[operator]
    return True


# An item that uses any of the rest gets a whole warp, whose threads agree on all else.


def shared(start: int, stop: int) -> range:
    """A range of which each thread takes a part."""
    return range(start, stop)


def strips(start: int, stop: int) -> range:
    """Where each strip of a range begins."""
    return range(start, stop, max(stop - start, 1))


def strip(array: Doubles, at: int, stop: int) -> Strip:
    """The values from `at` on. Any from `stop` on are zeros."""
    return np.frombuffer(array[at:stop])


def parts(array: Any, at: int, stop: int) -> tuple[Strip, Strip]:
    """The same for complex numbers of either precision: their real and imaginary parts."""
    values = np.asarray(array[2 * at : 2 * stop], float)
    return values[::2], values[1::2]


def picked(array: Doubles, indices: Strip) -> Strip:
    """The values at a strip of indices, which are whole numbers."""
    return np.frombuffer(array)[indices.astype(np.intp)]


def put(array: Doubles, at: int, stop: int, values: Strip) -> None:
    array[at:stop] = values


def zero_strip() -> Strip:
    return 0.0


def cos_sin(turns: Strip) -> tuple[Strip, Strip]:
    """cos 2πt and sin 2πt, of a strip or a number."""
    angle = 2 * np.pi * (turns - np.rint(turns))
    return np.cos(angle), np.sin(angle)


def larger(a: Strip, b: Strip) -> Strip:
    return np.maximum(a, b)


def floor(values: Strip) -> Strip:
    return np.floor(values)


def sqrt(values: Strip) -> Strip:
    return np.sqrt(values)


def total(values: Strip) -> float:
    """The sum of a strip, or of a number over the threads of a `shared` range."""
    return values if type(values) is float else float(values.sum())


def largest(values: Strip) -> float:
    """The same for the maximum."""
    return values if type(values) is float else float(values.max())
