"""An auction in progress on real bids: who bid, what she holds, and what she owes."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from flowcheck.files import jsontext
from flowcheck.files.bid_tables import as_typed
from flowcheck.files.bids import bid_place
from flowcheck.mechanisms.arrivals import NOBODY, Queue
from flowcheck.mechanisms.deferral import Match
from flowcheck.mechanisms.menus import Bid, value_and_budget
from flowcheck.mechanisms.terms import Terms
from flowcheck.model import data, fields
from flowcheck.model.blocks import Block, Columns, group_name, shown
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, show, spell
from flowcheck.model.ratios import Row
from flowcheck.model.table import Profile, Table
from flowcheck.report.layout import Presentable
from flowcheck.selling.bids import Roster
from flowcheck.selling.cents import digits_of, rounded_down, spell_money
from flowcheck.selling.charges import Amount, Charge, PerUnit, charge_named
from flowcheck.selling.ledger import Books, Counts, Handover
from flowcheck.selling.seller import Seller
from flowcheck.selling.statements import Account, Statement

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "type": "plays as",
    "held": "units",
    "owed": "owes",
    "largest_bill": "largest possible bill",
}


class Auction(Protocol):
    """What a sale needs of its Mechanism."""

    instance: Instance
    tolerance: Fraction
    terms: Terms

    @property
    def units(self) -> int: ...

    def table(self) -> Table: ...

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue: ...

    def winnable(self, profile: Profile) -> list[Sequence[Match]]: ...


class Sale(Seller, Presentable):
    """An auction on given bids, from `Mechanism.start`, `load_sale` or `open_sale`.

    What happens to a unit depends on the seed and the unit's number alone. So the state is no more
    than the supply so far and what each bidder was handed, and a sale can go on from any supply.
    `names`, `bids`, `types`, `held` and `owed` have one entry for each bid, in the order given.

    Attributes:
        mechanism, seed, charge, digits: as it was started.
        roster: the bids, with their names and seats.
        profile: the type of every bidder of the auction, absent ones too.
        saved_at: the supply at which this object was last written to a file, or None.
    """

    def __init__(
        self,
        mechanism: Auction,
        bids: Roster | Sequence[Bid],
        seed: int,
        charge: str,
        digits: int | None = None,
    ) -> None:
        instance, terms = mechanism.instance, mechanism.terms
        self._kind = charge_named(charge, terms)
        self.mechanism, self.seed, self.charge = mechanism, seed, self._kind.name
        self.digits = digits_of(digits)
        self.saved_at: int | None = None
        roster = bids if isinstance(bids, Roster) else Roster(tuple(bids), tuple(range(len(bids))))
        self.roster, self.profile = roster, roster.profile(instance, terms.menus)
        self._groups = [instance.membership[seat] for seat in roster.seats]

        bid_in = np.full(instance.bidders, NOBODY)
        charges: list[Charge | None] = [None] * len(roster.bids)
        charge_for = cache(self._kind)  # bidders with one tariff share the work
        for i, seat, _ in roster.players():
            bid_in[seat] = i
            if terms.why_no_bills is None:
                charges[i] = charge_for(terms.tariff(self.profile, seat))
        books = Books(charges, instance, self.digits)
        super().__init__(partial(mechanism.queue, self.profile, seed), bid_in, books)
        self._check_stated_budgets()

    def _check_stated_budgets(self) -> None:
        """Refuse a table's budget that a bill could pass, unless the auction's own is as strict."""
        if all(stated is None for stated in self.roster.budgets) or self.largest_bills is None:
            return
        limits = zip(self.roster.budgets, self.budgets, self.largest_bills, strict=True)
        for i, (stated, own, largest) in enumerate(limits):
            if stated is None or largest <= stated or (own is not None and own <= stated):
                continue
            known = "has no budget" if own is None else f"is for a budget of {show(own)}"
            raise InputError(
                f"{bid_place(self.roster.names, i)} states a budget of {show(stated)}, but the "
                f"auction {known} and could bill her {show(largest)}; design one with that "
                "`budget` or with private budgets, or remove the column of budgets"
            )

    # Who bid

    @property
    def entries(self) -> tuple[Bid, ...]:
        """Each bid with the index of the type that it plays as."""
        return self.roster.bids

    @cached_property
    def names(self) -> tuple[str | None, ...]:
        """Each bid's bidder. Bids that were given without names go by their numbers from 1."""
        return self.roster.names or tuple(str(i + 1) for i in range(len(self.entries)))

    @property
    def bids(self) -> tuple[Label | None, ...]:
        """The bids as they were made; with private budgets, each as the text "value:budget"."""
        return tuple(bid.label for bid in self.entries)

    @property
    def types(self) -> tuple[Label | None, ...]:
        """The type that each bid plays as; None if it can win nothing."""
        return tuple(map(self._type, range(len(self.entries))))

    def _type(self, i: int) -> Label | None:
        group, t = self.mechanism.instance.groups[self._groups[i]], self.entries[i].type
        return None if t is None else group.types[t]

    @property
    def budgets(self) -> tuple[Fraction | None, ...]:
        """Each bid's own budget, or else the one that the rule states for her group, or None."""
        groups = self.mechanism.instance.groups
        return tuple(
            groups[g].budget
            if groups[g].budgets is None or bid.label is None
            else value_and_budget(bid.label, "bid")[1]
            for g, bid in zip(self._groups, self.entries, strict=True)
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the bids and the bills, and whatever a seller should know of them."""
        instance, terms = self.mechanism.instance, self.mechanism.terms
        notes = [*self.roster.notes]
        if self.roster.are_amounts:
            notes += [*self.roster.rounding_notes(instance), *filter(None, [terms.untruthfulness])]
        notes += self._kind.notes(terms)
        if self.digits is not None and terms.why_no_bills is None:
            step = spell_money(Fraction(1, 10**self.digits), self.digits)
            notes.append(f"each bill is rounded down, by less than {step}")
        if instance.joint is not None and self.profile not in self.mechanism.table().sorted_rows:
            notes.append("these bids have probability 0 under the joint prior, so nothing is sold")
        return (*notes, *past_the_end(self.mechanism, self.supply))

    # What they hold and owe

    @property
    def held(self) -> tuple[Amount, ...]:
        """Each bid's units so far; with slots, the sum of their qualities."""
        with self._lock:
            self._catch_up()
            return tuple(self._books.held)

    @property
    def owed(self) -> Row | None:
        """Each bid's bill so far; None if the rule has no payments."""
        return self._standing()[2]

    def _standing(self) -> tuple[int, tuple[Amount, ...], Row | None]:
        """The supply, and what is held and owed at it, though other threads go on selling."""
        with self._lock:
            supply, books = self._catch_up(), self._books
            covered = min(supply, self.mechanism.units)
            bills = tuple(books.bill(i, covered) for i in range(len(self.entries)))
            return supply, tuple(books.held), None if self.mechanism.terms.why_no_bills else bills

    @cached_property
    def largest_bills(self) -> Row | None:
        """The most that each bid can come to owe, with any luck and at any supply."""
        if self.mechanism.terms.why_no_bills:
            return None
        winnable = cache(partial(self.mechanism.winnable, self.profile))

        def largest(charge: Charge | None, seat: int) -> Fraction:
            if charge is None:
                return Fraction(0)
            bill = charge.largest_bill(lambda: winnable()[seat], self.mechanism.units)
            return rounded_down(bill, self.digits)

        seats = dict(zip(self._books.charges, self.roster.seats, strict=True))
        bills = {charge: largest(charge, seat) for charge, seat in seats.items()}
        return tuple(bills[charge] for charge in self._books.charges)

    def statement(self, name: object) -> Statement:
        """One bidder's bill in words and figures. It has neither the seed nor other bids."""
        instance, i = self.mechanism.instance, self._index(str(name))
        if reason := self.mechanism.terms.why_no_bills:
            raise InputError(f"there are no bills: {reason}")
        with self._lock:
            supply, books = self._catch_up(), self._books
            covered = min(supply, self.mechanism.units)
            return Account(
                name=str(name) if self.roster.names else f"bidder {name}",
                group=group_name(instance, self._groups[i]) if len(instance.groups) > 1 else None,
                bid=self.entries[i].label,
                type=self._type(i),
                charge=books.charges[i],
                holding=books.holdings[i],
                supply=supply,
                covered=covered,
                digits=self.digits,
                owed=books.bill(i, covered),
                has_slots=instance.slots is not None,
            ).statement()

    def _index(self, name: str) -> int:
        if name in self.names:
            return self.names.index(name)
        known = [x for x in self.names if x is not None]
        # A file may have a no-break space, or a decomposed accent, that nobody would type.
        if len(alike := [x for x in known if as_typed(x) == as_typed(name)]) == 1:
            return self.names.index(alike[0])
        # The message may be passed on to whoever asked, so it names no other bidder.
        hint = "" if self.roster.names else "; these bids go by their numbers, from 1"
        raise InputError(f"no bidder is called {describe(name)}{hint}")

    # Going back, and going on

    def handovers(self, since: int = 0) -> Iterator[tuple[int, Handover]]:
        """Each handover after a supply and up to now, with its supply. They are drawn again."""
        supply, counts = self.state()
        if (since := fields.whole(since, "`since`")) > supply:
            raise InputError(f"`since`: the sale is only at supply {show(supply)}")
        earlier: Counts = {}
        if since and self._books.has_running_prices:
            later = self.resumed(since, {})
            later.advance(supply - since)
            earlier = Counter(counts) - Counter(later.counts())
        return self.resumed(since, earlier).stream(supply - since)

    def state(self) -> tuple[int, dict[tuple[int, int], int]]:
        """The supply, and the `counts` at it: all that changes in a sale."""
        with self._lock:
            return self._catch_up(), self._books.counts()

    def counts(self) -> dict[tuple[int, int], int]:
        """The units handed to each bid in each batch; with slots, in each slot of each batch."""
        return self.state()[1]

    def resumed(self, supply: int, counts: Counts) -> "Sale":
        """The same sale at another supply, with these `counts`."""
        return _restored(self._started(), supply, counts)

    def _started(self) -> tuple[Any, ...]:
        return self.mechanism, self.roster, self.seed, self.charge, self.digits

    def __reduce__(self) -> tuple[object, ...]:
        """A copy or a pickle goes on from here too, though a generator cannot be copied."""
        return _restored, (self._started(), *self.state())

    # As data and in words

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """What a quiet `flowcheck run --json` prints. It has the seed: keep it from the bidders.

        A `brief` one is the last line of `flowcheck sell`: the supply, and who holds and owes what.
        """
        supply, held, owed = self._standing()
        names = {} if self.roster.names is None else {"names": self.names}
        outcome = {"held": held, "owed": self._spelled(owed)}
        if brief:
            return data.record({"supply": supply, **names, **outcome})
        found: dict[str, object] = {"seed": self.seed, "supply": supply, **names}
        found |= {"bids": jsontext.values(self.bids), **outcome}
        if self._kind.depends_on_wins:
            found |= {"largest_bills": self._spelled(self.largest_bills), "budgets": self.budgets}
        if self.roster.are_amounts:
            found["types"] = jsontext.values(self.types)
        return data.record(found)

    def _spelled(self, bills: Row | None) -> list[str] | None:
        return None if bills is None else [spell_money(bill, self.digits) for bill in bills]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each bid: her name, group, bid and type, and what she holds and owes."""
        columns = self._columns(*self._standing()[1:])
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return data.frame(rows).reindex(columns=list(columns))

    def _columns(self, held: Sequence[Amount], owed: Row | None) -> dict[str, Sequence[Any]]:
        instance = self.mechanism.instance
        columns: dict[str, Sequence[Any]] = {"bidder": self.names}
        if len(instance.groups) > 1:
            columns["group"] = [group_name(instance, g) for g in self._groups]
        columns |= {"bid": self.bids, "type": self.types, "held": held}
        if owed is not None:
            columns["owed"] = owed
        if self._kind.depends_on_wins:
            columns |= {"largest_bill": self.largest_bills or (), "budget": self.budgets}
        return columns

    def _blocks(self) -> Iterator[Block]:
        supply, held, owed = self._standing()
        columns = self._columns(held, owed)
        if self.types == self.bids and len(self.entries) == self.mechanism.instance.bidders:
            del columns["type"]
            if self.roster.names is None:
                columns.pop("group", None)
        money = show if self.digits is None else partial(spell_money, digits=self.digits)
        spelling: dict[str, Callable[[Any], str]] = {"owed": money, "largest_bill": money}
        cells = [
            ["-" if x is None else spelling.get(key, shown)(x) for x in column]
            for key, column in columns.items()
        ]
        instance = self.mechanism.instance
        headings = _HEADINGS if instance.slots is None else _HEADINGS | {"held": "quality"}
        yield f"After {counted(supply, instance.unit_name)} (seed {spell(self.seed)}):"
        header = [headings.get(key, key) for key in columns]
        yield Columns(header, list(zip(*cells, strict=True)), whole=True)
        if self._kind.depends_on_wins:
            if any(self.budgets):
                yield self._kind.promise(self.mechanism.terms)
        elif any(owed or ()):
            yield self._kind.promise(self.mechanism.terms)
            if PerUnit.objection(self.mechanism.terms) is None:
                yield 'With `charge="per-unit"` only winners pay.'

    def __repr__(self) -> str:
        return f"<Sale: {counted(len(self.entries), 'bid')}, at supply {show(self.supply)}>"


def past_the_end(mechanism: Auction, supply: int) -> list[str]:
    """A note, if the supply is more than the auction covers."""
    if supply <= mechanism.units:
        return []
    last = show(mechanism.instance.supplies[-1])
    return [f"the rule ends at supply {last}; nothing more is sold"]


def _restored(started: tuple[Any, ...], supply: int, counts: Counts) -> Sale:
    sale = Sale(*started)
    sale._supply = supply
    sale._books.add(counts)
    return sale
