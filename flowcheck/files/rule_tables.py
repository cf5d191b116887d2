"""An instance as a table: wide, with a column for each supply, or long, with a row for each."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

from flowcheck.files.cells import is_date, name_of, unguarded
from flowcheck.files.money import check_one_currency
from flowcheck.files.source import Reading, naming
from flowcheck.files.summaries import is_total
from flowcheck.files.tables import open_table
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.sheet import Sheet
from flowcheck.files.tables.table import SourceTable, calculated
from flowcheck.model import fields, limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.group import group_labels
from flowcheck.model.incentives import myerson
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe, parse, show, spell

T = TypeVar("T")

_GROUP = ("group", "groups")
_SUPPLY = ("supply", "supplies")
_TYPE = ("type", "types")
_PROBABILITY = ("probability", "probabilities")
_WEIGHT = ("weight", "weights")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NUMERIC = re.compile(r"(?i)(supply)?[\W_]*\d")
_IN_WORDS = re.compile(r"(?i)(one|two|three|four|five|six|seven|eight|nine|ten|half|single)\b")


def _prior_columns(names: list[str]) -> list[int]:
    has_types = any(name in _TYPE for name in names)
    return [j for j, name in enumerate(names) if has_types and name in (*_PROBABILITY, *_WEIGHT)]


def read_rule(source: object, bidders: int | None, reading: Reading) -> tuple[Instance, list[str]]:
    """The instance in a table of either form, and notes on what was assumed."""
    header = Header("the columns 'type' and 'probability' (or 'weight')", _prior_columns)
    with open_table(source, header, reading) as table:
        _check_entries(table)
        sheet = Sheet(table, reading.decimal)
    instance = _RuleReader(sheet).instance(bidders)
    check_one_currency(sheet.notation.currencies)
    return instance, [*table.notes, *sheet.notation.guesses]


def _check_entries(table: SourceTable) -> None:
    """Refuse a rule that is past the limit, before any number is read."""
    is_long = any(name in _SUPPLY for name in table.names)
    supplies = 1 if is_long else sum(bool(_NUMERIC.match(name)) for name in table.names)
    named = [j for j, name in enumerate(table.names) if name in _GROUP]
    rows: Counter[str] = Counter()  # by group
    for batch in table.batches(named):
        rows.update(table.column(batch, named[0]).each(name_of) if named else {"": len(batch)})
        if max(rows.values()) * supplies > limits.ENTRIES:
            raise LimitError(f"a group's rule is past the limit of {limits.ENTRIES:,} entries")


class _RuleReader:
    """A rule's sheet, and which of its columns says what."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._type = sheet.find(*_TYPE) or 0
        self._prior = sheet.find(*_PROBABILITY, *_WEIGHT) or 0
        self._group = sheet.find(*_GROUP)
        self._bidders = sheet.find("bidders")
        self._cap = _limit_column(sheet, "cap", "caps")
        self._budget = _limit_column(sheet, "budget")
        self._slots = _limit_column(sheet, "slots")
        self._perishable = sheet.find("perishable")
        supply = sheet.find(*_SUPPLY)
        units = sheet.find("allocation", "allocations")
        self._is_long = supply is not None or units is not None
        numeric = [self._prior, self._cap, self._budget, supply, units]
        known = [*numeric, self._type, self._group, self._bidders, self._slots, self._perishable]
        rest = self._without_remarks(sheet.others(known))
        sheet.expect_numbers([*numeric, *rest])

        if not self._is_long:
            stated = [self._headings(rest)]
            self._units = sheet.cells(rest, sheet.number).rows()
        elif supply is None or units is None:
            raise InputError("the long form needs both the columns 'supply' and 'allocation'")
        elif rest:
            raise InputError(
                f"{sheet.place(None, rest[0])}: these digits may be decimals cut off by a comma; "
                "remove the column"
            )
        else:
            stated = sheet.cells([supply], self._positive).rows()
            self._units = sheet.cells([units], sheet.number).rows()
        self._supplies = sorted({supply for own in stated for supply in own})
        level_of = {supply: k for k, supply in enumerate(self._supplies)}
        # `[row][j]`: a row promises `_units` at the supplies `_levels`; a long one, at only one.
        self._levels = [[level_of[supply] for supply in own] for own in stated]
        self._levels *= 1 if self._is_long else len(sheet)
        self._labels = sheet.each(self._type, self._label)
        self._weights = sheet.each(self._prior, sheet.amount)
        self._priors = sheet.each(self._prior, sheet.notation.numeral)  # digits show the rounding

    def instance(self, bidders: int | None) -> Instance:
        """The rule. `bidders` is each group's number, unless a column states it."""
        sheet = self._sheet
        names = [""] * len(sheet) if self._group is None else sheet.each(self._group, _name)
        keys = {name: name_of(name) for name in set(names)}
        members = defaultdict(list)  # each group's rows
        for row, name in enumerate(names):
            members[keys[name]].append(row)
        if self._bidders is None and bidders is None:
            if len(members) == 1:
                raise InputError(
                    "say how many bidders there are: give `bidders`, or a 'bidders' column"
                )
            sheet.table.note("no 'bidders' column, so each group is one bidder")
        rows = list(members.values())
        stated = zip(
            self._agreed(self._bidders, self._count, rows),
            self._agreed(self._cap, self._limit, rows),
            self._agreed(self._budget, self._limit, rows),
            strict=True,
        )
        groups = [
            {"bidders": count or bidders or 1, "cap": cap, "budget": budget}
            | self._types_of(own, names[own[0]])
            for own, (count, cap, budget) in zip(rows, stated, strict=True)
        ]
        slots = self._for_sale(self._slots, self._qualities)
        if slots is not None and len(slots) == 1:
            quality = show(slots[0])
            sheet.table.note(
                f"'slots' lists qualities, so a page has one slot, of quality {quality}"
            )
        perishable = self._for_sale(self._perishable, _truth)
        return Instance(groups=groups, supplies=self._supplies, perishable=perishable, slots=slots)

    def _types_of(self, rows: list[int], name: str) -> dict[str, object]:
        """A group's name, types, prior and rule, from its rows."""
        sheet = self._sheet
        rows_of = defaultdict(list)  # by the type's label
        for row in rows:
            rows_of[self._labels[row]].append(row)
        labels = list(rows_of)
        if self._is_long and not any(isinstance(label, str) for label in labels):
            labels.sort(key=parse)  # so that the order of the rows does not matter
        by_type = [self._ladder(rows_of[label]) for label in labels]
        priors = [self._priors[rows_of[label][0]] for label in labels]
        place = f"column {sheet.table.title(self._prior)}"
        place += f" of group {describe(name)}" if name else ""
        if sheet.names[self._prior] in _WEIGHT:
            weights = fields.weights(priors, place)
        else:
            advice = "; for counts, head the column 'weight' (in JSON, 'weights')"
            weights = fields.probabilities(priors, place, sheet.table.notes, advice)
        allocation = list(zip(*by_type, strict=True))
        return {"name": name or None, "types": labels, "weights": weights, "allocation": allocation}

    def _ladder(self, rows: list[int]) -> list[Fraction]:
        """`[supply]`: a type's units, from her rows."""
        sheet = self._sheet
        first = sheet.numbers[rows[0]]
        if not self._is_long and len(rows) > 1:
            raise InputError(f"{sheet.place(rows[1], self._type)}: this type is in row {first} too")
        self._check_same(self._prior, self._weights, rows)
        units: dict[int, Fraction] = {}  # by level
        for row in rows:
            if self._levels[row][0] in units:
                place = sheet.place(row, sheet.find(*_SUPPLY) or 0)
                raise InputError(f"{place}: this type and supply are repeated")
            units.update(zip(self._levels[row], self._units[row], strict=True))
        if len(units) < len(self._supplies):
            label = describe(self._labels[rows[0]])
            missing = next(x for k, x in enumerate(self._supplies) if k not in units)
            raise InputError(f"type {label} (row {first}) has no row for supply {show(missing)}")
        return [units[k] for k in range(len(units))]

    def _agreed(
        self, column: int | None, read: Callable[[str], T], groups: list[list[int]]
    ) -> Sequence[T | None]:
        """What a column says in each of these sets of rows, which must agree among themselves."""
        if column is None:
            return [None] * len(groups)
        stated = self._sheet.each(column, read)
        for rows in groups:
            self._check_same(column, stated, rows)
        return [stated[rows[0]] for rows in groups]

    def _check_same(self, column: int, stated: Sequence[object], rows: list[int]) -> None:
        sheet = self._sheet
        for row in rows:
            if stated[row] != stated[rows[0]]:
                here, there = (sheet.row(i)[column] or "nothing" for i in (row, rows[0]))
                raise InputError(
                    f"{sheet.place(row, column)}: {here:.40} here, but {there:.40} in row "
                    f"{sheet.numbers[rows[0]]}, with which it must agree"
                )

    def _for_sale(self, column: int | None, read: Callable[[str], T]) -> T | None:
        """What a column says of the whole table. It may be stated once, or in every row."""
        cells = [] if column is None else self._sheet.column(column)
        rows = [row for row, cell in enumerate(cells) if cell]
        return self._agreed(column, lambda x: read(x) if x else None, [rows])[0] if rows else None

    def _without_remarks(self, columns: list[int]) -> list[int]:
        sheet = self._sheet
        is_remarks = _is_apart if self._is_long else _holds_remarks
        ignored = [j for j in columns if is_remarks(sheet, j)]
        for j in ignored:
            sheet.table.note(f"the column {describe(sheet.table.headings[j])} was ignored")
        return [j for j in columns if j not in ignored]

    def _headings(self, columns: list[int]) -> list[Fraction]:
        """The supplies of the wide form."""
        if not columns:
            raise InputError("expected a column for each supply, or 'supply' and 'allocation'")
        supplies: dict[Fraction, int] = {}
        for j in columns:
            with naming(self._sheet.place(None, j)):
                cell = re.sub(r"(?i)^supply[ _=:]*", "", calculated(self._sheet.table.headings[j]))
                if not re.search(r"\d", cell) and not is_date(cell):
                    raise InputError(
                        "unknown column; besides type and probability, each is a supply"
                    )
                if supplies.setdefault(self._positive(cell), j) != j:
                    raise InputError("this supply is repeated")
        return list(supplies)

    def _positive(self, cell: str) -> Fraction:
        number = self._sheet.number(cell)
        if number <= 0:
            raise InputError(f"must be positive, got {describe(cell)}")
        return number

    def _label(self, cell: str) -> Label:
        if is_total(cell):
            raise InputError("remove this row of totals")
        return self._sheet.notation.label(cell)

    def _count(self, cell: str) -> int:
        return fields.whole(self._sheet.number(cell), "bidders", least=1)

    def _limit(self, cell: str) -> Fraction | None:
        """A cap or a budget. An empty cell means none."""
        return self._positive(cell) if cell else None

    def _qualities(self, cell: str) -> list[Fraction]:
        """A list of slots. A comma parts them only where it cannot be a decimal mark."""
        if ";" not in cell and re.search(r"[./]|, ", cell):
            cell = cell.replace(",", ";")
        elif ";" not in cell and "," in cell:
            raise InputError(f"{describe(cell)} may be one number or several; part slots with ';'")
        return [self._sheet.number(part.strip()) for part in cell.strip("[]; ").split(";")]


def _limit_column(sheet: Sheet, *names: str) -> int | None:
    """The column with one of these names, unless it has only remarks. "two" is no remark."""
    column = sheet.find(*names)
    if column is None or not _holds_remarks(sheet, column):
        return column
    return column if any(map(_IN_WORDS.match, sheet.column(column))) else None


def _holds_remarks(sheet: Sheet, column: int) -> bool:
    """Whether a column is surely no supply: neither its heading nor any cell begins as a number."""
    heading = sheet.table.headings[column]
    if is_date(sheet.names[column]) or _NUMERIC.match(heading):
        return False
    return not any(map(_NUMERIC.match, sheet.column(column)))


def _is_apart(sheet: Sheet, column: int) -> bool:
    """Whether a column is surely not the second halves of numbers with decimal commas."""
    pairs = zip(sheet.column(column - 1), sheet.column(column), strict=True)
    return not column or not any(whole.isdecimal() and part.isdecimal() for whole, part in pairs)


def _truth(cell: str) -> bool:
    truth = _TRUTH.get(cell.lower())
    if truth is None:
        raise InputError(f"expected true or false, got {describe(cell)}")
    return truth


def _name(cell: str) -> str:
    if not cell:
        raise InputError("the cell is empty")
    return unguarded(cell)


def to_rows(instance: Instance, long: bool) -> Iterator[list[Label]]:
    """The header and the rows."""
    if instance.joint is not None:
        raise InputError("a table has no place for a joint prior; write JSON")
    for group in instance.groups:
        if group.budgets is not None:
            raise InputError("a table has no place for private budgets; write .json")
        if group.paid is not None and group.paid != myerson(group):
            raise InputError("a table has no place for these payments; write .json")
    names = group_labels(instance.groups)
    if len(set(map(name_of, names))) < len(names):
        names = [f"{name} ({g + 1})" for g, name in enumerate(names)]
    grouped = len(names) > 1 or instance.groups[0].name is not None
    prior = "probability" if all(sum(group.weights) == 1 for group in instance.groups) else "weight"
    rest: list[Label] = ["supply", "allocation"] if long else [*instance.supplies]
    about: dict[str, list[Label]] = {"group": [*names]} if grouped else {}
    about["bidders"] = [group.bidders for group in instance.groups]
    if any(group.cap for group in instance.groups):
        about["cap"] = [group.cap or "" for group in instance.groups]
    if any(group.budget for group in instance.groups):
        about["budget"] = [group.budget or "" for group in instance.groups]
    if instance.slots is not None:
        about["slots"] = ["; ".join(map(spell, instance.slots))] * len(names)
    elif instance.perishable:
        about["perishable"] = ["true"] * len(names)
    yield [*about, "type", prior, *rest]
    for g, group in enumerate(instance.groups):
        for label, weight, *units in zip(
            group.types, group.weights, *group.allocation, strict=True
        ):
            start: list[Label] = [*(column[g] for column in about.values()), label, weight]
            if long:
                yield from ([*start, *pair] for pair in zip(instance.supplies, units, strict=True))
            else:
                yield [*start, *units]
