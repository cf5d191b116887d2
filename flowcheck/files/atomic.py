"""Write a file whole or not at all, and never over a sale. `check_outputs` also guards inputs.

The contents go to a draft beside the file, which then takes its name. A writer holds its draft's
lock, so a draft that nobody has locked was left by a process that was killed, and is removed.
Writers of one sale also take turns, by the lock in selling/storage.py.
"""

import os
import re
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, BinaryIO

from flowcheck.files import packing
from flowcheck.files.source import STANDARD_INPUT, PathLike, is_folder
from flowcheck.model import limits
from flowcheck.model.errors import InputError

if sys.platform == "darwin":
    import fcntl

OWNER_ONLY = 0o600

_FOR_ALL = 0o666  # less the umask
_DRAFTS = f".flowcheck-{'[0-9a-f]' * 12}.tmp"
_SALE = re.compile(rb'"format"\s*:\s*"flowcheck-sale/')  # within a string, quotes are escaped
_OVERLAP = 1024  # bytes of one chunk that are searched again with the next
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40  # that the system follows
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def writing(path: PathLike, *, is_sale: bool = False) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file only when the block ends without an error.

    The file keeps its owner and mode. Only a sale replaces a sale, and a new sale can be read by
    its owner alone, since it has every bid and the seed.
    """
    try:
        replaces_sale = holds_sale(path)
        if replaces_sale and not is_sale:
            raise _over_a_sale(path)
        if is_stream(path):
            with _stream(Path(path)) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if is_sale:
            _remove_stale_drafts(target.parent)
            inherits = replaces_sale
        else:
            _remove_stale_drafts_once(target.parent)
            inherits = target.exists()
        with _draft(target, OWNER_ONLY if is_sale or inherits else _FOR_ALL) as descriptor:
            with open(descriptor, "wb", closefd=False) as file:
                yield file
            if inherits:
                copy_permissions(target, descriptor)
            _flush(descriptor)
            if not is_sale and holds_sale(target):  # one was started while the draft was written
                raise _over_a_sale(path)
        _flush_folder(target.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_text(path: PathLike, text: str, *, is_sale: bool = False) -> None:
    """Write the text in UTF-8."""
    with writing(path, is_sale=is_sale) as file:
        file.write(text.encode(errors="backslashreplace"))


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Before any work is done, refuse outputs over an input, a sale or each other."""
    taken = {file_identity(path): "an input" for path in inputs if path is not None}
    for path in (Path(output) for output in outputs if output is not None):
        if is_folder(path):
            raise InputError(f"{path}: is a folder; name a file to write")
        if not is_folder(path.parent):
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        identity = file_identity(path)
        if identity in taken:
            raise InputError(f"{path}: this would overwrite {taken[identity]}; choose another name")
        if holds_sale(path):
            raise _over_a_sale(path)
        taken[identity] = "another output"


def holds_sale(path: PathLike) -> bool:
    """Whether it is the file of a sale, of any version, whole or damaged, plain or compressed.

    A file that this user may not read is refused, since that is how another user's sale looks.
    """
    if not os.path.isfile(path):  # noqa: PTH113, for Path.is_file may raise
        return False
    try:
        with Path(path).open("rb") as file, ExitStack() as stack:
            return _has_mark_of_sale(packing.unpacked(file, limits.FILE_BYTES, stack))
    except PermissionError:
        if is_stream(path):
            return False
        raise InputError(
            f"{path}: it exists already and cannot be read, so it may hold a sale; "
            "choose another name, or remove the file first"
        ) from None
    except (OSError, InputError):  # no sale could be loaded from what cannot be unpacked
        return False


def _has_mark_of_sale(file: IO[bytes]) -> bool:
    if b"{" not in packing.first_bytes(file):
        return False
    searched = b""
    for chunk in packing.chunks(file):
        searched = searched[-_OVERLAP:] + chunk.replace(b"\0", b"")  # UTF-16 is read too
        if _SALE.search(searched):
            return True
    return False


def is_stream(path: PathLike) -> bool:
    """Whether it is written where it stands: a pipe, a device, or a name such as /dev/stdout."""
    given = Path(path)
    return _descriptor(given) is not None or (given.exists() and not given.is_file())


def file_identity(path: PathLike) -> object:
    """What is equal for all the names of one file."""
    try:
        status = os.fstat(0) if path == STANDARD_INPUT else Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


@contextmanager
def opened(path: Path, flags: int, mode: int = OWNER_ONLY) -> Iterator[int]:
    """A descriptor of the file, for this block. Opening a pipe does not wait for its other end."""
    descriptor = os.open(path, flags | getattr(os, "O_NONBLOCK", 0), mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _over_a_sale(path: PathLike) -> InputError:
    return InputError(
        f"{path}: it exists already, and holds a sale, which would be lost; choose another name"
    )


def _stream(path: Path) -> BinaryIO:
    descriptor = _descriptor(path)
    if descriptor is None:
        return path.open("wb")
    if sys.stdout is not None:
        sys.stdout.flush()
    return open(descriptor, "wb", closefd=False)  # opening it anew would empty a file behind it


def _descriptor(path: Path) -> int | None:
    """The open file of this process that the path names, if it names one."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        match = _DESCRIPTOR.fullmatch(str(path))
        if match and match[1] in (None, str(os.getpid())):
            return int(match[2])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _draft(target: Path, mode: int) -> Iterator[int]:
    """A new file, open and locked, which replaces the target if the block ends without an error."""
    from filelock import lock_descriptor  # a command that writes nothing starts sooner without it

    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        draft = target.with_name(f".flowcheck-{secrets.token_hex(6)}.tmp")
        try:
            with ExitStack() as stack:
                descriptor = stack.enter_context(opened(draft, flags, mode))
                with suppress(OSError):  # some file systems have no locks
                    lock_descriptor(descriptor)
                if not draft.exists():  # it was taken for stale, just before it was locked
                    continue
                yield descriptor
                if sys.platform == "win32":  # which cannot rename an open file
                    stack.close()
                draft.replace(target)
                return
        finally:
            draft.unlink(missing_ok=True)


def _remove_stale_drafts(folder: Path) -> None:
    from filelock import lock_descriptor

    with suppress(OSError):
        for draft in folder.glob(_DRAFTS):
            with suppress(OSError), opened(draft, os.O_RDONLY) as descriptor:
                if lock_descriptor(descriptor, blocking=False):
                    draft.unlink()


# A batch may write thousands of files to one folder, and should not list it for each.
_remove_stale_drafts_once = lru_cache(maxsize=64)(_remove_stale_drafts)


def copy_permissions(source: Path, descriptor: int) -> None:
    """Give an open file the source's owner, group, access list and mode, where this user may."""
    if sys.platform == "win32":
        return
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, -1, status.st_gid)
        os.fchown(descriptor, status.st_uid, -1)
    if os.fstat(descriptor).st_gid != status.st_gid:  # another group gets what anyone had
        mode = (mode & ~stat.S_IRWXG) | ((mode & stat.S_IRWXO) << 3)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    os.fchmod(descriptor, mode)


def _flush_folder(folder: Path) -> None:
    """Make a renaming outlast a power cut, where the system can."""
    with suppress(OSError), opened(folder, os.O_RDONLY) as descriptor:
        _flush(descriptor)


def _flush(descriptor: int) -> None:
    """Make what was written outlast a power cut. On macOS, fsync alone does not."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
