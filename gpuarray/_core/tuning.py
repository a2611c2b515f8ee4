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
PLAIN_JOB_NS = 2.5e6
"""A pattern that plain NumPy makes in this time is not worth loading Numba for."""
TINY_TERMS = 20_000
"""Terms of an array factor that NumPy sums in less time than the job would take to plan."""
FIELD_PIECE_BYTES = 16 << 20
"""A piece of the field on a CPU, which is then still in the cache when its power is stored."""
KEPT_TABLE_BYTES = 64 << 20
"""The phasors that a plan keeps on a GPU, where making them costs little more than reading."""
ELEMENT_VALUE_BYTES = 1024
"""The temporaries of one value of the most involved element, an interpolated table."""
ELEMENT_VALUES_IN_CACHE = 1 << 14
"""Values of an element at a time on a CPU, so that those temporaries stay in the cache."""
WORTH_A_WAIT_S = 2e-3
"""A matrix product this long hides the gap that a wait for Ctrl-C leaves in a GPU's queue."""
PROGRESS_STEPS = 50
"""The fewest blocks in a job that shows a bar."""

# Tapers, phases and closed forms

FEWEST_BASIS_COLUMNS = 1024
"""Elements in a part of a long taper, so that a tiny workspace does not mean a call for each."""

FEWEST_QUANTIZED_WEIGHTS = 4096
"""Weights in a part of a long row that is quantized, for the same reason."""

# Searches

PLAIN_SEARCH_TERMS = 4e6
"""Terms of a plane's search. NumPy sums these in a part of the time that Numba takes to load."""
PLAIN_LINE_SAMPLES = 500_000
"""Samples in a search of lines, for the same reason."""
TERMS_IN_CACHE = 1 << 15
"""Terms that NumPy sums at a time, with their derivatives, so that they stay in the cache."""
LINE_SAMPLES_AT_ONCE = 2_000_000
"""In a block of lines on a CPU, so that Ctrl-C is answered promptly."""
FEWEST_LINE_CELLS = 4096
"""Cells of a line that are screened at a time, however small the workspace."""
MOST_LINE_THREADS = 8
"""Beyond these, the interpreter's lock leaves a search of lines nothing to gain."""
PLANES_AT_ONCE = 512
"""Rows in one search on a CPU: enough to hide the interpreter's share of each step."""
SIZE_CLASS = 1.25
"""Planes share their sampling grids if they differ in size by less than this factor."""
SEEDS_AT_ONCE = 1 << 13
"""Samples that wait for their quadratic fit, so that each fit is one large array operation."""
SERIAL_BLAS_TERMS = 65_000
"""Multiplications in a product that BLAS leaves to one thread, so that it does not fight ours."""

# Power integrals and tolerance studies

FEW_PAIRS = 2000
"""Pairs of elements that are summed in less time than it takes to look for a lattice."""
PLAIN_PAIRS = 500_000
"""Pairs that NumPy sums in a part of the time that Numba takes to load."""
PAIRS_IN_CACHE = 1 << 17
"""Mutual powers that the host makes at a time, so that their temporaries stay in the cache."""
PAIRS_TO_A_RULE = 2048
"""Pairs of a conformal array that share one quadrature rule, which suits the furthest apart."""
FUSED_BEAMS = 24
"""For more beams than this, it pays to make each mutual power once and multiply matrices."""
FEW_SITES = 1 << 13
"""Mutual powers of a lattice that the host makes and transforms sooner than it can ask a GPU."""
FEW_GPU_TERMS = 1e8
"""A GPU sums these directly in the time that a faster method takes to launch."""
BAND_TERMS = 1e10
"""Multiply-adds in a band of a matrix, which take even a large card longer than its launches."""
NODES_AT_ONCE = 1 << 17
"""Quadrature nodes that the host makes at a time, which is 4 MiB."""
GPU_NODES_AT_ONCE = 1 << 20
"""Those that are sent to a GPU at a time, which is 32 MiB."""
TRIALS_AT_ONCE = 4096
"""Designs that a tolerance study measures at a time, so that its progress bar moves."""
