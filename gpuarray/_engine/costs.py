"""What the basic operations cost, in nanoseconds, for the planner's estimates.

The CPU's come from timing each operation alone on one AVX2 core. A GPU's are worked out from
instruction counts and the rates that its driver reports, with factors that were fitted on an H100.
``python -m benchmarks.planner --backend cupy`` checks them on another card.
"""

from dataclasses import dataclass, replace
from functools import cache

from .._backend import Backend, Card, card_of
from .._backend.payoff import LAUNCH_NS
from .._kernels.interpolate import tap_seconds
from .._kernels.phasors import phasor_seconds

CALL_NS = 6e3
"""One call of NumPy or of a compiled CPU kernel. Setting a method up takes these on any backend."""

OF_PEAK = 0.8
"""The part of a card's peak rates that copies, large products and the fused sums reach."""


@dataclass(frozen=True)
class Costs:
    call: float  # one array operation on a CPU, whatever its size
    item: float  # reading or writing one complex number in a pass over memory
    phasor: float  # one exp(j2π r·û)
    wide_phasor: float  # the same, with the phase in more than single precision
    term: float  # applying a phasor to one more row in the CPU's direct sum
    product: float  # one complex multiply-add in BLAS
    butterfly: float  # an FFT of n points takes n log₂ n of these
    tap: float  # one complex grid value in an interpolation
    stencil: float  # the taps of one direction along one axis
    lanes: int  # rows that are interpolated at once
    threads: int = 1
    launch: float = 0  # on a GPU, in place of `call`: each method counts its own


_CPU = (
    Costs(call=CALL_NS, item=2.5, phasor=3.6, wide_phasor=3.6, term=0.8, product=0.6,
          butterfly=1.1, tap=0.31, stencil=30, lanes=4),
    Costs(call=CALL_NS, item=1.25, phasor=1.5, wide_phasor=2.0, term=0.42, product=0.3,
          butterfly=0.7, tap=0.2, stencil=16, lanes=8),
)  # fmt: skip


def costs_for(be: Backend, single: bool, threads: int) -> Costs:
    return _on_card(card_of(be), single) if be.on_gpu else _on_host(single, threads)


@cache
def _on_host(single: bool, threads: int) -> Costs:
    return replace(_CPU[single], threads=threads)


@cache
def _on_card(card: Card, single: bool) -> Costs:
    item = 1e9 * (8 if single else 16) / (OF_PEAK * card.bandwidth)
    operation, phasor = 1e9 / card.rate(single), 1e9 * phasor_seconds(card, single)
    return Costs(
        call=0,
        item=item,
        phasor=phasor,
        wide_phasor=phasor,
        term=0,
        product=4e9 / (OF_PEAK * (card.single_rate if single else card.double_product_rate)),
        butterfly=max(4 * operation, 2 * item / 8),  # a pass over memory does about 8 stages
        tap=1e9 * tap_seconds(card, single),
        stencil=(40 if single else 100) * operation + 20e9 / card.double_rate,
        lanes=1,
        launch=LAUNCH_NS,
    )


def shared(costs: Costs, work: float) -> float:
    """The time for `work` on all the threads: little work gains nothing from waking them."""
    return min(work, work / costs.threads + 25 * costs.call)
