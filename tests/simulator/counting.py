"""Count what a job asks of a GPU."""

import collections
import contextlib
import itertools
import re

from . import machine


class Count:
    """Totals of what happened inside `count`.

    Attributes
    ----------
    launches
        Kernels, and calls of cuBLAS, cuFFT and precompiled CUB. A batched call is one.
    kernels
        The distinct kernels among them that NVRTC must compile on a cold cache.
    waits
        The times that the host waited for the device. A blocking copy is one.
    transfers
        Copies between the host and a device, or between devices.
    sites, names
        Launches by the function of gpuarray that made them, and by the kernel's name.
    compiled
        Those kernels, as a dict from a module's handle to its kernel's name.
    log
        The `Log` that all of these are read from.
    """

    def __init__(self, log):
        self.log = log

    @property
    def launches(self):
        return len(self.log.launches)

    @property
    def compiled(self):
        return {each.module: each.name for each in self.log.launches if each.module}

    @property
    def kernels(self):
        return len(self.compiled)

    @property
    def waits(self):
        # CuPy follows a blocking copy with a wait for its stream, which by then is empty.
        pairs = itertools.pairwise([*self.log.synchronisations, None])
        return sum(pair != ("copy", "stream") and pair[0] != "free" for pair in pairs)

    @property
    def transfers(self):
        return len(self.log.transfers)

    @property
    def sites(self):
        return collections.Counter(each.site for each in self.log.launches)

    @property
    def names(self):
        return collections.Counter(_plain(each.name) for each in self.log.launches)

    def __repr__(self):
        return (
            f"<{self.launches} launches, {self.kernels} kernels, {self.waits} waits, "
            f"{self.transfers} transfers; {dict(self.sites.most_common(8))}>"
        )


@contextlib.contextmanager
def count(dry=False):
    """Yield a `Count` of what the devices do inside the block.

    With `dry`, launches are counted and not run, so a job of any size is quick and its results
    are garbage. That suits a job whose steps do not depend on values computed on the device.
    """
    before, machine.dry = machine.dry, machine.dry or dry
    try:
        with machine.record() as log:
            yield Count(log)
    finally:
        machine.dry = before


def _plain(name):
    """A kernel's name, without the types that CuPy or C++ add to it."""
    if mangled := re.match(r"_Z(\d+)", name):
        return name[mangled.end() :][: int(mangled[1])]
    return name.split("__")[0]
