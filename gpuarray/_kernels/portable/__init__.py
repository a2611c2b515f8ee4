"""Branching kernels that are written once, in a small part of Python, and run in three ways.

A small job runs the source as it is, and so compiles nothing. `cpu` gives it to Numba, and `cuda`
translates it. `primitives` has the few operations that each of the three does in its own way.
docs/architecture.md lists what the source may use.
"""

from .kernel import PortableKernel, is_compiled, prefer_compiled
from .primitives import (
    Doubles,
    Floats,
    Integers,
    Strip,
    after,
    call_host,
    claim,
    cos_sin,
    faster_on_cpu,
    fetch,
    floor,
    larger,
    largest,
    local,
    parts,
    picked,
    put,
    raise_to,
    save,
    shared,
    sqrt,
    strip,
    strips,
    total,
    zero_strip,
)
