"""The constants that trade speed against memory or compile time. None of them changes a result.

Tolerances, which do, stay beside their algorithms. Thread counts stay beside the kernels that they
must match, as do sizes that Numba compiles in. What an operation costs is in `_engine/costs.py` and
`_backend/payoff.py`. `_backend` lies below this module, so it keeps its own few sizes.
"""

# Blocks on a CPU
CORE_CACHE_BYTES = 1 << 20  # one core passes over it several times, in its level 2 cache
SHARED_CACHE_BYTES = 8 << 20  # written once and then read, from a share of the level 3 cache
SEPARABLE_PIECE_BYTES = 2 << 20  # measured up to 12% slower at 1 MiB, and 18% at 8 MiB
FIELD_PIECE_BYTES = 16 << 20  # still in the cache when its power is stored
ELEMENT_VALUES_IN_CACHE = 1 << 14  # so that the temporaries of a table stay there
TABLE_VALUES_IN_CACHE = 1 << 13  # the same within its interpolation, which a search calls directly
TABLE_DIRECTIONS_AT_ONCE = 1 << 13  # in its kernel: their weights and sums stay in level 2
TABLE_SAMPLES_AT_ONCE = 1 << 17  # in the checks of a table and for its nodes, with many temporaries
SPLINE_SAMPLES_IN_CACHE = 1 << 16  # and within those, for its slopes
TERMS_IN_CACHE = 1 << 15  # terms that NumPy sums with their derivatives, within the cache
PAIRS_IN_CACHE = 1 << 17  # the same for the mutual powers of pairs of elements

# The largest jobs left to plain NumPy, since loading compiled kernels takes about a second
NUMBA_LOADING_NS = 0.7e9  # importing Numba, and reading a first kernel from its cache on disk
KERNEL_LOADING_NS = 20e6  # reading another
PLAIN_PHASORS = 40_000  # made in about a millisecond
PLAIN_POWER_VALUES = 100_000  # turned from field into power in 1 ms
PLAIN_JOB_NS = 1.2e6  # a whole pattern, with its products
PLAIN_PLAN_NS = 0.5e6  # a call of a plan, whose table is already made
PLAIN_STEERING_PHASES = 1 << 18  # about 10 ms, as weights are made less often than patterns
PLAIN_PAIRS = 500_000  # about 20 ms, for a power integral
PLAIN_TABLE_NS = 20e6  # the slopes of a table, or its field in one call
PLAIN_SEARCH_TERMS = 4e6  # about 0.2 s, for the coarse scan of a plane or a volume
PLAIN_KERNEL_S = 0.4  # one launch of a portable kernel, by estimate
PLAIN_KERNELS_S = 2.0  # and all those of a process together
LONGEST_PLAIN_KERNEL_S = 100  # one launch, where Numba does not work
PLANE_ROW_NS = 400_000  # what the search of one plane counts as, in that estimate
PLAIN_SMALL_TERMS = 20_000  # summed in less time than it takes to plan
SMALL_TERMS = 200_000  # the same once the direct sum's kernel is loaded

# The engine and its planner
TYPICAL_ROWS = (1, 8, 64, 512, 4096)  # a plan prepares the best method for each, and no others
LIKELY_RATIO = 1.5  # a structure is looked for if it could save this many times what that takes
UNLIKELY_RATIO = 10  # the same, if a glance at the array does not show it
LEAST_PLANNED_CALLS = 170  # of NumPy: a job as short as this has no time to gain by looking further
MOST_REMEMBERED_CALLS = 6000  # a longer one is planned afresh each time, at a tenth of its cost
REMEMBERED_JOBS = 64
REMEMBERED_USES = 16  # and then it is made again, as another method may have become faster
SLOWER_RATIO = 1.2  # a remembered choice is made again if its estimate has grown by this
FEW_LAUNCHES = 30  # a method's share of the 32 that a plan promises; two are the engine's
CLEAR_GAIN_RATIO = 1.5  # a method with more must gain this, as its time is only an estimate
NEAR_BEST_NS = 100e3  # a method this near the best is as good: the host's own time is longer
USUAL_ROWS = 512  # of those, a GPU takes the best for this batch, as a change means compiling
QUICK_COPY_BYTES = 1 << 20  # a GPU copies this in about the time of a launch
KEPT_TABLE_BYTES = 64 << 20  # by a plan on a GPU, where making phasors costs little more
ELEMENT_VALUE_BYTES = 1024  # the temporaries of the most involved element, a table in NumPy
TABLE_VALUE_BYTES = 128  # a table's value and its turned direction; it limits its own temporaries
WORTH_A_WAIT_S = 2e-3  # a product this long hides the gap that a wait leaves in a GPU's queue
PROGRESS_STEPS = 50  # the fewest blocks in a job that shows a bar

# The smallest parts of one long row, so that a tiny workspace does not mean a call for each value
FEWEST_BASIS_COLUMNS = 1024  # elements of a taper
FEWEST_QUANTIZED_WEIGHTS = 4096

# Searches and tolerance studies
LINE_SAMPLES_AT_ONCE = 1 << 19  # on a CPU, so that they stay in the cache and Ctrl-C is answered
CPU_SEGMENT_CELLS = 1 << 13  # of a line's pattern, for one item of a kernel: at most 20 ms
GPU_SEGMENT_CELLS = 8  # the same for one thread, so that a small batch fills a card
MOST_GPU_SEGMENTS = 2048  # of one row, since a single thread then merges what they found
FLANK_CELLS_AT_ONCE = 1 << 17  # of the walk down a line's beam, so that Ctrl-C waits 0.1 s at most
MOST_LINE_THREADS = 8  # beyond these, the interpreter's lock leaves nothing to gain
MOST_PLANE_THREADS = 4  # on runs of planes: more wait for the interpreter, and 16 are slower than 1
PLANES_AT_ONCE = 512  # on a CPU: enough to hide the interpreter's share of each step
SIZE_CLASS = 1.4  # planes share their sampling grids if their sizes differ by less than this ratio
GRIDDED_ELEMENTS = 400  # from here on, an FFT scans a scattered plane faster than a product does
DRAWS_A_THREAD = 2048  # in each trial; with fewer, threads mostly wait for the interpreter
TRIALS_AT_ONCE = 4096  # so that the progress bar moves

# Power integrals
FEW_PAIRS = 2000  # summed in less time than it takes to look for a lattice
PAIRS_TO_A_RULE = 2048  # of a conformal array; the rule suits the pair that is furthest apart
FUSED_BEAMS = 24  # for more, it pays to make each mutual power once and multiply matrices
FEW_SITES = 1 << 13  # of a lattice: the host transforms them sooner than it can ask a GPU
FEW_GPU_TERMS = 1e8  # summed directly in the time that a faster method takes to launch
BAND_TERMS = 1e10  # in a band of a matrix; even a large card takes longer than its launches
NODES_AT_ONCE = 1 << 17  # quadrature nodes that the host makes at a time: 4 MiB
GPU_NODES_AT_ONCE = 1 << 20  # and that are sent to a GPU at a time: 32 MiB

# Synthesis: what is left to a dense eigensolver or SVD, if it fits
FEW_MODES = 800  # found in about 0.1 s, which is sooner than SciPy's solvers load
DESIGNS_PER_MODE = 0.1  # from here on, the designs that share the modes repay finding them
FEW_SVD_TERMS = 1e8  # directions × elements × the lesser of the two: about 0.1 s
