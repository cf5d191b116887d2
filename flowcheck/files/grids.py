"""Write rows of labels and exact numbers as CSV, TSV or xlsx."""

import codecs
import csv
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from flowcheck.files.atomic import writing
from flowcheck.files.cells import looks_numeric
from flowcheck.files.source import PathLike
from flowcheck.files.summaries import is_total
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe, parse

SUFFIXES = (".csv", ".tsv", ".xlsx")

# What a spreadsheet holds.
_ROWS = 1_048_576
_COLUMNS = 16_384
_CHARACTERS = 32_767
_DIGITS = 15

# What would make the file unreadable, or read back as another label. XML turns a carriage return
# into a line feed.
_NOT_IN_XLSX = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_CSV = re.compile(r"[\x00\ud800-\udfff]")


def write_grid(path: PathLike, rows: Iterable[Sequence[Label]]) -> None:
    """Write in the format that the name ends with, and as CSV by default."""
    suffix = Path(path).suffix.lower()
    with writing(path) as file:
        if suffix == ".xlsx":
            _write_workbook(file, rows)
            return
        text = codecs.getwriter("utf-8")(file)
        writer = csv.writer(text, delimiter="\t" if suffix == ".tsv" else ",")
        writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: Label) -> str:
    """The text of a cell of CSV or TSV."""
    if isinstance(value, str) and _NOT_IN_CSV.search(value):
        raise InputError(
            f"a table cannot hold the label {describe(value)}; rename it, or write JSON"
        )
    return guarded(value)


def _write_workbook(file: BinaryIO, rows: Iterable[Sequence[Label]]) -> None:
    """Write one sheet, with each number as a number if that loses no digit."""
    from openpyxl import Workbook

    book = Workbook()
    page = book.active
    for number, row in enumerate(rows, 1):
        if number > _ROWS or len(row) > _COLUMNS:
            raise LimitError(f"xlsx holds {_ROWS:,} rows and {_COLUMNS:,} columns; write CSV")
        for column, value in enumerate(row, 1):
            short = None if isinstance(value, str) else as_float(value)
            if short is not None:
                page.cell(number, column, short)
            else:  # a cell of type text is never a formula, and keeps every digit
                page.cell(number, column, _workbook_text(value)).data_type = "s"
    book.save(file)


def _workbook_text(value: Label) -> str:
    """The text of a cell of xlsx."""
    text = guarded(value, formulas=False)
    if len(text) > _CHARACTERS:
        raise LimitError(f"an xlsx cell holds {_CHARACTERS:,} characters; write CSV")
    if _NOT_IN_XLSX.search(text):
        other = "JSON" if _NOT_IN_CSV.search(text) else "CSV"
        raise InputError(f"xlsx cannot hold the label {describe(text)}; write {other}")
    return text


def guarded(label: Label, formulas: bool = True) -> str:
    """A label for a cell. An apostrophe keeps text from being run as a formula, or misread."""
    risky = ("'", "=", "+", "-", "@") if formulas else ("'",)
    if isinstance(label, str) and (
        label.lstrip().startswith(risky)
        or looks_numeric(label)
        or is_total(label)
        or (formulas and len(label.splitlines()) > 1)  # its lines may look like rows
    ):
        return f"'{label}"
    return spell_label(label)


def as_float(value: Fraction | int) -> float | int | None:
    """The number, if a spreadsheet's 15 digits hold it exactly."""
    if not -(10**_DIGITS) < value < 10**_DIGITS:
        return None
    if value.denominator == 1:
        return int(value)
    return float(value) if parse(f"{float(value):.{_DIGITS}g}") == value else None
