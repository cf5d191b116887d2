"""Logs that come as columns: lists, arrays, Series, DataFrames, and Parquet and Stata files."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from flowcheck.files.cells import Numeral
from flowcheck.files.logs.summaries import closing_statistics, sums_up
from flowcheck.files.logs.tables import Batch, Table
from flowcheck.files.spreadsheets import cell_of, cells_of, with_named_index
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import counted
from flowcheck.model.optional import require

PARQUET = re.compile(rb"PAR1[\x00-\x1f]")
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")  # since version 13, and before it
_BATCH = 2**17  # rows
_LAST_ROWS = 100  # of a frame, which show whether it has a footer


def from_sequence(bids: Any) -> Table:
    """A list, an array or a Series as a table with the one column "bid"."""
    if hasattr(bids, "iloc"):
        if (frame := _counted_values(bids)) is not None:
            return from_frame(frame)
        return from_frame(bids.reset_index(drop=True).to_frame("bid"))
    bids = bids if isinstance(bids, np.ndarray) else list(bids)
    if getattr(bids, "ndim", 1) != 1:
        raise InputError(f"expected one bid after another, got the shape {bids.shape}")

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        for start in range(0, len(bids), _BATCH):
            cells = _item_cells(bids[start : start + _BATCH])
            yield Batch(range(start + 1, start + len(cells) + 1), {0: cells})

    return Table(["bid"], batches)


def from_frame(frame: Any) -> Table:
    """The table in a DataFrame. Rows are counted from 1, below the header."""
    frame = with_named_index(frame)
    last = [list(map(cell_of, row)) for row in frame.iloc[-_LAST_ROWS:].itertuples(name=None)]
    if frame.index.dtype.kind in "iu":  # it only numbers the rows
        last = [row[1:] for row in last]
    footer = closing_statistics(last)
    frame = frame.iloc[: len(frame) - footer]

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        for start in range(0, len(frame), _BATCH):
            part = frame.iloc[start : start + _BATCH]
            cells = {j: _series_cells(part.iloc[:, j]) for j in columns}
            yield Batch(range(start + 1, start + len(part) + 1), cells)

    table = Table([cell_of(name).strip() for name in frame.columns], batches)
    if footer:
        table.notes[f"left out a footer of {counted(footer, 'row')} of statistics"] = None
    if len(last) > footer and sums_up(last[-footer - 1]):
        table.totals = len(frame)
    return table


def _counted_values(series: Any) -> Any:
    """What `value_counts` gives, as a frame of bids and counts; None for any other Series."""
    index = series.index
    is_default = index.names == [None] and getattr(index, "start", None) == 0
    if series.name not in ("count", "proportion") or is_default:
        return None
    if index.nlevels > 1:
        raise InputError("these are counts of several columns; call reset_index() to name them")
    return series.rename_axis("bid").rename("count").reset_index()


def from_parquet(file: Callable[[], BinaryIO]) -> Table:
    """The table in a Parquet file. Nested fields are joined by points, as in `bid.amount`."""
    arrow, parquet = require("pyarrow", extra="pandas"), require("pyarrow.parquet", extra="pandas")
    with _reading("Parquet"):
        facts = parquet.ParquetFile(file())
        names, rows = _flat(facts.schema_arrow.empty_table()).column_names, facts.metadata.num_rows
    if rows > limits.LOG_BYTES // 8:  # a few bytes can stand for any number of equal rows
        raise LimitError(f"unpacked, it is past the limit of {limits.LOG_BYTES >> 20:,} MiB")

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        start, wanted = 1, list({names[j] for j in columns})
        with _reading("Parquet"):
            reader = parquet.ParquetFile(file(), pre_buffer=False)
            for part in reader.iter_batches(_BATCH, columns=wanted, use_threads=False):
                flat = _flat(arrow.Table.from_batches([part]))
                cells = {j: _arrow_cells(flat[names[j]].combine_chunks()) for j in columns}
                yield Batch(range(start, start + len(part)), cells)
                start += len(part)

    return Table(names, batches)


def _flat(table: Any) -> Any:
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def from_stata(file: Callable[[], BinaryIO]) -> Table:
    """The table in a Stata file. A labelled value reads as its label, unless it is a bid."""
    pandas = require("pandas", extra="pandas")
    with _reading("Stata"), pandas.read_stata(file(), iterator=True) as reader:
        names = list(reader.variable_labels())

    def parts(columns: Sequence[int], labelled: bool) -> Iterator[Any]:
        wanted = list({names[j] for j in columns})
        options = {"columns": wanted, "convert_categoricals": labelled, "chunksize": _BATCH}
        with pandas.read_stata(file(), **options) as reader:
            yield from reader

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        start = 1
        with _reading("Stata"):
            for bids, part in zip(parts(columns[:1], False), parts(columns, True), strict=True):
                cells = {j: _series_cells(part[names[j]]) for j in columns[1:]}
                cells[columns[0]] = _series_cells(bids.iloc[:, 0])
                yield Batch(range(start, start + len(part)), cells)
                start += len(part)

    return Table(names, batches)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # both readers let through whatever their parsers raise
        raise InputError(f"not a valid {kind} file: {error!r:.100}") from None


def _item_cells(items: Any) -> list[str]:
    if type(items) is np.ndarray and items.dtype.kind in "iuf":
        distinct, codes = np.unique(items, return_inverse=True)
        return _decoded(list(map(cell_of, distinct)), codes)
    return ["" if x is np.ma.masked else cell_of(x) for x in items]


def _series_cells(series: Any) -> list[str]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return _item_cells(series.to_numpy())
    return cells_of(series)


def _arrow_cells(column: Any) -> list[str]:
    """Arrow prints a float in its shortest form, as flowcheck reads one."""
    types = require("pyarrow.types", extra="pandas")
    kind = column.type.value_type if types.is_dictionary(column.type) else column.type
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    coded = column.cast("string").fill_null("").dictionary_encode()
    distinct = [Numeral(x) if is_number else x for x in coded.dictionary.to_pylist()]
    return _decoded(distinct, coded.indices.to_numpy())


def _decoded(distinct: list[str], codes: Any) -> list[str]:
    return list(map(distinct.__getitem__, codes.tolist()))
