"""A small thread pool for kernels that release the GIL.

Numba's own pools are unsafe either under concurrent callers or after a fork. This one is safe
under both: the caller always works too, so nobody waits for a free worker, and a forked child
starts a pool of its own.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

_MOST_WORKERS = 256  # a ceiling only: workers start as they are needed
_pool = ThreadPoolExecutor(_MOST_WORKERS, "gpuarray")
_local = threading.local()


def default_count() -> int:
    """The CPUs that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cpus, int(asked)) if asked.isdigit() and int(asked) > 0 else cpus


def is_shared() -> bool:
    """Whether this thread is already one of several on a job."""
    return getattr(_local, "shared", False)


def spread(work: Callable[[int, int], object], count: int, step: int, threads: int) -> None:
    """Call ``work(start, stop)`` over ``range(count)``, `step` at a time, on `threads` threads."""
    starts = iter(range(0, count, step))
    helpers = min(threads, -(-count // step)) - 1
    if helpers < 1:
        for start in starts:
            work(start, min(start + step, count))
        return

    def drain() -> None:
        _local.shared = True
        try:
            for start in starts:
                work(start, min(start + step, count))
        finally:
            _local.shared = False
            for _ in starts:  # after an error or Ctrl-C, leave nothing for the others
                pass

    futures: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # no new threads at interpreter exit: work alone
            futures.extend(_pool.submit(drain) for _ in range(helpers))
        drain()
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error


def _after_fork() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_WORKERS, "gpuarray")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
