"""Writing outputs whole or not at all. A file is replaced, and a stream is written through."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from ._source import AnyPath, path_text

Writer = Callable[[IO[bytes]], object]

_OPEN_FILE = re.compile(r"(?:/dev|(/proc/\d+)(?:/task/\d+)?)/fd/(\d{1,9})")
_MOST_LINKS = 40  # in one path, as on Linux
_SPOOL_BYTES = 32 << 20  # a larger draft for a stream waits on the disk
_STDOUT, _STDERR = 1, 2


class Output:
    """A path that can be written. Making one checks that, and changes nothing.

    Attributes
    ----------
    status : os.stat_result or None
        Of what is there now.
    descriptor : int or None
        The one of this process's that leads there, as 1 does for /dev/stdout.
    is_stream : bool
        Whether it is a pipe, a device or an open file, none of which is ever replaced.
    """

    def __init__(self, path: AnyPath) -> None:
        self.path = path_text(path)
        self.target = os.path.realpath(self.path)  # a link stays a link
        self.status: os.stat_result | None = None
        with suppress(FileNotFoundError):
            self.status = os.stat(self.path)
        is_open, self.descriptor = _open_file(self.path, self.status)
        self.is_stream = is_open or bool(self.status and not stat.S_ISREG(self.status.st_mode))
        with self._named():
            self._check()

    def write(self, writer: Writer) -> None:
        with writing([(self, writer)]):
            pass

    def _check(self) -> None:
        if not self.path:
            raise _error(errno.ENOENT)
        if os.path.isdir(self.target) or os.path.basename(self.path) in ("", "."):
            raise _error(errno.EISDIR)
        if self.descriptor is not None:
            os.write(self.descriptor, b"")  # fails if it is closed, or open only for reading
        elif self.is_stream:  # not opened, since a pipe's reader would see that as the end
            if not os.access(self.path, os.W_OK):
                raise _error(errno.EACCES if self.status else errno.ENOENT)
        else:
            if self.status:
                open(self.path, "ab").close()  # a read-only file must refuse, as its folder may not
            with ExitStack() as cleanup:
                self._new_draft(cleanup)

    def _new_draft(self, cleanup: ExitStack) -> IO[bytes]:
        if self.is_stream:
            # Never the stream itself: a zip archive seeks, which one that appends would ignore.
            draft: IO[bytes] = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        else:
            name = os.path.join(os.path.dirname(self.target), f".{uuid.uuid4().hex}.part")
            draft = open(name, "xb")  # noqa: SIM115
            cleanup.callback(_quietly, os.unlink, name)
        cleanup.callback(_quietly, draft.close)
        return draft

    def _draft(self, writer: Writer, cleanup: ExitStack) -> IO[bytes]:
        with self._named():
            draft = self._new_draft(cleanup)
            if self.is_stream:
                writer(draft)
                return draft
            if self.status:
                shutil.copymode(self.target, draft.name)
            writer(draft)
            draft.flush()
            os.fsync(draft.fileno())
            draft.close()
            return draft

    def _send(self, draft: IO[bytes]) -> None:
        for printed in (sys.stdout, sys.stderr):  # what they hold comes first
            with suppress(AttributeError, OSError, ValueError):  # they may be None, full or closed
                printed.flush()
        draft.seek(0)
        # A descriptor keeps its place in a file, and the path, opened again, would have another.
        is_ours = self.descriptor is not None
        where = self.path if self.descriptor is None else self.descriptor
        with self._named(), open(where, "wb" if is_ours else "ab", closefd=not is_ours) as stream:
            shutil.copyfileobj(draft, stream)

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Give the system's errors the user's path, in place of a draft's or of none."""
        try:
            yield
        except OSError as fault:
            if fault.errno is None or (fault.errno, self.descriptor) == (errno.EPIPE, _STDOUT):
                raise
            raise OSError(fault.errno, fault.strerror, self.path) from None


@contextmanager
def writing(outputs: Iterable[tuple[Output, Writer]]) -> Iterator[None]:
    """Draft every output, send those for streams, run the block, and then replace the files.

    So a failure leaves every file as it was. It is no failure if the reader of standard output
    has left early, as ``head`` does: the files are replaced, and `BrokenPipeError` is passed on.
    """
    with ExitStack() as cleanup:
        drafts = [(output, output._draft(writer, cleanup)) for output, writer in outputs]

        def replace_files() -> None:
            for output, draft in drafts:
                if not output.is_stream:
                    with output._named():
                        os.replace(draft.name, output.target)

        try:
            for output, draft in drafts:
                if output.is_stream:
                    output._send(draft)
            yield
        except BrokenPipeError as fault:
            if fault.filename is None:
                replace_files()
            raise
        replace_files()


def _open_file(path: str, status: os.stat_result | None) -> tuple[bool, int | None]:
    """Whether a path leads to a file that a process has open, and its descriptor in this one."""
    is_open = False
    for _ in range(_MOST_LINKS):  # one at a time: `realpath` would go on to the file behind it
        folder = os.path.realpath(os.path.dirname(path))
        if found := _OPEN_FILE.fullmatch(os.path.join(folder, os.path.basename(path))):
            if found[1] in (None, os.path.realpath("/proc/self")):
                return True, int(found[2])
            is_open = True
        if is_open or not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    # To replace the file that standard output goes to would lose all that is printed.
    if status and stat.S_ISREG(status.st_mode):
        for descriptor in (_STDOUT, _STDERR):
            with suppress(OSError):
                if os.path.samestat(status, os.fstat(descriptor)):
                    os.write(descriptor, b"")
                    return True, descriptor
    return is_open, None


def _error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def _quietly(function: Callable[..., object], *arguments: object) -> None:
    with suppress(OSError):
        function(*arguments)
