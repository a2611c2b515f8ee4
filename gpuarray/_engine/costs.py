"""What the basic operations cost, in nanoseconds, for the planner's estimates.

The CPU's were fitted to the times of every method on random problems, on a Zen 5 core with AVX-512
and with the kernels built for AVX2. A GPU's are worked out from instruction counts and the rates
that its driver reports, with factors that were fitted on an H100. ``python -m benchmarks.planner``
checks them on another machine.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._backend import Backend, Card, card_of
from .._backend.payoff import LAUNCH_NS
from .._kernels.interpolate import tap_seconds
from .._kernels.phasors import phasor_seconds

OF_PEAK = 0.8
"""The part of a card's peak rates that copies, large products and the fused sums reach."""


@dataclass(frozen=True)
class Costs:
    call: float  # one array operation on a CPU, whatever its size
    host_call: float  # the same on either backend: setting a method up takes these
    wake: float  # sharing one step among threads
    item: float  # reading or writing one complex number in a pass over memory
    phasor: float  # one exp(j2π r·û)
    wide_phasor: float  # the same, with the phase in more than single precision
    term: float  # applying a phasor to one more row in the CPU's direct sum
    product: float  # one complex multiply-add in BLAS
    own_product: float  # the same in our own kernels, which multiply real numbers
    butterfly: float  # an FFT of n points takes n log₂ n of these
    tap: float  # one complex grid value in an interpolation
    stencil: float  # the taps of one direction; on a GPU, along one axis
    lanes: int  # rows that are interpolated at once
    threads: int = 1
    launch: float = 0  # on a GPU, in place of `call`: each method counts its own


# For double and for single precision, with AVX-512 and with narrower vectors.
_WIDE = (
    Costs(call=900, host_call=900, wake=150e3, item=0.42, phasor=0.5, wide_phasor=0.54, term=0.09,
          product=0.093, own_product=0.09, butterfly=0.85, tap=0.088, stencil=7.5, lanes=4),
    Costs(call=900, host_call=900, wake=150e3, item=0.25, phasor=0.28, wide_phasor=0.28, term=0.054,
          product=0.038, own_product=0.052, butterfly=0.55, tap=0.053, stencil=5, lanes=8),
)  # fmt: skip
_NARROW = (
    Costs(call=900, host_call=900, wake=150e3, item=0.6, phasor=0.98, wide_phasor=1.1, term=0.17,
          product=0.13, own_product=0.15, butterfly=1.0, tap=0.106, stencil=8.5, lanes=4),
    Costs(call=900, host_call=900, wake=150e3, item=0.34, phasor=0.5, wide_phasor=0.5, term=0.088,
          product=0.07, own_product=0.09, butterfly=0.55, tap=0.062, stencil=6, lanes=8),
)  # fmt: skip


def costs_for(be: Backend, single: bool, threads: int) -> Costs:
    return _on_card(card_of(be), single) if be.on_gpu else _on_host(single, threads)


@cache
def _on_host(single: bool, threads: int) -> Costs:
    return replace((_WIDE if _has_avx512() else _NARROW)[single], threads=threads)


def _has_avx512() -> bool:
    """Asked of NumPy, as a small job must not import Numba."""
    units = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = (*units.get("baseline", ()), *units.get("found", ()))
    return not {"AVX512_SKX", "X86_V4"}.isdisjoint(present)


@cache
def _on_card(card: Card, single: bool) -> Costs:
    item = 1e9 * (8 if single else 16) / (OF_PEAK * card.bandwidth)
    operation, phasor = 1e9 / card.rate(single), 1e9 * phasor_seconds(card, single)
    product = 4e9 / (OF_PEAK * (card.single_rate if single else card.double_product_rate))
    return Costs(
        call=0,
        host_call=6e3,
        wake=0,
        item=item,
        phasor=phasor,
        wide_phasor=phasor,
        term=0,
        product=product,
        own_product=product,
        butterfly=max(4 * operation, 2 * item / 8),  # a pass over memory does about 8 stages
        tap=1e9 * tap_seconds(card, single),
        stencil=(40 if single else 100) * operation + 20e9 / card.double_rate,
        lanes=1,
        launch=LAUNCH_NS,
    )


def shared(costs: Costs, work: float) -> float:
    """The time for `work` on all the threads: little work gains nothing from waking them."""
    return min(work, work / costs.threads + costs.wake)
