"""Launching our CUDA kernels.

CuPy checks neither the types nor the strides of a raw kernel's arguments, and gives wrong numbers
for both. So every launch goes through `CudaKernel`, which holds the arguments to the parameter
list in the kernel's own source.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from . import cuda
from .core import Backend

REALS = ("float", "double")
"""The two choices for a kernel's ``typename Real``."""

LONGEST_LAUNCH_S = 0.2
"""By estimate: a tenth of the two seconds after which Windows resets a display's card."""

_SOURCES = Path(__file__).parents[1] / "_kernels"
_DTYPES: dict[str, type[np.generic]] = {
    "float": np.float32,
    "double": np.float64,
    "Complex<float>": np.complex64,
    "Complex<double>": np.complex128,
    "char": np.void,
    "int": np.int32,
    "long long": np.int64,
}
_MOST_BLOCKS = (2**31 - 1, 65535, 65535)


class CudaKernel:
    """A ``__global__`` template in ``_kernels/<file>.cu``, with the choices for its parameters.

    ``kernel[dtype, 3](blocks, threads, *arguments)`` launches ``name<float, 3>`` or
    ``name<double, 3>``, by the precision of `dtype`, on the current device and stream. The
    template's first parameter is ``Real``; the function's may be of the types in `_DTYPES`, or
    pointers to them. A ``char*`` takes any view, whose strides the caller must pass too. An
    instance is compiled when it is first used. A choice such as "float, 6" sets two parameters.
    """

    def __init__(self, file: str, name: str, *choices: Iterable[object]) -> None:
        self.file, self.name = file, name
        self.instances = tuple(self._instance(*each) for each in itertools.product(*choices))

    @cached_property
    def source(self) -> str:
        """The file with its headers pasted in, so that CuPy's cache sees a change to either."""
        text = (_SOURCES / f"{self.file}.cu").read_text("utf-8")
        return re.sub(r'#include "(.+)"', lambda m: (_SOURCES / m[1]).read_text("utf-8"), text)

    @cache  # noqa: B019 (a kernel lives as long as its module)
    def __getitem__(self, choice: Any) -> Callable[..., None]:
        dtype, *rest = choice if isinstance(choice, tuple) else (choice,)
        real = dtype if isinstance(dtype, str) else REALS[np.finfo(dtype).bits == 64]
        instance = self._instance(real, *rest)
        if instance not in self.instances:
            raise LookupError(f"{instance} is not among the instances of {self.file}.cu")
        return partial(self._launch, instance, real)

    def _instance(self, *choice: object) -> str:
        return f"{self.name}<{', '.join(str(each).lower() for each in choice)}>"

    def _launch(
        self, instance: str, real: str, blocks: int | tuple[int, ...], threads: int, *values: Any
    ) -> None:
        cupy = cuda.cupy()
        device = cupy.cuda.runtime.getDevice()
        grid = blocks if isinstance(blocks, tuple) else (blocks,)
        if any(count > most for count, most in zip(grid, _MOST_BLOCKS, strict=False)):
            raise ValueError(f"{instance}: a grid of {grid} blocks is beyond {_MOST_BLOCKS}")

        arguments = []
        parameters = _parameters(self.source, self.name, real)
        for (name, dtype, is_pointer), value in zip(parameters, values, strict=True):
            if not is_pointer:
                arguments.append(value if type(value) is dtype else dtype(value))
            elif (
                isinstance(value, cupy.ndarray)
                and value.device.id == device
                and (dtype is np.void or (value.dtype == dtype and value.flags.c_contiguous))
            ):
                arguments.append(value)
            else:
                kind = "an" if dtype is np.void else f"a C-contiguous {dtype.__name__}"
                raise TypeError(f"{instance}: {name} must be {kind} array on GPU {device}")
        if all(grid):
            _function(self.source, instance, device)(grid, (threads,), tuple(arguments))


def block_ranges(
    be: Backend, blocks: int, seconds_each: float, follows: bool = False
) -> Iterator[tuple[int, int]]:
    """The first block and the number of blocks of each launch, so that none runs for long.

    `seconds_each` is the card's time for all the blocks, divided by their number. `follows` says
    that the first of these launches comes after another long one.
    """
    step = max(1, int(min(LONGEST_LAUNCH_S / max(seconds_each, 1e-30), _MOST_BLOCKS[0])))
    for first in range(0, blocks, step):
        if first or follows:
            be.between_long_launches()
        yield first, min(step, blocks - first)


@cache
def _parameters(source: str, name: str, real: str) -> list[tuple[str, type[np.generic], bool]]:
    """The name and type of each parameter of a kernel, and whether it is a pointer."""
    code = re.sub(r"//.*", "", source)
    (listed,) = re.findall(rf"__global__[^;{{]*?\b{name}\s*\(([^)]*)\)", code)
    parameters = []
    for parameter in listed.split(","):
        *words, label = re.sub(r"\bconst\b|\b__restrict__\b|\*", " ", parameter).split()
        parameters.append((label, _DTYPES[" ".join(words).replace("Real", real)], "*" in parameter))
    return parameters


@cache
def _function(source: str, instance: str, device: int) -> Any:
    """The compiled instance. Loaded code belongs to one device, so that is part of the key."""
    module = cuda.cupy().RawModule(
        code=source, options=("-std=c++17",), name_expressions=[instance]
    )
    return module.get_function(instance)
