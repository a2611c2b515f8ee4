"""A small thread pool for kernels that release the GIL.

Numba's own pools are unsafe either under concurrent callers or after a fork. This one is safe
under both: the caller always works too, so nobody waits for a free worker, and a forked child
starts a pool of its own.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

_MOST_WORKERS = 256  # a ceiling only: workers start as they are needed
_pool = ThreadPoolExecutor(_MOST_WORKERS, "gpuarray")


class _ThreadState(threading.local):
    jobs: tuple[threading.Event, ...] = ()
    """For each shared job that the thread is in, whether that is over."""


_local = _ThreadState()


def default_count() -> int:
    """The CPUs that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cpus, int(asked)) if asked.isdigit() and int(asked) > 0 else cpus


def is_shared() -> bool:
    """Whether this thread is already one of several on a job."""
    return bool(_local.jobs)


class _Cancelled(BaseException):
    """Ends a thread's work on a job that has failed in another thread."""


def stop_if_cancelled() -> None:
    """Give up if an error or Ctrl-C has ended a job that this thread shares.

    Only the main thread gets Ctrl-C, so long tasks must call this. Every `spread` does.
    """
    for is_over in _local.jobs:
        if is_over.is_set():
            raise _Cancelled


def spread(work: Callable[[int, int], object], count: int, step: int, threads: int) -> None:
    """Call ``work(start, stop)`` over ``range(count)``, `step` at a time, on `threads` threads."""
    starts, held = iter(range(0, count, step)), [work]
    del work
    helpers = min(threads, -(-count // step)) - 1

    def drain() -> None:
        for start in starts:
            stop_if_cancelled()
            held[0](start, min(start + step, count))

    if helpers < 1:
        drain()
        return
    is_over = threading.Event()
    jobs = (*_local.jobs, is_over)

    def share() -> None:
        before, _local.jobs = _local.jobs, jobs
        try:
            with suppress(_Cancelled):
                drain()
        except BaseException:
            is_over.set()
            raise
        finally:
            _local.jobs = before

    futures: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # no new threads at interpreter exit: work alone
            futures.extend(_pool.submit(share) for _ in range(helpers))
        share()
        wait([future for future in futures if not future.cancel()])
    finally:
        is_over.set()  # Ctrl-C may have come during the wait
        errors = [future.exception() for future in futures if not future.cancel()]
        held.clear()  # the pool may hold `share` a little longer, but not the caller's arrays
    for error in filter(None, errors):
        raise error
    stop_if_cancelled()  # an enclosing job may have cut this one short


def _after_fork() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_WORKERS, "gpuarray")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
