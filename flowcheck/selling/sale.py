"""An auction in progress on real bids: who bid, what she holds, and what she owes.

A `Sale` joins a `Roster` of bids to an auction. It gives each bid a `Charge` for her tariff, and
leaves all that changes to its `Ledger`. `Mechanism.run` is such a sale too, of which only the
holdings are read.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from flowcheck.auctions.arrivals import NOBODY, Delivery, Queue
from flowcheck.auctions.terms import Terms
from flowcheck.files import jsontext
from flowcheck.files.bids import as_typed, bid_place
from flowcheck.model import fields
from flowcheck.model.display import (
    Block,
    Columns,
    Presentable,
    Tabular,
    group_name,
    plain,
    shown,
)
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, show, spell
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Row
from flowcheck.model.table import Table
from flowcheck.selling.bids import Roster, value_and_budget
from flowcheck.selling.charges import (
    Amount,
    Charge,
    PerUnit,
    charge_named,
    digits_of,
    rounded_down,
    spell_money,
)
from flowcheck.selling.ledger import Books, Counts, Handover, Ledger, Standing
from flowcheck.selling.statements import Account, Statement

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "type": "plays as",
    "held": "units",
    "owed": "owes",
    "largest_bill": "largest possible bill",
}


class Sellable(Protocol):
    """What a sale needs of its Mechanism, which cannot be imported here since it starts sales."""

    instance: Instance
    tolerance: Fraction
    terms: Terms

    @property
    def units(self) -> int: ...

    def table(self) -> Table: ...

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue: ...

    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]: ...


class Sale(Presentable, Tabular):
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
        mechanism: Sellable,
        roster: Roster,
        seed: int,
        charge: str,
        digits: int | None = None,
    ) -> None:
        instance = mechanism.instance
        self._kind = charge_named(charge, mechanism.terms)
        self.mechanism = mechanism
        self.roster = roster
        self.seed = seed
        self.charge = self._kind.name
        self.digits = digits_of(digits)
        self.profile = roster.profile(instance, mechanism.terms.menus)
        self.saved_at: int | None = None
        self.mechanism_as_read: object = None  # its JSON, if from a file; saving then reuses that

        bid_in = [NOBODY] * instance.bidders
        for i, (seat, bid) in enumerate(zip(roster.seats, roster.bids, strict=True)):
            if bid.type is not None:
                bid_in[seat] = i
        charges = partial(_charges, self._kind, mechanism.terms, roster, self.profile)
        books = Books(instance, len(roster.bids), charges, self.digits)
        queue_after = partial(mechanism.queue, self.profile, seed)
        self._ledger = Ledger(queue_after, np.array(bid_in), books, mechanism.units)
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

    @cached_property
    def _groups(self) -> list[int]:
        """`[bid]`: the index of her group."""
        membership = self.mechanism.instance.market.membership
        return [membership[seat] for seat in self.roster.seats]

    @cached_property
    def names(self) -> tuple[str | None, ...]:
        """Each bid's bidder. Bids that were given without names go by their numbers from 1."""
        return self.roster.names or tuple(str(i + 1) for i in range(len(self.roster.bids)))

    @property
    def bids(self) -> tuple[Label | None, ...]:
        """The bids as they were made; with private budgets, each as the text "value:budget"."""
        return tuple(bid.label for bid in self.roster.bids)

    @property
    def types(self) -> tuple[Label | None, ...]:
        """The type that each bid plays as; None if it can win nothing."""
        return tuple(map(self._type, range(len(self.roster.bids))))

    def _type(self, i: int) -> Label | None:
        group = self.mechanism.instance.groups[self._groups[i]]
        t = self.roster.bids[i].type
        return None if t is None else group.types[t]

    @property
    def budgets(self) -> tuple[Fraction | None, ...]:
        """Each bid's own budget, or else the one that the rule states for her group, or None."""
        return tuple(map(self._budget, range(len(self.roster.bids))))

    def _budget(self, i: int) -> Fraction | None:
        group = self.mechanism.instance.groups[self._groups[i]]
        label = self.roster.bids[i].label
        if group.budgets is None or label is None:
            return group.budget
        _, budget = value_and_budget(label, "bid")
        return budget

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the bids and the bills, and whatever a seller should know of them."""
        instance = self.mechanism.instance
        terms = self.mechanism.terms
        notes = [*self.roster.notes]
        if self.roster.are_amounts:
            notes += self.roster.rounding_notes(instance)
            if terms.untruthfulness is not None:
                notes.append(terms.untruthfulness)
        notes += self._kind.notes(terms)
        if self.digits is not None and terms.why_no_bills is None:
            step = spell_money(Fraction(1, 10**self.digits), self.digits)
            notes.append(f"each bill is rounded down, by less than {step}")
        if instance.joint is not None and self.profile not in self.mechanism.table().sorted_rows:
            notes.append("these bids have probability 0 under the joint prior, so nothing is sold")
        return (*notes, *past_the_end(self.mechanism, self.supply))

    # Selling

    @property
    def supply(self) -> int:
        """How many units have arrived."""
        return self._ledger.supply

    def sell(self) -> list[Handover]:
        """One more unit arrives. Its handovers may be none, or several that were held back."""
        return self._ledger.sell()

    def stream(self, units: int) -> Iterator[tuple[int, Handover]]:
        """Each handover with its supply, as so many units arrive, some thousands at a time."""
        self._ledger.require_open()
        return self._ledger.stream(fields.whole(units, "units"))

    def advance(self, units: int) -> None:
        """So many units arrive, and only `held` and `owed` show it."""
        self._ledger.advance(fields.whole(units, "units"))

    def holdings(self, units: int) -> Iterator[tuple[Amount, ...]]:
        """`held` after each of so many arriving units, in a sale that nobody else sells from."""
        qualities = self.mechanism.instance.market.qualities
        snapshot = self.held
        held = list(snapshot)
        arrived = self.supply
        for end, dues in self._ledger.strides(units):
            handovers = zip(
                dues.supplies.tolist(), dues.bidders.tolist(), dues.slots.tolist(), strict=True
            )
            none_left = (end + 1, NOBODY, 0)
            due, bid, slot = next(handovers, none_left)
            for supply in range(arrived + 1, end + 1):
                if due == supply:
                    while due == supply:
                        held[bid] += qualities[slot]
                        due, bid, slot = next(handovers, none_left)
                    snapshot = tuple(held)
                yield snapshot
            arrived = end

    def close(self) -> None:
        """Refuse to sell from now on, as `open_sale` does when its block ends."""
        self._ledger.close()

    # What they hold and owe

    @property
    def held(self) -> tuple[Amount, ...]:
        """Each bid's units so far; with slots, the sum of their qualities."""
        return self._ledger.held()

    @property
    def owed(self) -> Row | None:
        """Each bid's bill so far; None if the rule has no payments."""
        return self._standing().owed

    def _standing(self) -> Standing:
        standing = self._ledger.standing()
        return standing._replace(owed=None) if self.mechanism.terms.why_no_bills else standing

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

        charges = self._ledger.charges
        seats = dict(zip(charges, self.roster.seats, strict=True))  # one seat for each tariff
        bills = {charge: largest(charge, seat) for charge, seat in seats.items()}
        return tuple(bills[charge] for charge in charges)

    def statement(self, name: object) -> Statement:
        """One bidder's bill in words and figures. It has neither the seed nor other bids."""
        instance = self.mechanism.instance
        i = self._index(str(name))
        reason = self.mechanism.terms.why_no_bills
        if reason is not None:
            raise InputError(f"there are no bills: {reason}")
        supply, holding = self._ledger.holding(i)
        return Account(
            name=str(name) if self.roster.names else f"bidder {name}",
            group=group_name(instance, self._groups[i]) if len(instance.groups) > 1 else None,
            bid=self.roster.bids[i].label,
            type=self._type(i),
            charge=self._ledger.charges[i],
            holding=holding,
            supply=supply,
            covered=min(supply, self.mechanism.units),
            digits=self.digits,
            has_slots=instance.slots is not None,
        ).statement()

    def _index(self, name: str) -> int:
        if name in self.names:
            return self.names.index(name)
        known = [x for x in self.names if x is not None]
        # A file may have a no-break space, or a decomposed accent, that nobody would type.
        alike = [x for x in known if as_typed(x) == as_typed(name)]
        if len(alike) == 1:
            return self.names.index(alike[0])
        # The message may be passed on to whoever asked, so it names no other bidder.
        hint = "" if self.roster.names else "; these bids go by their numbers, from 1"
        raise InputError(f"no bidder is called {describe(name)}{hint}")

    # Going back, and going on

    def handovers(self, since: int = 0) -> Iterator[tuple[int, Handover]]:
        """Each handover after a supply and up to now, with its supply. They are drawn again."""
        supply, counts = self.state()
        since = fields.whole(since, "`since`")
        if since > supply:
            raise InputError(f"`since`: the sale is only at supply {show(supply)}")
        earlier: Counts = {}
        if since and self._ledger.has_running_prices:  # they follow from the bills at `since`
            later = self.resumed(since, {})
            later.advance(supply - since)
            _, later_counts = later.state()
            earlier = Counter(counts) - Counter(later_counts)
        return self.resumed(since, earlier).stream(supply - since)

    def state(self) -> tuple[int, dict[tuple[int, int], int]]:
        """The supply, and the counts of handovers at it: all that changes in a sale."""
        return self._ledger.state()

    def resumed(self, supply: int, counts: Counts) -> "Sale":
        """The same sale at another supply, with these counts of handovers."""
        return _restored(self._started(), supply, counts)

    def _started(self) -> tuple[Any, ...]:
        return self.mechanism, self.roster, self.seed, self.charge, self.digits

    def __reduce__(self) -> tuple[object, ...]:
        """A copy or a pickle goes on from here too, though a lock cannot be copied."""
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
            return dict(plain({"supply": supply, **names, **outcome}))
        found: dict[str, object] = {"seed": self.seed, "supply": supply, **names}
        found |= {"bids": jsontext.values(self.bids), **outcome}
        if self._kind.depends_on_wins:
            found |= {"largest_bills": self._spelled(self.largest_bills), "budgets": self.budgets}
        if self.roster.are_amounts:
            found["types"] = jsontext.values(self.types)
        return dict(plain(found))

    def _spelled(self, bills: Row | None) -> list[str] | None:
        return None if bills is None else [spell_money(bill, self.digits) for bill in bills]

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each bid: her name, group, bid and type, and what she holds and owes."""
        _, held, owed = self._standing()
        columns = self._columns(held, owed)
        cells = zip(*columns.values(), strict=True)
        return (dict(zip(columns, row, strict=True)) for row in cells)

    def to_frame(self) -> "pd.DataFrame":
        """Its table as a DataFrame, which has its columns even if nobody has bid."""
        _, held, owed = self._standing()
        return super().to_frame().reindex(columns=list(self._columns(held, owed)))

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
        if self.types == self.bids and len(self.roster.bids) == self.mechanism.instance.bidders:
            del columns["type"]
            if self.roster.names is None:
                columns.pop("group", None)
        money = show if self.digits is None else partial(spell_money, digits=self.digits)
        spelling: dict[str, Callable[[Any], str]] = {"owed": money, "largest_bill": money}
        cells = []
        for key, column in columns.items():
            spelled = spelling.get(key, shown)
            cells.append(["-" if x is None else spelled(x) for x in column])
        instance = self.mechanism.instance
        headings = _HEADINGS if instance.slots is None else _HEADINGS | {"held": "quality"}
        yield f"After {counted(supply, instance.market.unit_name)} (seed {spell(self.seed)}):"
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
        return f"<Sale: {counted(len(self.roster.bids), 'bid')}, at supply {show(self.supply)}>"


def past_the_end(mechanism: Sellable, supply: int) -> list[str]:
    """A note, if the supply is more than the auction covers."""
    if supply <= mechanism.units:
        return []
    last = show(mechanism.instance.supplies[-1])
    return [f"the rule ends at supply {last}; nothing more is sold"]


def _charges(
    kind: type[Charge], terms: Terms, roster: Roster, profile: Profile
) -> list[Charge | None]:
    """`[bid]`: her charge; None if she can win nothing, or the auction has no payments."""
    charge_for = cache(kind)  # bidders with one tariff share the work
    charges: list[Charge | None] = []
    for seat, bid in zip(roster.seats, roster.bids, strict=True):
        is_billed = bid.type is not None and terms.why_no_bills is None
        charges.append(charge_for(terms.tariff(profile, seat)) if is_billed else None)
    return charges


def _restored(started: tuple[Any, ...], supply: int, counts: Counts) -> Sale:
    sale = Sale(*started)
    sale._ledger.resume(supply, counts)
    return sale
