"""The constants that trade speed against memory or compile time. None of them changes a result.

Tolerances, which do, stay beside their algorithms. Thread counts stay beside the kernels that they
must match, as do sizes that Numba compiles in. What an operation costs is in `_engine/costs.py` and
`_backend/payoff.py`. `_backend` lies below this module, so it keeps its own few sizes.
"""

# Blocks on a CPU

CORE_CACHE_BYTES = 1 << 20
"""A block that one core passes over several times: about its level 2 cache."""

SHARED_CACHE_BYTES = 8 << 20
"""A block that is written once and then read, perhaps by BLAS: a share of the level 3 cache."""

SEPARABLE_PIECE_BYTES = 2 << 20
"""A piece of a separable product. It measured up to 12% slower at 1 MiB, and 18% at 8 MiB."""

# When to load compiled kernels. That takes about a second, so a small job stays in plain NumPy.

PLAIN_PHASORS = 40_000
"""Phasors in a pattern. NumPy makes them in 1.5 ms, which a loop of calls can still afford."""

PLAIN_POWER_VALUES = 100_000
"""Values of a field that are turned into power. NumPy does this many in a millisecond."""

# The engine

TYPICAL_ROWS = (1, 8, 64, 512, 4096)
"""A plan prepares the best method for each of these batches, and chooses only among those."""

FEW_LAUNCHES = 30
"""A method's share of the 32 launches that a plan promises. The other two are the engine's."""

CLEAR_GAIN_RATIO = 1.5
"""How much faster a method with more launches must be: they are known, and its time estimated."""

NEAR_BEST_NS = 100e3
"""A method this near to the best is as good: the host takes longer over a call with no plan."""

USUAL_ROWS = 512
"""Of such methods a GPU takes the best for this batch, as a change takes a second to compile."""

QUICK_COPY_BYTES = 1 << 20
"""A GPU copies this in about the time of a launch."""

# Tapers, phases and closed forms

FEWEST_BASIS_COLUMNS = 1024
"""Elements in a part of a long taper, so that a tiny workspace does not mean a call for each."""

FEWEST_QUANTIZED_WEIGHTS = 4096
"""Weights in a part of a long row that is quantized, for the same reason."""

# Searches

# Power integrals and tolerance studies
