"""A progress bar on standard error."""

import sys
import time
from typing import Self

_WIDTH = 30


class Progress:
    """``with Progress(total, "label", shown) as bar: bar.advance(n)``. Silent unless `shown`."""

    def __init__(self, total: int, label: str, shown: bool) -> None:
        self._total, self._label, self._shown = total, label, shown
        self._done, self._percent, self._start = 0, -1, time.monotonic()

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            print(file=sys.stderr, flush=True)

    def advance(self, amount: int) -> None:
        self._done += amount
        percent = min(100, 100 * self._done // self._total) if self._total else 100
        if self._shown and percent != self._percent:
            self._percent = percent
            bar = ("#" * (percent * _WIDTH // 100)).ljust(_WIDTH, "-")
            seconds = time.monotonic() - self._start
            line = f"\r{self._label} [{bar}] {percent:3d}% {seconds:.0f} s"
            print(line, end="", file=sys.stderr, flush=True)
