"""A user's file: its bytes within a limit, its lines in any usual encoding, and its errors."""

import codecs
import io
import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import warn
from .._core import bad_type, bad_value, option

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]

TABLE_BYTES = 64 << 20
ELEMENT_BYTES = 256 << 20
PATTERN_BYTES = 4 << 30

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD = 4096


class Line(NamedTuple):
    """A line of a file, numbered from 1 as an editor shows it."""

    number: int
    text: str


@dataclass(frozen=True)
class Source:
    """A file that is being read, and the most bytes that it may hold or unpack to."""

    path: AnyPath
    max_bytes: int

    def __post_init__(self) -> None:
        path_text(self.path)

    @property
    def name(self) -> str:
        """The path as text."""
        return os.fsdecode(self.path)

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    def error(self, cause: str, line: int | None = None) -> ValueError:
        """The error to raise for a fault in this file."""
        return ValueError(self._placed(cause, line))

    def warn(self, cause: str, line: int | None = None) -> None:
        """Say what in this file was left out."""
        warn(self._placed(cause, line))

    def _placed(self, cause: str, line: int | None) -> str:
        return f"{self.name}: {cause}" if line is None else f"{self.name}, line {line}: {cause}"

    def check_size(self, size: int, verb: str = "holds") -> None:
        if size > self.max_bytes:
            raise self.error(
                f"too large: it {verb} {size:,} bytes or more, and the size limit is "
                f"{self.max_bytes:,}; if it is the right file, raise {option('max_bytes')}"
            )

    def read(self) -> bytes:
        with open(self.path, "rb") as file:
            self.check_size(os.fstat(file.fileno()).st_size)
            pieces, size = [], 0
            while piece := file.read(1 << 20):  # a pipe does not know its size
                pieces.append(piece)
                size += len(piece)
                self.check_size(size)
        if not size:
            raise self.error("the file is empty")
        return b"".join(pieces)

    def decode(self, data: bytes, encoding: str | None = None) -> str:
        """Text with plain line ends; Windows-1252 unless it is marked, or is valid UTF-8."""
        encoding = encoding or _marked_encoding(data[:_HEAD])
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise bad_value(f"encoding must be one such as 'cp1251', not {encoding!r}") from None
        except UnicodeError:
            if encoding:
                raise self.error(f"not valid {encoding} text; is it cut short?") from None
            text = data.decode("cp1252", errors="replace")
        head = text[:_HEAD]
        if len(re.findall("[\0-\x08\x0e-\x19]", head)) > 2 + len(head) // 50:
            raise self.error("this is a binary file of a kind that is not read; export it as text")
        return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")

    def lines(self, text: str) -> list[Line]:
        """The lines that are not blank."""
        lines = [Line(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
        if not lines:
            raise self.error("the file is empty")
        if lines[-1].number > text.count("\n") and _ends_mid_number(lines[-7:]):
            raise self.error(
                "the file seems cut short: its last number has fewer digits than those above it, "
                "and no line end; if it is whole, end the line",
                lines[-1].number,
            )
        return lines

    @contextmanager
    def archive(self, file: IO[bytes], kind: str) -> Iterator[zipfile.ZipFile]:
        """A zip archive whose members together unpack to no more than the limit."""
        try:
            with zipfile.ZipFile(file) as archive:
                # zipfile stops at a member's stated size, so a false one gains nothing.
                self.check_size(sum(each.file_size for each in archive.infolist()), "unpacks to")
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as fault:
            raise self.error(f"not {kind}, or damaged or cut short ({fault})") from None
        except LookupError as fault:
            raise self.error(f"not {kind}: a part is missing ({fault.args[0]})") from None

    def array(self, file: IO[bytes], size: int) -> NDArray[Any]:
        """A .npy array, whose header is held against its `size` before anything is allocated."""
        npy = np.lib.format
        damaged = self.error("the array's header is damaged or cut short")
        try:
            first = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
        except Exception:  # NumPy parses it as Python, and passes on whatever that raises
            raise damaged from None
        if dtype.hasobject:
            raise self.error("it holds Python objects, which are never unpickled; save numbers")
        spare = size - file.tell() - math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or spare < 0:
            raise self.error(f"damaged or cut short: too few bytes for an array of shape {shape}")
        if spare >= dtype.itemsize > 0:  # a line end that an editor added holds no value
            raise self.error(
                f"{spare:,} bytes follow the array of shape {shape}: its header is damaged, or "
                "several arrays were saved in one file"
            )
        file.seek(0)
        try:
            return np.asarray(npy.read_array(file, allow_pickle=False))
        except (ValueError, TypeError, OverflowError):
            raise damaged from None

    def numbers_in_npy(self, data: bytes, kinds: str) -> NDArray[Any]:
        """The finite numbers of a whole .npy file, of one of NumPy's `kinds`."""
        values = self.array(io.BytesIO(data), len(data))
        if values.dtype.kind not in kinds or not values.size or not values.ndim:
            wanted = "numbers" if "c" in kinds else "real numbers"
            raise self.error(f"expected {wanted}, found {values.dtype} of shape {values.shape}")
        if (bad := np.argwhere(~np.isfinite(values))).size:
            raise self.error(f"the value at index {tuple(bad[0].tolist())} is not finite")
        return values


def path_text(path: AnyPath) -> str:
    """A checked path, as text."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise bad_type(f"path must be a str or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


def is_npy(data: bytes) -> bool:
    return data.startswith(np.lib.format.MAGIC_PREFIX)


def listed(values: Iterable[object], most: int = 12) -> str:
    """Values for a message: each once, and not too many."""
    words = [repr(value)[:60] for value in dict.fromkeys(values)]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if words[most:] else "")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _ends_mid_number(lines: Sequence[Line]) -> bool:
    """Whether lines end in numbers of a fixed format, but for a shorter last one."""
    *above, last = (re.search(r"\d(\.\d*(?:[eE][-+]?\d*)?)?$", line.text[-60:]) for line in lines)
    endings = [end[1] or "" if end else "" for end in above]
    # Only a fixed format leaves a trailing zero or an exponent on numbers that need neither.
    fixed = any(re.search(r"\d0$|[eE][-+]0", ending) for ending in endings)
    if len(above) < 4 or len(set(map(len, endings))) > 1 or not fixed or last is None:
        return False
    return len(last[1] or "") < len(endings[0])
