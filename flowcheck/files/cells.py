"""Numbers as spreadsheets and people write them, and labels that stay text in a spreadsheet."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property

from flowcheck.files import money
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe, is_numeral, parse, spell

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


class Numeral(str):
    """A cell that a workbook or a data frame holds as a number, so that no locale affects it."""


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
        self._given, self._usual = given, usual
        self._guesses: dict[str, str] = {}

    @property
    def guesses(self) -> list[str]:
        return list(self._guesses.values())

    def numeral(self, cell: str) -> str:
        """The cell as a numeral that `parse` reads, with its digits as written."""
        plain = cell.isascii() and cell.replace(".", "", 1).isdigit()
        if plain and ("." not in cell or (self._given != "," and not _EITHER.fullmatch(cell))):
            return cell
        if isinstance(cell, Numeral):
            return cell
        if not cell:
            raise InputError("the cell is empty")
        text, currencies = _amount(cell)
        self.currencies.update(dict.fromkeys(currencies))
        if is_date(text):
            raise InputError(
                f"{describe(cell)} is a date; if a spreadsheet made it from a fraction such as "
                "1/2, format the column as text and type the fraction again"
            )
        if match := _MIXED.fullmatch(text):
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
            reason = f"as other cells have the decimal mark '{mark}'; --decimal chooses"
            self._guesses.setdefault("mark", f"read {describe(cell)} as {numeral}, {reason}")
        if re.fullmatch(r"\d{1,3}( \d{3})+", cell):
            reason = "as a space may part thousands, but never columns"
            self._guesses.setdefault("space", f"read {describe(cell)} as {numeral}, {reason}")
        return numeral

    def label(self, cell: str) -> Label:
        """The cell as a type's label: a number if it is one, and else its text."""
        if cell.startswith("'"):
            return unguarded(cell)
        if cell and not isinstance(cell, Numeral) and not looks_numeric(cell):
            return cell
        return parse(self.numeral(cell))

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
            "give --decimal . or --decimal ,"
        )


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Normalising would turn a power or a footnote's mark into a plain digit.
        cell = "".join("?" if x.isdigit() and not x.isdecimal() else x for x in cell)
        cell = unicodedata.normalize("NFKC", _VULGAR.sub(" ", cell)).translate(_SIGNS)
    return " ".join(cell.removeprefix("'").split())


def _amount(cell: str) -> tuple[str, list[str]]:
    """The number in a cell, and its currencies. Accountants write (5.00) for -5.00."""
    text = _tidy(cell)
    if match := _BRACKETED.fullmatch(text):
        text = f"{match[1]}-{match[2]}"
    return money.split_currency(text)


def _readings(text: str) -> dict[str, str]:
    """The numeral that the text stands for, under each decimal mark that it fits."""
    found = {}
    for mark, style in _STYLES.items():
        if (match := style.fullmatch(text)) and (match[1].strip("+-") or match[2]):
            whole = re.sub("[., ']", "", match[1])
            found[mark] = whole + (f".{match[2]}" if match[2] else "") + (match[3] or "")
    return found


def is_date(text: str) -> bool:
    """Whether the text is a date, as spreadsheets show one."""
    if len(text) > 40 or not _DATE.fullmatch(text) or _readings(text):
        return False
    return not re.search("[a-zA-Z]{3}", text) or bool(re.search(_MONTHS, text, re.IGNORECASE))


def is_total(cell: str) -> bool:
    """Whether the cell heads a row of totals."""
    return cell.casefold().rstrip(":") in ("total", "totals", "sum", "grand total")


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number rather than as a label, though it may be mistyped."""
    text = _tidy(cell).strip("$€£¥ ")  # a label such as "10 USD" stays text
    return bool(
        is_numeral(text) or _readings(text) or _MIXED.fullmatch(text) or _ISO_DATE.match(text)
    )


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


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return cell.removeprefix("'").strip() or cell


def as_float(value: Fraction | int) -> float | int | None:
    """The number, if a spreadsheet's 15 digits hold it exactly."""
    if not -(10**15) < value < 10**15:
        return None
    if value.denominator == 1:
        return int(value)
    return float(value) if parse(f"{float(value):.15g}") == value else None
