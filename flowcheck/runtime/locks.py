"""The lock on a file that is replaced whole at every change, and the system calls behind it.

It is an flock, which the system frees when its process is killed, and which sets threads apart as
well as processes, since each opens the file anew. It belongs to the file and not to its name. So
a writer who holds it passes it on to the new file, and a waiter checks that she has the latest.
"""

import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from flowcheck.model.errors import InputError

if sys.platform != "win32":
    import fcntl

PathLike: TypeAlias = str | os.PathLike[str]

AVAILABLE = sys.platform != "win32"
OWNER_ONLY = 0o600

# The locks that are held, by process, thread and real path. Closing one's stack frees it.
_held: dict[tuple[int, int, str], ExitStack] = {}


def _key(path: PathLike) -> tuple[int, int, str]:
    return os.getpid(), threading.get_ident(), os.path.realpath(path)


def is_held(path: PathLike) -> bool:
    """Whether this thread holds the file's lock."""
    return _key(path) in _held


@contextmanager
def locked(path: PathLike, *, create: bool = False) -> Iterator[Path]:
    """Wait for the file's lock, and hold it. Gives its real path, which no `chdir` can change.

    With `create`, a file that is absent is made empty, for its owner alone.
    """
    if not AVAILABLE:
        raise InputError("locking a file needs Linux or macOS; use load_sale and save")
    if (key := _key(path)) in _held:
        raise InputError(f"{path}: this thread has it open already, and would wait for ever")
    real, flags = Path(key[-1]), os.O_RDWR | (os.O_CREAT if create else 0)
    while True:
        with ExitStack() as stack:
            try:
                descriptor = stack.enter_context(opened(real, flags))
                if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                    raise InputError(f"{path}: expected an ordinary file")
                acquire(descriptor)
            except OSError as error:
                raise InputError(f"{path}: cannot be opened: {error.strerror}") from None
            stack.callback(_release, descriptor)
            if _is_current(descriptor, real):
                stack.callback(_held.pop, key, None)
                _held[key] = stack
                yield real
                return


def pass_on(path: PathLike, descriptor: int) -> None:
    """If this thread holds the path's lock, also hold that of the draft that will replace it."""
    if (stack := _held.get(_key(path))) is not None:
        stack.callback(os.close, copy := os.dup(descriptor))
        stack.callback(_release, copy)


@contextmanager
def opened(path: Path, flags: int, mode: int = OWNER_ONLY) -> Iterator[int]:
    """A descriptor. Opening a pipe does not wait for its other end."""
    descriptor = os.open(path, flags | getattr(os, "O_NONBLOCK", 0), mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def acquire(descriptor: int, wait: bool = True) -> None:
    """Lock an open file, or raise OSError."""
    if sys.platform == "win32":
        raise OSError("there are no locks")
    fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def flush(descriptor: int) -> None:
    """Make what was written outlast a power cut. On macOS, fsync alone does not."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _release(descriptor: int) -> None:
    """Closing would not free the lock while a child that was forked meanwhile lives."""
    if sys.platform != "win32":
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def _is_current(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False
