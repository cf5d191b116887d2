"""The kinds of charge: how the expected payments of a tariff become the bill of one sale.

Each has the tariff's expected revenue at every stated supply, and so keeps its incentives.
To add a kind, write a subclass of `Charge` and name it in `CHARGES`.

After the kinds come the choice of one for a sale, and the rounding and spelling of money.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, TypeAlias

from gmpy2 import mpq

from flowcheck.auctions.terms import (
    EX_POST,
    EXPECTED,
    PER_UNIT,
    Excess,
    Tariff,
    Terms,
    Winnable,
    affordable,
    collectable,
)
from flowcheck.model import fields
from flowcheck.model.display import Block, Columns
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import fraction, power_of_ten, show, spell
from flowcheck.model.ratios import Row

Amount: TypeAlias = int | Fraction  # whole units; or with slots, their quality
Holding: TypeAlias = Mapping[int, Amount]  # a bidder's units, by the batch that they fell due in

_MOST_DIGITS = 30  # that a bill may be rounded to
_SIGNIFICANT = 6  # digits that a figure shows at least
_MEND = "mend its payments, or have `flowcheck design` make an auction for these bidders"
_ALL_PAY = (
    'this auction has no default charge, so these bills take `charge="expected"`, which is '
    "all-pay: a bidder owes her expected payment, whatever she wins"
)


class Charge(ABC):
    """How one bidder is billed.

    Attributes:
        name: as users give it.
        depends_on_wins: whether a bill does, so that a sale shows how large it can become.
    """

    name: ClassVar[str]
    depends_on_wins: ClassVar[bool] = True

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff

    @property
    def _basis(self) -> str:
        """Whose bids fix her tariff, addressed to her."""
        return "your bid and your rivals'" if self.tariff.by_profile else "your bid"

    @classmethod
    @abstractmethod
    def promise(cls, terms: Terms) -> str:
        """What holds of every bill, in a sentence for the seller."""

    @classmethod
    def objection(cls, terms: Terms) -> str | None:
        """Why an auction with these terms cannot bill in this way, and what to do; or None."""
        return None

    @classmethod
    def excesses(cls, terms: Terms) -> list[Excess]:
        """How far the payments pass each limit that this charge is to keep, and cannot enforce."""
        return []

    @classmethod
    def breach(cls, terms: Terms) -> str | None:
        """How bills would pass a bid or a budget in a way that the promise does not state."""
        reasons = map(terms.why_not_excused, cls.excesses(terms))
        return next(filter(None, reasons), None)

    @classmethod
    def notes(cls, terms: Terms) -> list[str]:
        """What the bills leave out of the payments, and which limits they pass."""
        breach = cls.breach(terms)
        if breach is not None:
            return [f"{WARNING}no new sale may bill like this: {breach}"]
        return [f"{x.words}; that is within the tolerance" for x in cls.excesses(terms) if x.amount]

    @property
    def list_prices(self) -> Row | None:
        """`[batch]`: a unit's price, if her bill is the sum of such prices; or else None."""
        return None

    @abstractmethod
    def bill(self, holding: Holding, supply: int) -> Fraction:
        """What she owes, exactly, at a supply that the tariff covers."""

    @abstractmethod
    def largest_bill(self, winnable: Winnable, supply: int) -> Fraction:
        """The most that she can come to owe by this supply, with any luck."""

    @abstractmethod
    def working(self, holding: Holding, supply: int, places: int) -> Iterator[Block]:
        """How her bill comes about, addressed to her, in figures of so many decimal places."""


class Expected(Charge):
    """All-pay: she owes her expected payment, whatever she wins."""

    name = EXPECTED
    depends_on_wins = False

    @classmethod
    def promise(cls, terms: Terms) -> str:
        return "A bidder owes her expected payment, whatever she wins."

    @classmethod
    def excesses(cls, terms: Terms) -> list[Excess]:
        """Every bill is to be within the budget, and on average within the units' worth."""
        return [] if terms.why_no_bills else [terms.mean_loss, terms.overrun]

    @classmethod
    def notes(cls, terms: Terms) -> list[str]:
        notes = super().notes(terms)
        if terms.has_negative_payments:
            notes.append(f"{WARNING}some payments are negative, so the seller may owe a bidder")
        return notes

    def bill(self, holding: Holding, supply: int) -> Fraction:
        return self.tariff.payment_at(supply)

    def largest_bill(self, winnable: Winnable, supply: int) -> Fraction:
        return self.tariff.payments.max()

    def working(self, holding: Holding, supply: int, places: int) -> Iterator[Block]:
        supplies = self.tariff.supplies
        payments = self.tariff.payments
        arrivals = "pages" if self.tariff.slots else "units"
        yield f"Your bill depends on how many {arrivals} have arrived, and not on how many you won."
        k = bisect_left(supplies, supply)
        start = supplies[k - 1] if k else Fraction(0)
        before = payments.at(k - 1) if k else Fraction(0)
        end = show(supplies[k])
        after = figure(payments.at(k), places)
        if supplies[k] == supply:
            yield f"For {self._basis}, at a supply of {end}, it is {after}"
        elif supply:
            earlier = figure(before, places)
            yield (
                f"For {self._basis} it moves evenly from {earlier} at a supply of {show(start)} "
                f"to {after} at {end}:"
            )
            part = f"{show(supply - start)} / {show(supplies[k] - start)}"
            step = f"{earlier} + ({after} - {earlier})" if before else after
            yield f"{step} x {part} = {figure(self.bill(holding, supply), places)}"


class PerUnit(Charge):
    """Only winners pay. A unit that falls due in batch k costs (p^k - p^(k-1)) / (a^k - a^(k-1)).

    That is her further payment over her further units. Within a mechanism's tolerance, a price
    that rounding has put below 0 or above her value is brought back to it.
    """

    name = PER_UNIT

    @classmethod
    def promise(cls, terms: Terms) -> str:
        if terms.prices_can_pass_a_budget:
            return (
                "Only winners pay, so a budget can hold only in expectation: one bill may pass it."
            )
        return "Only winners pay, and no bill passes a budget or the units' worth."

    @classmethod
    def excesses(cls, terms: Terms) -> list[Excess]:
        """No price passes the bid, but the budget is to hold on average."""
        return [terms.mean_overrun]

    @classmethod
    def objection(cls, terms: Terms) -> str | None:
        reason = terms.why_not_per_unit()
        if reason is None:
            return None
        options = '`payments="per-unit"`'
        if not terms.is_interim:  # the prices must then fit in each profile
            options += ' and `incentives="dominant"`'
        return f"this auction cannot charge per unit: {reason}; a design with {options} can"

    @classmethod
    def notes(cls, terms: Terms) -> list[str]:
        amount, words = terms.misfit
        notes = super().notes(terms)
        if amount:
            notes.append(f"{words}; that is within the tolerance, and prices leave it out")
        return notes

    @property
    def list_prices(self) -> Row:
        return self.tariff.prices

    @cached_property
    def _prices(self) -> list[mpq]:
        return list(map(mpq, self.tariff.prices))

    def bill(self, holding: Holding, supply: int) -> Fraction:
        return fraction(sum((mpq(units) * self._prices[k] for k, units in holding.items()), mpq(0)))

    def largest_bill(self, winnable: Winnable, supply: int) -> Fraction:
        return self.tariff.largest_sum_of_prices(winnable(), supply)

    def working(self, holding: Holding, supply: int, places: int) -> Iterator[Block]:
        yield f"You pay only for what you were handed, at the prices for {self._basis}."
        ends = (Fraction(0), *self.tariff.supplies)
        rows = []
        for k, units in sorted(holding.items()):
            first = math.floor(ends[k]) + 1
            last = math.ceil(ends[k + 1])
            span = show(first) if first == last else f"{show(first)} to {show(last)}"
            price = self.tariff.prices[k]
            rows.append([span, figure(units), figure(price, places), figure(units * price, places)])
        if len(rows) > 1:
            total = figure(self.bill(holding, supply), places)
            rows.append(["in all", figure(sum(holding.values())), "", total])
        if rows:
            what = ["quality", "price for 1"] if self.tariff.slots else ["units", "price each"]
            yield Columns(["at supply", *what, "amount"], rows, whole=True)


class ExPost(Charge):
    """She owes a part of the lesser of her budget and her units' worth, and so never more.

    The part is her expected payment over the mean of that lesser amount, which is known because
    her units are drawn by cumulative rounding. It changes with the supply, so her bill may move
    while she wins nothing, and may fall. That is why handovers have no prices.
    """

    name = EX_POST

    @classmethod
    def promise(cls, terms: Terms) -> str:
        return "In every outcome, no bill passes the budget or the units' worth. A bill may fall."

    @classmethod
    def objection(cls, terms: Terms) -> str | None:
        reason = terms.why_not_ex_post()
        if reason is None:
            return None
        return (
            f'this auction cannot charge ex post: {reason}; a design with `payments="ex-post"` can'
        )

    def _part(self, units: Fraction, payment: Fraction) -> Fraction:
        """The part that she pays, where she expects these units and this payment."""
        tariff = self.tariff
        if tariff.slots:
            mean = tariff.value * units
        else:
            mean = collectable(tariff.value, tariff.budget, units)
        return payment / mean if payment else Fraction(0)

    def _part_at(self, supply: int) -> Fraction:
        return self._part(self.tariff.units_at(supply), self.tariff.payment_at(supply))

    def _most(self, held: Amount) -> Fraction:
        return affordable(self.tariff.value, self.tariff.budget, held)

    def bill(self, holding: Holding, supply: int) -> Fraction:
        return self._part_at(supply) * self._most(sum(holding.values())) if holding else Fraction(0)

    def largest_bill(self, winnable: Winnable, supply: int) -> Fraction:
        """Within a batch, her part is at most the larger of those at its two ends."""
        tariff = self.tariff
        units = tariff.units.row()
        parts = [Fraction(0), *map(self._part, units, tariff.payments.row())]
        held: Iterable[Amount] = map(math.ceil, units)
        if tariff.slots:
            held = (tariff.slots[0] * pages for pages in tariff.supplies)
        return max(max(ends) * self._most(x) for ends, x in zip(pairwise(parts), held, strict=True))

    def working(self, holding: Holding, supply: int, places: int) -> Iterator[Block]:
        held = sum(holding.values())
        if not held:
            yield "You have won nothing, so you pay nothing."
            return
        value = self.tariff.value
        budget = self.tariff.budget
        most = self._most(held)
        worth = f"{figure(held)} x {figure(value, places)} = {figure(held * value, places)}"
        yield f"At the bid that you count as, what you hold is worth {worth}"
        if budget is not None:
            yield f"The lesser of that and the budget of {show(budget)} is {figure(most, places)}"
        part = figure(self._part_at(supply), places + len(str(int(most))))
        yield f"You pay that times {part}, a factor that is fixed by all the bids and the supply:"
        yield f"{part} x {figure(most, places)} = {figure(self.bill(holding, supply), places)}"


# Choosing a charge

CHARGES: dict[str, type[Charge]] = {kind.name: kind for kind in (Expected, PerUnit, ExPost)}


def charge_named(name: object, terms: Terms) -> type[Charge]:
    """The kind that has this name. One that the auction cannot have is refused."""
    kind = CHARGES[fields.choice(name, "charge", CHARGES)]
    reason = kind.objection(terms)
    if reason is not None:
        raise InputError(reason)
    return kind


def charge_of_sale(name: object, terms: Terms) -> str:
    """The charge of a new sale: the one that the user names, or else the default.

    Such bills are sent, so one that would break its promise is refused, and none is guessed.
    """
    if name is None and terms.default_charge is None:
        raise InputError(_choices(terms))
    kind = charge_named(terms.default_charge if name is None else name, terms)
    breach = kind.breach(terms)
    if breach is not None:
        raise InputError(
            f'this auction cannot be sold with `charge="{kind.name}"`: {breach}; {_MEND}'
        )
    return kind.name


def charge_of_trial(name: object, terms: Terms) -> tuple[str, list[str]]:
    """The charge of bills that bind nobody, and a note if it is all-pay for want of a default."""
    if name is None and terms.default_charge is None:
        return EXPECTED, [_ALL_PAY]
    return charge_named(terms.default_charge if name is None else name, terms).name, []


def _choices(terms: Terms) -> str:
    """What each charge would mean for an auction that has no default."""
    possible = [kind for kind in CHARGES.values() if kind.objection(terms) is None]
    if all(kind.breach(terms) for kind in possible):
        return f"this auction cannot be sold: {Expected.breach(terms)}; {_MEND}"
    sentences = ["no charge keeps every bill of this auction within bid and budget, so name one."]
    sentences += [_meaning(kind, terms) for kind in CHARGES.values()]
    return " ".join(sentences)


def _meaning(kind: type[Charge], terms: Terms) -> str:
    """A sentence on what this charge would promise, or on why the auction cannot have it."""
    choice = f'`charge="{kind.name}"`'
    objection = kind.objection(terms)
    if objection is not None:
        return f"{objection[0].upper()}{objection[1:]}."
    breach = kind.breach(terms)
    if breach is not None:
        return f"With {choice} it cannot be sold: {breach}."
    promise = kind.promise(terms)
    all_pay = " That is all-pay." if kind is Expected else ""
    return f"With {choice}, {promise[0].lower()}{promise[1:]}{all_pay}"


# Amounts that people can pay and check


def digits_of(given: object) -> int | None:
    """The number of decimal places that a user asks for; None for exact bills."""
    if given is None:
        return None
    digits = fields.whole(given, "`digits`")
    if digits > _MOST_DIGITS:
        raise LimitError(f"`digits`: {show(digits)} is past the limit of {_MOST_DIGITS}")
    return digits


def rounded_down(amount: Fraction, digits: int | None) -> Fraction:
    """The amount to so many decimal places, in the bidder's favour."""
    if digits is None:
        return amount
    return Fraction(amount.numerator * 10**digits // amount.denominator, 10**digits)


def spell_money(amount: Fraction, digits: int | None) -> str:
    """The amount with exactly so many decimal places; with None, as a fraction.

    >>> spell_money(Fraction(51, 2), 2), spell_money(Fraction(-1, 20), 2)
    ('25.50', '-0.05')
    """
    if digits is None:
        return spell(amount)
    whole, part = divmod(math.floor(abs(amount) * 10**digits), 10**digits)
    decimals = f".{spell(part).zfill(digits)}" if digits else ""
    return f"{'-' if amount < 0 else ''}{spell(whole)}{decimals}"


def figure(number: Fraction | int, places: int = 0) -> str:
    """A decimal of at least so many places to check a sum with. It is cut off, never rounded up.

    >>> figure(Fraction(50, 3), 4), figure(Fraction(5, 4), 4), figure(Fraction(1, 3000))
    ('16.6666...', '1.25', '0.000333333...')
    """
    amount = Fraction(number)
    if amount:
        last_digit = power_of_ten(abs(amount)) / 10**_SIGNIFICANT
        places = max(places, len(spell(last_digit.denominator)) - 1)
    text = spell_money(amount, places)
    if rounded_down(amount, places) != amount:
        return f"{text}..."
    return text.rstrip("0").removesuffix(".") if places else text
