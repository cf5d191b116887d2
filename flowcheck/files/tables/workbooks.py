"""The sheets of an xlsx workbook, with what openpyxl's bare values would lose in silence."""

import re
import zipfile
from itertools import zip_longest
from typing import IO, Any

import numpy as np

from flowcheck.files import packing
from flowcheck.files.cells import NUMERAL, Numeral, cell_of, listed, name_of
from flowcheck.files.source import check_values, parsing
from flowcheck.files.tables.batches import FORMULA, Batch, Page, from_values
from flowcheck.model import limits
from flowcheck.model.errors import InputError

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"\br=[\"']([A-Z]+\d+)[\"'][^<>]*>\s*<(?:\w+:)?f[ />]")
_IS_STALE = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")  # set by writers that calculate nothing
_CURRENCY = re.compile(r'\[\$([^]-]+)|(?<![\[_])([A-Z]{0,2}\$|[€£¥₹₩₽₺₪])|" ?([A-Z]{3}) ?"')


def pages(file: IO[bytes], title: str | None) -> list[Page]:
    """The sheet with this title, or else all."""
    import openpyxl

    with parsing("xlsx workbook"):
        archive = zipfile.ZipFile(file)
        packing.check_size(sum(entry.file_size for entry in archive.infolist()), limits.FILE_BYTES)
        settings = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
        is_stale = any(map(_IS_STALE.search, settings))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = [x for x in book.worksheets if not title or name_of(x.title) == name_of(title)]
        if not sheets:
            raise InputError(f"choose one of the sheets {listed(book.sheetnames)} with `sheet`")
        return [_page(sheet, archive.read(sheet._worksheet_path), is_stale) for sheet in sheets]


def _page(sheet: Any, xml: bytes, is_stale: bool) -> Page:
    from openpyxl.worksheet.cell_range import CellRange

    formulas = set(map(bytes.decode, _FORMULA.findall(xml)))
    rows: dict[int, list[str]] = {}
    width = 1
    sheet.reset_dimensions()  # a stated size is often wrong
    for number, row in enumerate(sheet.iter_rows(), 1):
        width = max(width, len(row))
        check_values(number + width * (len(rows) + 1))
        cells = [_text(cell, formulas, is_stale) for cell in row]
        if any(map(str.strip, cells)):
            rows[number] = cells
    numbers = np.array(list(rows), int)
    columns = [list(column) for column in zip_longest(*rows.values(), fillvalue="")]
    merged = {}
    for span in (CellRange(match.decode()) for match in _MERGED.findall(xml)):
        first, end = numbers.searchsorted([span.min_row, span.max_row + 1])
        if span.min_row in rows and end - first > 1 and span.min_col <= len(columns):
            column = columns[span.min_col - 1]
            column[first:end] = [column[first]] * (end - first)
            merged[span.min_col - 1] = span
    batch = Batch(numbers, list(map(from_values, columns)))
    page = Page.of(lambda needed: iter([batch]), None)
    page.title = sheet.title
    page.merged = merged
    return page


def _text(cell: Any, formulas: set[str], is_stale: bool) -> str:
    """A cell, marked as a column of text has it. XlsxWriter stores 0 as every formula's result."""
    has_no_result = cell.value is None and cell.data_type != "str"
    if formulas and (has_no_result or (is_stale and not cell.value)):
        address = getattr(cell, "coordinate", "")
        if address in formulas:
            return FORMULA + address.lower()
    text = cell_of(cell.value)
    if not isinstance(text, Numeral):
        return text
    currency = _CURRENCY.search(cell.number_format)
    return NUMERAL + text + (f" {currency[currency.lastindex or 0]}" if currency else "")
