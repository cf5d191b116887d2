"""Write a file whole or not at all, and never over an input."""

import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from flowcheck.files.source import STANDARD_INPUT, PathLike, is_folder
from flowcheck.model.errors import InputError


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file only when the block ends without an error."""
    try:
        if (given := Path(path)).exists() and not given.is_file():  # a pipe or a device stays one
            with given.open("wb") as file:
                yield file
            return
        target = given.resolve()
        draft = target.with_name(f".flowcheck-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
            _sync(target.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _sync(folder: Path) -> None:
    """Make a renaming outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def locked(path: PathLike, new: bool = False) -> Iterator[None]:
    """Wait for the file's lock, and hold it. The block may replace the file once, as its last step.

    The system frees the lock of a process that is killed. With `new`, the file must be absent or
    empty: a process that is killed before it has written one leaves it so.
    """
    if sys.platform == "win32":
        raise InputError("locking a file needs Linux or macOS; use a Sale from Python")
    import fcntl

    flags = os.O_RDWR | os.O_NONBLOCK | (os.O_CREAT if new else 0)
    while True:
        with ExitStack() as stack:
            try:
                stack.callback(os.close, descriptor := os.open(path, flags, 0o666))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                status = os.fstat(descriptor)
            except OSError as error:
                raise InputError(f"{path}: cannot be opened: {error.strerror}") from None
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"{path}: expected an ordinary file")
            if _identity(Path(path)) != (status.st_dev, status.st_ino):
                continue  # it was replaced while this call waited, so the lock is on the old one
            if new and status.st_size:
                raise InputError(f"{path}: it exists already, and is never started afresh")
            yield
            return


def write_text(path: PathLike, text: str) -> None:
    """Write the text in UTF-8."""
    with writing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Before any work is done, refuse outputs that would overwrite an input or each other."""
    taken = {_identity(path): "an input" for path in inputs if path is not None}
    for path in (Path(output) for output in outputs if output is not None):
        if is_folder(path):
            raise InputError(f"{path}: is a folder; name a file to write")
        if not is_folder(path.parent):
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if (identity := _identity(path)) in taken:
            raise InputError(f"{path}: this would overwrite {taken[identity]}; choose another name")
        taken[identity] = "another output"


def _identity(path: PathLike) -> object:
    try:
        status = os.fstat(0) if path == STANDARD_INPUT else Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
