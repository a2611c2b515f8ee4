"""Where work runs and where results live. The only importer of CuPy."""

from .arrays import (
    Array,
    Resident,
    adopt,
    beside,
    device_of,
    is_lazy,
    moved,
    namespace,
    take_along_last,
    to_device,
    to_numpy,
    writable,
)
from .card import Card, card, card_of
from .caution import warn, warning_once
from .choice import BackendInfo, backend_info, select
from .core import Backend
from .cuda import BackendError
from .flags import all_true, any_true, count_true
from .fourier import transform_lines
from .launch import LONGEST_LAUNCH_S, REALS, CudaKernel, block_ranges
from .memory import in_words
from .progress import Progress
from .stream import Destination, is_out_of_memory, outlet, retry_smaller
