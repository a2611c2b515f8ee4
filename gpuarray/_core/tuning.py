"""The constants that trade speed against memory or compile time. None of them changes a result.

Tolerances, which do, stay beside their algorithms. Thread counts stay beside the kernels that they
must match, and what an operation costs is in `_engine/costs.py` and `_backend/payoff.py`.
"""

# Blocks on a CPU

CORE_CACHE_BYTES = 1 << 20
"""A block that one core passes over several times: about its level 2 cache."""

SHARED_CACHE_BYTES = 8 << 20
"""A block that is written once and then read, perhaps by BLAS: a share of the level 3 cache."""

# When to load compiled kernels. That takes about a second, so a small job stays in plain NumPy.

PLAIN_PHASORS = 40_000
"""Phasors in a pattern. NumPy makes them in 1.5 ms, which a loop of calls can still afford."""

# The engine

QUICK_COPY_BYTES = 1 << 20
"""A GPU copies this in about the time of a launch."""

# Tapers, phases and closed forms

# Searches

# Power integrals and tolerance studies
