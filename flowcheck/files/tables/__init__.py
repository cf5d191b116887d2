"""The one path from any source to rows of cells. Rules, logs and bids only interpret the rows.

Each format has a module that offers `pages`: ways to see the source as rows. `opening` takes the
page in which `headers` finds the header that the caller describes. The result is a `Table`, which
is read in pieces, or a `Sheet`, which is held whole. `summaries` knows the rows that are no data.
"""

from flowcheck.files.tables.headers import Header, NoHeaderError
from flowcheck.files.tables.opening import Reading, is_text, read_sheet, source_name, with_table
from flowcheck.files.tables.pages import Line
from flowcheck.files.tables.sheet import Sheet
from flowcheck.files.tables.table import Batch, Table

__all__ = [
    "Batch",
    "Header",
    "Line",
    "NoHeaderError",
    "Reading",
    "Sheet",
    "Table",
    "is_text",
    "read_sheet",
    "source_name",
    "with_table",
]
