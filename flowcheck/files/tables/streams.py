"""A file's bytes as a stream that can be read again: from a file, an archive or a pipe."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, TextIO

from flowcheck.files import packing
from flowcheck.files import source as sources
from flowcheck.files.source import Source
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError

_START = 2**23  # unpacked bytes that show how tightly a file is packed


@contextmanager
def seekable(source: Source | sources.PathLike) -> Iterator[BinaryIO]:
    """The file itself, or a pipe's contents in a temporary file."""
    if isinstance(source, Source):
        yield io.BytesIO(source.data)
        return
    with sources.opening(source) as file:
        if sources.known_size(file) and not file.tell():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            while chunk := file.read(packing.CHUNK):
                if chunk.count(0) == packing.CHUNK and not copy.tell():
                    raise InputError("this is not a text file")
                if copy.write(chunk) and copy.tell() > limits.LOG_BYTES:
                    raise LimitError(
                        f"the pipe is past the limit of {limits.LOG_BYTES >> 20:,} MiB"
                    )
            yield copy


class _Cursor(io.RawIOBase):
    """A place of its own in a shared file, so that one pass may begin during another."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size, self._at = file, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        self._at = self._file.seek(origin + offset)
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._at)
        data = self._file.read(max(0, min(len(buffer), self._size - self._at)))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class Contents:
    """A file's contents, as often as needed. Rows that are appended meanwhile are not read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)
        self._limit = min(max(limits.FILE_BYTES, limits.PACKING * self._size), limits.LOG_BYTES)
        packed = self._raw()
        stream = packing.unpacking(packed, self._limit)
        self._is_packed = stream is not packed
        if self._is_packed:
            # Parsing is far slower than unpacking. So measure it first if that is cheap, or if
            # its start is packed more tightly than real logs are.
            start = len(stream.read(_START))
            if self._limit == limits.FILE_BYTES or start > limits.PACKING * packed.tell():
                packing.skim(stream)

    def _raw(self) -> BinaryIO:
        return io.BufferedReader(_Cursor(self._file, self._size), 2**16)

    def stream(self) -> BinaryIO:
        """The unpacked contents, as a stream."""
        return packing.unpacking(self._raw(), self._limit)

    def whole(self) -> bytes:
        """The unpacked contents, within the limit for any file that is held in memory."""
        if self._size > limits.FILE_BYTES:
            raise LimitError(f"the file is past the limit of {limits.FILE_BYTES >> 20} MiB")
        return Source("", self._raw().read()).contents

    def seekable(self) -> BinaryIO:
        """The unpacked contents, for a format that is not read from start to end."""
        return io.BytesIO(self.whole()) if self._is_packed else self._raw()

    def text(self, encoding: str, errors: str = "strict") -> TextIO:
        """The unpacked contents as text, without a byte-order mark."""
        codec = "utf-8-sig" if encoding == "utf-8" else encoding
        return io.TextIOWrapper(self.stream(), codec, errors, newline="")
