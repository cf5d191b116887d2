"""What a cell says: a number as spreadsheets and people write it, a name, or nothing."""

import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from flowcheck.files import money
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.numbers import describe, is_numeral, parse, spell

NUMERAL = "\0"  # marks a number in a column of text; a space and its currency may follow
STATED_DELIMITER = re.compile(r'"?sep=([\t ,:;|])"?(?=[\r\n])', re.IGNORECASE)  # as Excel has it

_SIGNS = str.maketrans({"\u2212": "-", "\u2044": "/", "\u2019": "'"})
_VULGAR = re.compile("(?=[¼-¾⅐-⅞])")
_MIXED = re.compile(r"([+-]?)(\d{1,15}) (\d{1,15}/\d{1,15})", re.ASCII)
_BRACKETED = re.compile(r"([$€£¥]?) ?\(([$€£¥]?[\d,. ]+[.,]\d\d|[$€£¥][\d,. ]+)\)")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_STYLES = {
    # The whole part, perhaps in thousands; the decimals; and an exponent or a percent sign.
    mark: re.compile(
        rf"([+-]?(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})++|\d*+))(?:[{mark}](\d*+))?"
        r"([eE][+-]?\d++| ?%)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}([ T].*)?|\d{{1,2}}[-. /]+{_MONTH}([-. /]+\d{{2,4}})?"
    rf"|{_MONTH}[-. /]+\d{{1,4}}|\d{{1,2}}月\d{{1,2}}日"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d 00:00:00")
_MONTHS = "jan|feb|mar|mär|mrz|apr|avr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez|fév|déc|ene|abr"
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,64}")  # as blockchains write amounts
_ROUGHLY_NUMERIC = re.compile(r"[-+(]?[.,]?\d[\d.,/ '%)]*([eE][-+]?\d+)?")
_BEGINNING = re.compile(r"\W*([A-Z]{1,3}\W*)?\d")
_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "*", "?", "\\n"} | {
    *("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "missing")
}
_NULLS = {"nan", "NaN", "NaT", "<NA>", "null", "NULL", "\\N", "#N/A"}  # these are never names
_WHOLE_FLOAT = re.compile(r"(-?\d+)[.,]0")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[-+]\d\d:\d\d)?")
_FOOTNOTES = "*†‡ "
_LISTED = 20  # names in a message


class Numeral(str):
    """A cell that a workbook or a data frame holds as a number, so that no locale affects it."""

    currency = ""  # that its format shows


class Notation:
    """How one file writes numbers. 1,234 is read only if the file shows which mark is decimal.

    Attributes:
        evidence: the cells that may show it. Text in other columns, such as 10.0.0.100, must not.
        currencies: the signs and codes beside the numbers read so far, in their order.
        guesses: notes on the first number of each form that could have been read otherwise.
    """

    def __init__(self, given: str | None, usual: str) -> None:
        self.evidence: Iterable[str] = ()
        self.currencies: dict[str, None] = {}
        self._given = given
        self._usual = usual
        self._guesses: dict[str, str] = {}

    @property
    def guesses(self) -> list[str]:
        return list(self._guesses.values())

    def numeral(self, cell: str) -> str:
        """The cell as a numeral that `parse` reads, with its digits as written."""
        if isinstance(cell, Numeral):
            self.currencies.update(dict.fromkeys(filter(None, [cell.currency])))
            return cell
        plain = cell.isascii() and cell.replace(".", "", 1).isdigit()
        if plain and ("." not in cell or (self._given != "," and not _EITHER.fullmatch(cell))):
            return cell
        if not cell:
            raise InputError("the cell is empty")
        if _HEXADECIMAL.fullmatch(cell):
            return spell(int(cell, 16))
        text, currencies = _amount(cell)
        self.currencies.update(dict.fromkeys(currencies))
        if is_date(text):
            raise InputError(
                f"{describe(cell)} is a date; if a spreadsheet made it from a fraction such as "
                "1/2, format the column as text and type the fraction again"
            )
        match = _MIXED.fullmatch(text)
        if match:
            return match[1] + spell(int(match[2]) + parse(match[3]))
        if "/" in text and is_numeral(text):
            return text
        readings = _readings(text)
        is_doubtful = len(set(readings.values())) > 1
        if self._given or is_doubtful:
            readings = {mark: x for mark, x in readings.items() if mark == self._decimal_mark(text)}
        if not readings:
            raise InputError(f"expected a number such as 3, 0.25, 25% or 5/6, got {describe(cell)}")
        ((mark, numeral), *_) = readings.items()
        if is_doubtful and not self._given and mark != self._usual:
            reason = f"as other cells have the decimal mark '{mark}'; `decimal` chooses"
            self._guesses.setdefault("mark", f"read {describe(cell)} as {numeral}, {reason}")
        if re.fullmatch(r"\d{1,3}( \d{3})+", cell):
            reason = "as a space may part thousands"
            self._guesses.setdefault("space", f"read {describe(cell)} as {numeral}, {reason}")
        return numeral

    def number(self, cell: str) -> Fraction:
        """The cell's exact value."""
        return parse(self.numeral(cell))

    def label(self, cell: str) -> Label:
        """The cell as a type's label: a number if it is one, and else its text."""
        if cell.startswith("'"):
            return unguarded(cell)
        if cell and not isinstance(cell, Numeral) and not looks_numeric(cell):
            return cell
        return self.number(cell)

    @cached_property
    def _marks_shown(self) -> set[str]:
        texts = (_amount(cell)[0] for cell in self.evidence if not isinstance(cell, Numeral))
        return {mark for found in map(_readings, texts) if len(found) == 1 for mark in found}

    def _decimal_mark(self, text: str) -> str:
        if self._given:
            return self._given
        if len(self._marks_shown) == 1:
            return min(self._marks_shown)
        if not self._marks_shown and self._usual in text:
            return self._usual
        raise InputError(
            f"{describe(text)} may have a decimal mark or a thousands mark; "
            'give `decimal="."` or `decimal=","`'
        )


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Normalising would turn a power or a footnote's mark into a plain digit.
        cell = "".join("?" if x.isdigit() and not x.isdecimal() else x for x in cell)
        cell = unicodedata.normalize("NFKC", _VULGAR.sub(" ", cell)).translate(_SIGNS)
    return " ".join(cell.removeprefix("'").split())


def _amount(cell: str) -> tuple[str, list[str]]:
    """The number in a cell, and its currencies. Accountants write (5.00) for -5.00."""
    text = _tidy(cell).rstrip(_FOOTNOTES)
    match = _BRACKETED.fullmatch(text)
    if match:
        text = f"{match[1]}-{match[2]}"
    return money.split_currency(text)


def _readings(text: str) -> dict[str, str]:
    """The numeral that the text stands for, under each decimal mark that it fits."""
    found = {}
    for mark, style in _STYLES.items():
        match = style.fullmatch(text)
        if match and (match[1].strip("+-") or match[2]):
            whole = re.sub("[., ']", "", match[1])
            found[mark] = whole + (f".{match[2]}" if match[2] else "") + (match[3] or "")
    return found


def is_date(text: str) -> bool:
    """Whether the text is a date, as spreadsheets show one."""
    if len(text) > 40 or not _DATE.fullmatch(text) or _readings(text):
        return False
    return not re.search("[a-zA-Z]{3}", text) or bool(re.search(_MONTHS, text, re.IGNORECASE))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number rather than as a label, though it may be mistyped."""
    text = _tidy(cell).strip("$€£¥ ")  # a label such as "10 USD" stays text
    return bool(
        is_numeral(text) or _readings(text) or _MIXED.fullmatch(text) or _ISO_DATE.match(text)
    )


def begins_as_number(cell: str) -> bool:
    """Whether a cell begins as an amount does, whatever follows."""
    return bool(_BEGINNING.match(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is an amount or a mistyped one, rather than a heading."""
    text = money.split_currency(cell.rstrip(_FOOTNOTES))[0]
    return bool(_ROUGHLY_NUMERIC.fullmatch(text) or _HEXADECIMAL.fullmatch(text))


def reads_as_number(cell: str) -> bool:
    """Whether a cell can be read as one number, with or without a currency."""
    return looks_numeric(_amount(cell)[0])


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value. A mistyped number does not."""
    return trimmed(cell).strip("$€£¥ ").casefold() in _MISSING


def cell_of(value: object) -> str:
    """A value from a workbook, a record or a data frame as a cell, much as a CSV file has it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return f"[{', '.join(map(_item, value))}]"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return "" if value is None else str(value)
    return Numeral(spell(value) if isinstance(value, int | Fraction) else value)


def _item(value: object) -> str:
    if type(value) is not str:
        return cell_of(value)
    return value[1:] if value.startswith(NUMERAL) else repr(value)


def trimmed(cell: str) -> str:
    """A cell without the spaces around it, with its accents in one form."""
    if cell.isascii():
        return cell if type(cell) is Numeral else cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")


def name_of(heading: str) -> str:
    """A heading without its letter case or stray spaces."""
    return " ".join(unguarded(trimmed(heading)).casefold().replace("_", " ").split())


def key_of(cell: str) -> str:
    """A cell that names an auction or a group, spelled alike whatever format it came in.

    >>> key_of("7.0"), key_of("2024-03-01T00:00:00.000"), key_of("2024-03-01T09:30:00.50Z")
    ('7', '2024-03-01', '2024-03-01 09:30:00.5+00:00')
    """
    cell = trimmed(cell)
    if cell in _NULLS:
        return ""
    match = _WHOLE_FLOAT.fullmatch(cell)
    if match:
        return match[1]
    match = _MOMENT.fullmatch(cell)
    if match:
        day, clock, part, zone = match.groups("")
        rest = part.rstrip("0").rstrip(".") + zone.replace("Z", "+00:00")
        return f"{day} {clock}{rest}".removesuffix(" 00:00:00")
    return cell


def unguarded(cell: str) -> str:
    """A label without the apostrophe that keeps it text in a spreadsheet."""
    return cell.removeprefix("'").strip() or cell


def listed(cells: Collection[object]) -> str:
    """The first cells, for a message, and how many more there are."""
    more = f" and {len(cells) - _LISTED:,} more" if len(cells) > _LISTED else ""
    return ", ".join(map(describe, islice(cells, _LISTED))) + more
