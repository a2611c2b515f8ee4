"""The options that the functions of an array share."""

from typing import Any, NamedTuple

from .._backend import Backend, select


class Options(NamedTuple):
    """As the caller gave them; see `array_factor`. `dtype` is checked by the time a job runs."""

    backend: str | None = None
    memory_limit: float | None = None
    threads: int | None = None
    dtype: Any = None
    method: str = "auto"
    check_finite: bool = True
    progress: bool = False
    paired: bool = False

    def select(self, *arguments: Any, **size: Any) -> Backend:
        """The backend for a job of this `size` on these arguments."""
        backend, memory_limit, threads = self[:3]
        return select(backend, *arguments, memory_limit=memory_limit, threads=threads, **size)
