"""Sources that come in columns: data frames, lists, arrays and Series, and Parquet and Stata."""

import io
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from flowcheck.files import packing
from flowcheck.files.cells import cell_of, trimmed
from flowcheck.files.source import parsing
from flowcheck.files.summaries import is_summary
from flowcheck.files.tables import records
from flowcheck.files.tables.batches import (
    HEAD_ROWS,
    Array,
    Batch,
    Page,
    from_numpy,
    from_series,
    from_values,
    in_one_piece,
)
from flowcheck.files.tables.headers import Header
from flowcheck.model import limits
from flowcheck.model.errors import InputError

_ROWS = 2**18  # in a batch
_BYTES = 2**24  # in a batch of Parquet, whose rows may be long
_STATA_ROWS = 2**16
_NESTED_ROWS = 256  # that become Python's objects at once


def frame_page(frame: Any, header: Header) -> Page:
    """A data frame. The named levels of a pandas index are its first columns."""
    if not hasattr(frame, "iloc"):
        table = pa.table(frame)
        table = table.cast(pa.schema(map(_readable, table.schema)))
        return _arrow_page(lambda needed: table.to_batches(_ROWS), table.schema, header)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    elif any(is_summary([cell_of(label)]) for label in frame.index[-HEAD_ROWS:]):
        frame = frame.assign(**{" ": frame.index})  # as after frame.loc["Total"] = frame.sum()
    headings = [trimmed(cell_of(name)) for name in frame.columns]
    entered = (frame.iloc[:, j] for j, name in enumerate(headings) if header.leads_into(name))
    if any(isinstance(x, records.NESTED) for cells in entered for x in cells.dropna()[:HEAD_ROWS]):
        rows = frame.astype(object).where(frame.notna(), None).set_axis(headings, axis=1)
        return records.page(lambda: iter(rows.to_dict("records")), header)
    return _page_of([_from_pandas(series) for _, series in frame.items()], headings)


def sequence_page(bids: Any, header: Header) -> Page:
    """A list, an array or a Series as the one column "bid"; or a Series that counts its index."""
    if hasattr(bids, "iloc") and _counts_its_index(bids, header):
        return _page_of(
            [_from_pandas(bids.index.to_series()), _from_pandas(bids)], ["bid", "count"]
        )
    if hasattr(bids, "iloc"):
        return _page_of([_from_pandas(bids)], ["bid"])
    if hasattr(bids, "__arrow_c_array__") or hasattr(bids, "__arrow_c_stream__"):
        return frame_page(pa.table({"bid": pa.chunked_array(bids)}), header)
    if not isinstance(bids, np.ndarray):
        bids = list(bids)
        bids = np.array(bids) if set(map(type, bids)) == {float} else bids
    elif bids.ndim != 1:
        raise InputError(f"expected one bid after another, got the shape {bids.shape}")
    if type(bids) is np.ndarray and bids.dtype.char in np.typecodes["AllInteger"] + "fd":
        return _page_of([from_numpy(bids)], ["bid"])
    return _page_of([from_values([None if x is np.ma.masked else x for x in bids])], ["bid"])


def _counts_its_index(series: Any, header: Header) -> bool:
    """Whether it is such as `value_counts` or `groupby("bid").size()` gives."""
    index = series.index
    if index.names == [None] and getattr(index, "start", None) == 0:
        return False
    is_counts = series.name in ("count", "proportion")
    may_be_sizes = series.dtype.kind in "iu" and all(index.names)
    if not is_counts and not may_be_sizes:
        return False
    of_bids = any(header.among([str(name)]) for name in index.names)
    if index.nlevels == 1 and (is_counts or (of_bids and series.name != index.name)):
        return True
    if is_counts or of_bids or (series.name is None and index.dtype.kind in "iuf"):
        raise InputError(
            "this Series may count its index; call reset_index() and name the columns in `column` "
            "and `counts`, or else give its values alone"
        )
    return False


def _from_pandas(series: Any) -> Array:
    if series.dtype != object and series.dtype.kind != "b":
        with suppress(pa.ArrowException, TypeError):  # categories of several types, or a sparse one
            return in_one_piece(pa.chunked_array([pa.array(series)]))
    return from_series(series)


def _page_of(columns: list[Array], headings: list[str]) -> Page:
    starts = range(0, len(columns[0]) if columns else 0, _ROWS)
    parts = [[column[start : start + _ROWS] for column in columns] for start in starts]
    return Page.of(lambda needed: _numbered(parts), headings)


def _numbered(parts: Iterable[list[Array]]) -> Iterator[Batch]:
    first = 1
    for columns in filter(None, parts):
        yield Batch(first + np.arange(len(columns[0])), columns)
        first += len(columns[0])


def parquet_page(file: IO[bytes], header: Header) -> Page:
    """A Parquet file. Only its first and last groups of rows are read in every column."""
    import pandas.core.arrays.arrow.extension_types  # noqa: F401 (for periods and intervals)
    from pyarrow import parquet

    with parsing("Parquet file"):
        plain = parquet.ParquetFile(file)
        groups = list(map(plain.metadata.row_group, range(plain.num_row_groups)))
        # A few bytes can stand for any number of equal rows, or of copies of one long word.
        size = max(8 * plain.metadata.num_rows, sum(group.total_byte_size for group in groups))
        packing.check_size(size, limits.LOG_BYTES)
        # pandas keeps an index of evenly spaced integers in the file's description alone.
        indexes = (plain.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        ranges = [x for x in indexes if isinstance(x, dict) and x["name"] is not None]
        ranges = [x for x in ranges if x["name"] not in plain.schema_arrow.names]
        schema = pa.schema([*plain.schema_arrow, *((str(x["name"]), pa.int64()) for x in ranges)])

    def parts(needed: list[str] | None) -> Iterator[Any]:
        above = 0
        with parsing("Parquet file"):
            for g, group in enumerate(groups):
                chunks = map(group.column, range(group.num_columns))
                words = [chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page]
                flat = [name for name in words if name in schema.names]
                reader = parquet.ParquetFile(file, metadata=plain.metadata, read_dictionary=flat)
                rows = min(_ROWS, 1 + _BYTES * group.num_rows // (1 + group.total_byte_size))
                names = needed if 0 < g < len(groups) - 1 else None
                for part in reader.iter_batches(rows, [g], names, use_threads=False):
                    for x in ranges:
                        index = x["start"] + x["step"] * (above + np.arange(len(part)))
                        part = part.append_column(str(x["name"]), from_numpy(index))
                    above += len(part)
                    yield part

    with parsing("Parquet file"):
        return _arrow_page(parts, schema, header)


def _arrow_page(parts: Callable[[Any], Iterable[Any]], schema: Any, header: Header) -> Page:
    """Arrow's own batches, given the names of the needed columns. Fields are named as in JSON."""
    fields = _flat(schema.empty_table()).schema

    def nested() -> Iterator[Any]:
        for part in parts(None):
            exact = pa.table(part).cast(pa.schema(map(_readable, part.schema)))
            for piece in exact.to_batches(_NESTED_ROWS):
                yield from piece.to_pylist(maps_as_pydicts="strict")

    def columns(part: Any) -> list[Array]:
        flat = _flat(pa.table(part))
        for name in fields.names:
            if name not in flat.column_names:
                flat = flat.append_column(name, pa.nulls(len(part), pa.string()))
        flat = flat if flat.column_names == fields.names else flat.select(fields.names)
        return list(map(in_one_piece, flat.columns))

    def batches(needed: Collection[int] | None) -> Iterator[Batch]:
        names = None if needed is None else [fields.names[j] for j in needed]
        return _numbered(map(columns, parts(names)))

    if any(pa.types.is_nested(x.type) and header.leads_into(x.name) for x in fields):
        return records.page(nested, header)
    return replace(Page.of(batches, fields.names), after_whole_floats="")


def _flat(table: Any) -> Any:
    flatter = table.flatten()
    return table if flatter.column_names == table.column_names else _flat(flatter)


def _readable(field: Any) -> Any:
    """The field in types that Arrow can take rows of, and that Python gets with their own digits.

    `to_pylist` would give a float32 those of a double, and Polars has views of strings.
    """
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(_readable, kind)))
    if hasattr(kind, "value_field"):
        return field.with_type(pa.large_list(_readable(kind.value_field)))
    if pa.types.is_dictionary(kind) and kind.value_type == "string_view":
        return field.with_type(pa.dictionary(kind.index_type, pa.large_string()))
    is_text = kind in ("float", "string_view")
    return field.with_type(pa.large_string()) if is_text else field


def stata_page(file: IO[bytes], header: Header) -> Page:
    """A Stata file. A labelled value reads as its label, except in the columns of numbers."""
    from pandas import read_stata

    data = packing.first_bytes(file, -1)  # one pass may begin during another, so each has its own
    with parsing("Stata file"), read_stata(io.BytesIO(data), iterator=True) as reader:
        names = list(reader.variable_labels())
        sets = reader.value_labels()
        # pandas' own conversion refuses a label that two values share.
        labels = {j: sets[name] for j, name in enumerate(reader._lbllist) if name in sets}
    for j in header.among(names) or header.places:
        labels.pop(j, None)

    def parts() -> Iterator[list[Array]]:
        reader = read_stata(io.BytesIO(data), convert_categoricals=False, chunksize=_STATA_ROWS)
        with parsing("Stata file"), reader:
            for frame in reader:
                for j, own in labels.items():
                    frame.isetitem(j, frame.iloc[:, j].astype(object).replace(own))
                yield [_from_pandas(series) for _, series in frame.items()]

    return Page.of(lambda needed: _numbered(parts()), names)
