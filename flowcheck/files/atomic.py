"""Write a file whole or not at all, and never over an input or a sale.

The contents go to a draft beside the file, which then takes its name. A writer holds its draft's
lock, so a draft that nobody has locked was left by a process that was killed, and is removed.
"""

import mmap
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from flowcheck.files.source import STANDARD_INPUT, PathLike, is_folder
from flowcheck.model.errors import InputError
from flowcheck.runtime import locks

_DRAFTS = f".flowcheck-{'[0-9a-f]' * 12}.tmp"
_SALE = re.compile(rb'"format"\s*:\s*"flowcheck-sale/')  # within a string, quotes are escaped
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40  # that the system follows
_ACCESS_LIST = "system.posix_acl_access"
_FOR_ALL = 0o666  # less the umask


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
        (_remove_stale_drafts if is_sale else _remove_stale_drafts_once)(target.parent)
        inherits = replaces_sale if is_sale else target.exists()
        with _draft(target, locks.OWNER_ONLY if is_sale or inherits else _FOR_ALL) as descriptor:
            with open(descriptor, "wb", closefd=False) as file:
                yield file
            if inherits:
                _copy_permissions(target, descriptor)
            locks.flush(descriptor)
            if not is_sale and holds_sale(target):  # one was started while the draft was written
                raise _over_a_sale(path)
            locks.pass_on(target, descriptor)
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
        if (identity := file_identity(path)) in taken:
            raise InputError(f"{path}: this would overwrite {taken[identity]}; choose another name")
        if holds_sale(path):
            raise _over_a_sale(path)
        taken[identity] = "another output"


def holds_sale(path: PathLike) -> bool:
    """Whether it is the file of a sale, of any version, whole or damaged.

    A file that this user may not read is refused, since that is how another user's sale looks.
    """
    if not os.path.isfile(path):  # noqa: PTH113, for Path.is_file may raise
        return False
    try:
        with (
            Path(path).open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents,
        ):
            return b"{" in contents[:100] and _SALE.search(contents) is not None
    except PermissionError:
        if is_stream(path):
            return False
        raise InputError(
            f"{path}: it exists already and cannot be read, so it may hold a sale; "
            "choose another name, or remove the file first"
        ) from None
    except (OSError, ValueError):  # an empty file cannot be mapped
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


def _over_a_sale(path: PathLike) -> InputError:
    return InputError(
        f"{path}: it exists already, and holds a sale, which would be lost; choose another name"
    )


def _stream(path: Path) -> BinaryIO:
    if (descriptor := _descriptor(path)) is None:
        return path.open("wb")
    if sys.stdout is not None:
        sys.stdout.flush()
    return open(descriptor, "wb", closefd=False)  # opening it anew would empty a file behind it


def _descriptor(path: Path) -> int | None:
    """The open file of this process that the path names, if it names one."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if (match := _DESCRIPTOR.fullmatch(str(path))) and match[1] in (None, str(os.getpid())):
            return int(match[2])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _draft(target: Path, mode: int) -> Iterator[int]:
    """A new file, open and locked, which replaces the target if the block ends without an error."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        draft = target.with_name(f".flowcheck-{secrets.token_hex(6)}.tmp")
        try:
            with ExitStack() as stack:
                descriptor = stack.enter_context(locks.opened(draft, flags, mode))
                with suppress(OSError):  # some file systems have no locks
                    locks.acquire(descriptor)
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
    with suppress(OSError):
        for draft in folder.glob(_DRAFTS):
            with suppress(OSError), locks.opened(draft, os.O_RDONLY) as descriptor:
                locks.acquire(descriptor, wait=False)
                draft.unlink()


# A batch may write thousands of files to one folder, and should not list it for each.
_remove_stale_drafts_once = lru_cache(maxsize=64)(_remove_stale_drafts)


def _copy_permissions(source: Path, descriptor: int) -> None:
    """The owner, group, access list and mode, as far as this user may give them."""
    if sys.platform == "win32":
        return
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, -1, status.st_gid)
        os.fchown(descriptor, status.st_uid, -1)
    if os.fstat(descriptor).st_gid != status.st_gid:  # another group gets what anyone had
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    os.fchmod(descriptor, mode)


def _flush_folder(folder: Path) -> None:
    """Make a renaming outlast a power cut, where the system can."""
    with suppress(OSError), locks.opened(folder, os.O_RDONLY) as descriptor:
        locks.flush(descriptor)
