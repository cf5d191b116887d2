"""A user's file as bytes and as text, within the limits."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeAlias

from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe
from flowcheck.runtime.memory import within_memory

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows-1252 is Latin-1 but for these; the five bytes that it leaves undefined keep their codes.
_WINDOWS = {x: bytes([x]).decode("cp1252", "ignore") or chr(x) for x in range(0x80, 0xA0)}
_LARGE_EXPONENT = re.compile(r"[eE](?<=[0-9.][eE])[+-]?0*+([1-9][0-9]{3,8})")


@dataclass(frozen=True)
class Source:
    """A file's name and contents. It can be sent to a worker that does not share the disk."""

    name: str
    data: bytes = field(repr=False)

    @classmethod
    def read(cls, path: "PathLike | Self") -> Self:
        """The file at the path, which may be a pipe."""
        if isinstance(path, cls):
            return path
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected a file's path, got {describe(path)}")
        with naming(name := os.fspath(path)):
            try:
                with Path(path).open("rb") as file:
                    chunks, size = [], os.fstat(file.fileno()).st_size
                    while size <= limits.FILE_BYTES and (chunk := file.read(2**24)):
                        chunks.append(chunk)
                        size = max(size, sum(map(len, chunks)))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
            if size > limits.FILE_BYTES:
                raise LimitError(f"the file is past the limit of {limits.FILE_BYTES >> 20} MiB")
            return cls(name, b"".join(chunks))

    def text(self, encoding: str | None, notes: list[str]) -> str:
        """The contents as text. A code page is assumed only with a note."""
        try:
            text = self.data.decode(chosen := _marked_encoding(self.data) or encoding or "utf-8")
        except LookupError:
            raise InputError(f"encoding: {describe(encoding)} is not known") from None
        except UnicodeError as error:
            if encoding or _marked_encoding(self.data):
                raise InputError(f"the file is not valid {chosen}: {error}") from None
            text = self.data.decode("latin-1").translate(_WINDOWS)
            notes.append(
                "not UTF-8, so read as Windows-1252; if labels look wrong, give --encoding"
            )
        if "\0" in text:
            raise InputError("this is not a text file; flowcheck reads JSON, CSV, TSV and xlsx")
        if not (text := text.lstrip("\ufeff").rstrip("\x1a")) or text.isspace():
            raise InputError("the file is empty")
        check_expansion(text)
        return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > 4 * min(even, odd):  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_expansion(text: str) -> None:
    """Refuse short numerals that stand for more digits than memory holds."""
    exponents = (int(match[1]) for match in _LARGE_EXPONENT.finditer(text))
    if sum(x for x in exponents if x <= limits.DIGITS) > limits.EXPANDED_DIGITS:
        raise LimitError(
            f"the exponents stand for more digits than the limit of {limits.EXPANDED_DIGITS:,}"
        )


def check_values(count: int) -> None:
    """Refuse a file with too many values, before they are parsed."""
    if count > limits.VALUES:
        raise LimitError(f"the file has more values than the limit of {limits.VALUES:,}")


def is_folder(path: object) -> bool:
    """Whether this is a folder's path. Unlike `Path.is_dir`, it never raises."""
    return isinstance(path, str | os.PathLike) and os.path.isdir(path)  # noqa: PTH112


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before any error about its contents."""
    try:
        with within_memory():
            yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except MemoryError:
        raise LimitError(f"{name}: there is not enough memory for it") from None
