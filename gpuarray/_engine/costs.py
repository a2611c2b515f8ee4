"""What the basic operations cost, in nanoseconds, for the planner's estimates.

Only the ratios matter. The CPU's come from timing each operation alone on one AVX2 core. The GPU's
are worked out from instruction counts and the data sheet of a mid-sized card, and have not been
checked on hardware.
"""

from dataclasses import dataclass, replace

from .._backend import Backend


@dataclass(frozen=True)
class Costs:
    call: float  # one array operation or kernel launch, whatever its size
    item: float  # reading or writing one complex number in a pass over memory
    phasor: float  # one exp(j2π r·û)
    wide_phasor: float  # the same, with the phase in more than single precision
    term: float  # applying a phasor to one more row in the direct sum
    product: float  # one complex multiply-add in BLAS
    butterfly: float  # an FFT of n points takes n log₂ n of these
    tap: float  # one complex grid value in an interpolation
    stencil: float  # the taps of one direction along one axis
    lanes: int  # rows that are interpolated at once
    threads: int = 1


_CPU = (
    Costs(call=6e3, item=2.5, phasor=3.6, wide_phasor=3.6, term=0.8, product=0.6,
          butterfly=1.1, tap=0.31, stencil=30, lanes=4),
    Costs(call=6e3, item=1.25, phasor=1.5, wide_phasor=2.0, term=0.42, product=0.3,
          butterfly=0.7, tap=0.2, stencil=16, lanes=8),
)  # fmt: skip
# The CUDA direct sum shares nothing between rows, so a term costs a whole phasor.
_GPU = (
    Costs(call=1e4, item=0.025, phasor=0.0, wide_phasor=0.0, term=0.02, product=0.003,
          butterfly=0.008, tap=0.006, stencil=0.06, lanes=1),
    Costs(call=1e4, item=0.012, phasor=0.0, wide_phasor=0.0, term=0.002, product=0.0005,
          butterfly=0.003, tap=0.002, stencil=0.01, lanes=1),
)  # fmt: skip


def costs_for(be: Backend, single: bool, threads: int) -> Costs:
    return _GPU[single] if be.on_gpu else replace(_CPU[single], threads=threads)


def shared(costs: Costs, work: float) -> float:
    """The time for `work` on all the threads: little work gains nothing from waking them."""
    return min(work, work / costs.threads + 25 * costs.call)
