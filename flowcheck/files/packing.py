"""gzip, bzip2, zstd, xz and zip, known by their first bytes and unpacked within a limit."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import PurePath, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO

from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

SUFFIXES = (".gz", ".bz2", ".zst", ".xz", ".zip")
ZIP = b"PK\x03\x04"
CHUNK = 2**20

_IN_MEMORY = 2**24  # bytes; a longer copy goes to a temporary file
_CODECS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\x28\xb5\x2f\xfd": "zstd"}
_XZ = b"\xfd7zXZ\x00"
_DATA = re.compile(r".*\.([ct]sv|txt|dat|(nd)?jsonl?|xlsx|parquet|dta|gz|bz2|zst|xz|zip)", re.I)
_NO_DATA = re.compile(r"\.|read.?me|licen[cs]e", re.I)  # macOS adds a hidden twin of each file
_LAYERS = 3  # so many are refused: a download may be packed twice, but an archive can hold itself
# zipfile raises RuntimeError for a password, and ValueError for an offset that makes no sense.
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, OverflowError, zlib.error, lzma.LZMAError)


def unpacked(file: IO[bytes], limit: int, stack: ExitStack) -> IO[bytes]:
    """What a seekable file holds: the file itself, or a copy that lasts as long as the stack."""
    for _ in range(_LAYERS):
        try:
            contents = _contents(file)
            if contents is None:
                return file
            file = copied(contents, limit, stack)
        except InputError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile) as error:
            is_zip = isinstance(error, zipfile.BadZipFile)
            kind = "xlsx workbook or zip archive" if is_zip else "archive"
            raise InputError(f"not a valid {kind}; it may be cut short: {error!s:.100}") from None
    raise LimitError(f"it is packed {_LAYERS} times over or more; unpack it first")


def chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """The rest of a stream, in pieces."""
    return iter(partial(stream.read, CHUNK), b"")


def copied(contents: Iterable[bytes], limit: int, stack: ExitStack) -> IO[bytes]:
    """The contents as a seekable file."""
    copy = stack.enter_context(SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    for chunk in contents:
        copy.write(chunk)
        check_size(copy.tell(), limit)
    return copy


def first_bytes(file: IO[bytes], size: int = 512) -> bytes:
    """The start of a seekable file, which is left rewound."""
    file.seek(0)
    start = file.read(size)
    file.seek(0)
    return start


def inner_suffix(path: PurePath) -> str:
    """A name's ending in lower case, behind any such as .gz."""
    return (path.with_suffix("") if path.suffix.lower() in SUFFIXES else path).suffix.lower()


def check_size(size: int, limit: int) -> None:
    """Refuse contents of too many bytes."""
    if size > limit:
        raise LimitError(f"unpacked, it is past the limit of {limit >> 20:,} MiB")


def _contents(file: IO[bytes]) -> Iterator[bytes] | None:
    """What is within one layer of packing; None if there is none."""
    start = first_bytes(file)
    for mark, codec in _CODECS.items():
        if re.match(mark, start):
            import pyarrow

            return chunks(pyarrow.input_stream(file, compression=codec))
    if start.startswith(_XZ):
        return _xz_streams(file)
    return _zip_member(zipfile.ZipFile(file)) if start.startswith(ZIP) else None


def _xz_streams(file: IO[bytes]) -> Iterator[bytes]:
    """`lzma.open` takes a damaged or padded later stream for the end of the file, in silence."""
    stream = lzma.LZMADecompressor()
    for packed in chunks(file):
        while packed or not (stream.eof or stream.needs_input):
            if not stream.eof:  # drain this stream
                yield stream.decompress(packed, CHUNK)
                packed = stream.unused_data
                continue
            packed = packed.lstrip(b"\0")  # padding, after which another stream may begin
            stream = lzma.LZMADecompressor() if packed else stream
    if not stream.eof:
        raise EOFError("it ends within a stream")


def _zip_member(archive: zipfile.ZipFile) -> Iterator[bytes] | None:
    """The one data file in a zip archive; None for a workbook, which is such an archive too."""
    for entry in archive.infolist():  # zipfile unpacks the other methods with no bound on memory
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{describe(entry.filename)} is not packed by zip's usual deflate")
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
    names = [name for name in names if not _NO_DATA.match(PurePosixPath(name).name)]
    names = list(filter(_DATA.fullmatch, names)) or names
    if len(names) != 1:
        listed = ", ".join(map(describe, names[:10])) or "nothing"
        raise InputError(f"the archive must hold one data file, but has {listed}")
    return chunks(archive.open(names[0]))
