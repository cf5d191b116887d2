"""A user's file as bytes and as text, within the limits."""

import codecs
import io
import multiprocessing
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Self, TypeAlias

from flowcheck.files import packing
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe
from flowcheck.runtime.memory import within_memory

PathLike: TypeAlias = str | os.PathLike[str]

IN_PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.IGNORECASE)
STANDARD_INPUT = "-"

_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FORMATS = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "stata",  # since version 13, and before it
    packing.ZIP: "xlsx",
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an xls or password-protected workbook; save it as plain xlsx",
    rb"X\n\0\0\0|RD[XA][23]\n": "in R's own format (rds or RData); save it with write.csv",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, rar or tar archive; unpack it",
}
# One for each letter, since a pattern that begins with one letter is found faster.
_LARGE_EXPONENTS = [re.compile(rf"{e}(?<=[0-9.]{e})[+-]?0*+([1-9][0-9]{{3,8}})") for e in "eE"]


@dataclass(frozen=True)
class Reading:
    """What a table does not say of itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: expected '.' or ',', got {describe(self.decimal)}")


@dataclass(frozen=True)
class Source:
    """A file's name and contents. It can be sent to a worker that does not share the disk."""

    name: str
    data: bytes = field(repr=False)

    @classmethod
    def read(cls, path: "PathLike | Self") -> Self:
        """The file at the path, which may be a pipe, or "-" for standard input."""
        if isinstance(path, cls):
            return path
        name = file_name(path)
        with naming(name), opening(path) as file:
            data = io.BytesIO()
            for chunk in packing.chunks(file):
                data.write(chunk)
                if data.tell() > limits.FILE_BYTES:
                    raise LimitError(f"the file is past the limit of {limits.FILE_BYTES >> 20} MiB")
            return cls(name, data.getvalue())

    @cached_property
    def contents(self) -> bytes:
        """The data, unpacked if it is compressed."""
        with ExitStack() as stack:
            file = packing.unpacked(io.BytesIO(self.data), limits.FILE_BYTES, stack)
            return packing.first_bytes(file, -1)

    @property
    def is_text(self) -> bool:
        """Whether it is in none of the binary formats."""
        return format_of(self.contents) == "text"

    def text(self, encoding: str | None, notes: list[str]) -> str:
        """The contents as text. `notes` gains a code page that was assumed."""
        with ExitStack() as stack:
            file = in_utf8(io.BytesIO(self.contents), encoding, notes, stack)
            text = packing.first_bytes(file, -1).decode("utf-8-sig").rstrip("\x1a")
        if not text or text.isspace():
            raise InputError("the file is empty")
        check_expansion(text)
        return text


def format_of(start: bytes) -> str:
    """The format of unpacked contents that begin so. One that cannot be read is refused by name."""
    for mark, words in _FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"this is {words}")
    return next((name for mark, name in _FORMATS.items() if re.match(mark, start)), "text")


def in_utf8(file: IO[bytes], encoding: str | None, notes: list[str], stack: ExitStack) -> IO[bytes]:
    """A seekable file of text, or a copy of it, in UTF-8. A byte-order mark outranks `encoding`."""
    if encoding is None or packing.first_bytes(file).startswith(_BYTE_ORDER_MARKS):
        encoding = _encoding_of(file)
        if encoding == "utf-8":
            return file
        if encoding == "cp1252":
            notes.append(
                "not UTF-8, so read as Windows-1252; if labels look wrong, give `encoding`"
            )
    file.seek(0)
    try:
        "".encode(encoding)  # this refuses codecs that are not for text, such as base64
        text = codecs.iterdecode(packing.chunks(file), encoding)
        return packing.copied(map(str.encode, text), limits.LOG_BYTES, stack)
    except LookupError:
        raise InputError(f"encoding: {describe(encoding)} is not known") from None
    except UnicodeError as error:
        raise InputError(f"the file is not valid {encoding}; give `encoding`: {error}") from None


def _encoding_of(file: IO[bytes]) -> str:
    """charset_normalizer takes some valid UTF-8 for Windows-1252, so it sees only the rest."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    for chunk in packing.chunks(file):
        if b"\0" in chunk:
            break
        try:  # of ASCII, one byte will end any character that the chunk before has left open
            decoder.decode(chunk[:1] if chunk.isascii() else chunk, len(chunk) < packing.CHUNK)
        except UnicodeError:
            break
    else:
        return "utf-8"
    from charset_normalizer import from_bytes

    found = from_bytes(chunk, cp_isolation=_ENCODINGS, threshold=1.0).best()
    text = str(found or "\0")
    is_mostly_ascii = 2 * len(text.encode("ascii", "ignore")) > len(text)
    if found is None or "\0" in text or (b"\0" in chunk and not found.bom and not is_mostly_ascii):
        raise InputError("this is not a text file, or it needs `encoding`")
    return found.encoding


def is_frame(value: object) -> bool:
    """Whether this is a data frame of pandas, Polars, Arrow or the like."""
    return hasattr(value, "columns") and hasattr(value, "__arrow_c_stream__")


def source_name(source: object) -> str:
    """What messages call a file, a data frame, or a list, array or Series of bids."""
    if isinstance(source, Source):
        return source.name
    if isinstance(source, str | os.PathLike):
        return file_name(source)
    if is_frame(source):
        return "the data frame"
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping | io.IOBase):
        raise InputError(f"expected a path, a data frame or a list of bids, got {describe(source)}")
    return "the bids"


def file_name(path: object) -> str:
    """What messages call the file at a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file's path, got {describe(path)}")
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


@contextmanager
def opening(path: Any) -> Iterator[IO[bytes]]:
    """The file at a path as a stream. A failure to open or read it is an error of ours."""
    try:
        if path != STANDARD_INPUT:
            if "\0" in os.fspath(path):
                raise InputError("cannot be read: its name has a null character")
            with Path(path).open("rb") as file:
                yield file
        elif multiprocessing.parent_process() is None and hasattr(sys.stdin, "buffer"):
            yield sys.stdin.buffer
        else:  # a worker's sys.stdin is the null device, but it inherits the descriptor
            with open(0, "rb", closefd=False) as file:
                yield file
    except (OSError, UnicodeEncodeError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def check_expansion(text: str) -> None:
    """Refuse short numerals that stand for more digits than memory holds."""
    exponents = (int(x[1]) for pattern in _LARGE_EXPONENTS for x in pattern.finditer(text))
    if sum(x for x in exponents if x <= limits.DIGITS) > limits.EXPANDED_DIGITS:
        raise LimitError(
            f"the exponents stand for more digits than the limit of {limits.EXPANDED_DIGITS:,}"
        )


def check_values(count: int) -> None:
    """Refuse a file with too many values, before they are parsed."""
    if count > limits.VALUES:
        raise LimitError(f"the file has more values than the limit of {limits.VALUES:,}")


def exists(path: PathLike) -> bool:
    """Whether anything is at this path. Unlike `Path.exists`, it never raises."""
    return os.path.exists(path)  # noqa: PTH110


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


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """A block in which a library reads a file, and lets through whatever its parsers raise."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"not a valid {kind}: {error!r:.100}") from None
