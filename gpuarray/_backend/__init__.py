"""Where work runs and where results live. The only importer of CuPy."""

from .arrays import Array, adopt, beside, device_of, is_lazy, namespace, to_device, to_numpy
from .card import Card, card
from .choice import BackendInfo, backend_info, select
from .core import Backend
from .cuda import BackendError
from .launch import REALS, CudaKernel
from .memory import HOST_BLOCK_BYTES
from .progress import Progress
from .stream import outlet, retry_smaller

__all__ = [
    "HOST_BLOCK_BYTES",
    "REALS",
    "Array",
    "Backend",
    "BackendError",
    "BackendInfo",
    "Card",
    "CudaKernel",
    "Progress",
    "adopt",
    "backend_info",
    "beside",
    "card",
    "device_of",
    "is_lazy",
    "namespace",
    "outlet",
    "retry_smaller",
    "select",
    "to_device",
    "to_numpy",
]
