"""When a run of small jobs on a CPU should leave plain NumPy for a compiled kernel."""

import sys
from functools import cache

from .._backend import BackendError
from .._core import tuning


class Payback:
    """The time that a process has spent doing one kernel's work without that kernel.

    The kernel is loaded once that is about as long as loading takes. So a short script loads
    nothing, and a long loop loses at most that time again.
    """

    def __init__(self) -> None:
        self._spent_ns = 0.0

    def is_due(self, plain_ns: float) -> bool:
        """Whether to use the kernel for a job that would take `plain_ns` without it."""
        self._spent_ns += plain_ns
        has_started = f"{__package__}.jit" in sys.modules
        loading_ns = tuning.KERNEL_LOADING_NS if has_started else tuning.NUMBA_LOADING_NS
        return self._spent_ns > loading_ns and has_numba()


@cache
def has_numba() -> bool:
    try:
        from . import jit  # noqa: F401
    except (ImportError, BackendError):
        return False
    return True
