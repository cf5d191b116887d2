"""A sale's handovers as text and as JSON, in pieces, so that memory does not grow with the units.

Bidders and slots count from 1 here. Handovers recur, so each is spelled once, without its supply.
A line of JSON is then put together from such members, each of which is whole.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from flowcheck.model.display import printable
from flowcheck.model.numbers import approximate, show
from flowcheck.selling.charges import spell_money
from flowcheck.selling.ledger import Handover
from flowcheck.selling.sale import Sale

_DIGITS = 15  # that a double holds
_REMEMBERED = 2**16  # handovers whose text is kept


def run_in_words(sale: Sale, units: int) -> Iterator[str]:
    """Sell so many units: a line for each handover."""
    texts = _texts(sale.stream(units), partial(_in_words, sale))
    return (f"supply {at}: {text}\n" for at, text in texts)


def run_as_json(sale: Sale, units: int) -> Iterator[str]:
    """Sell so many units: one line, which is the sale's `to_dict` with its `handovers`."""
    opening = _only(sale.to_dict(), "seed", "supply", "names", "bids")
    opening["supply"] += units
    yield f'{{{_members(opening)}, "handovers": ['
    separator = ""
    for at, items in _texts(sale.stream(units), partial(_as_items, sale)):
        yield f"{separator}[{at}, {items}]"
        separator = ", "
    outcome = {key: value for key, value in sale.to_dict().items() if key not in opening}
    yield f"], {_members(outcome)}}}\n"


def handover_lines(sale: Sale, since: int) -> Iterator[str]:
    """A line of JSON for each handover after a supply."""
    texts = _texts(sale.handovers(since), partial(_as_members, sale))
    return (f'{{"supply": {at}, {text}}}\n' for at, text in texts)


def state_line(sale: Sale, is_new: bool) -> str:
    """A line of JSON with what is held and owed; for a new sale, also with its terms."""
    state = sale.to_dict(brief=not is_new)
    state.pop("bids", None)
    return json.dumps(_only(state, "supply", "seed", "names", "types") | state) + "\n"


def _only(data: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: data[key] for key in keys if key in data}


def _members(data: dict[str, Any]) -> str:
    """The members of a JSON object, for one that is written in pieces."""
    return ", ".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())


def _texts(
    handovers: Iterable[tuple[int, Handover]], spell: Callable[[Handover], str]
) -> Iterator[tuple[int, str]]:
    """Each supply with its handover's text. Handovers recur, and are slow to spell and to hash."""
    known: dict[int, tuple[str, Handover]] = {}  # it keeps each alive, so no id is used again
    for supply, handover in handovers:
        found = known.get(id(handover))
        if found is None:
            if len(known) == _REMEMBERED:
                known.clear()
            found = (spell(handover), handover)
            known[id(handover)] = found
        yield supply, found[0]


def _in_words(sale: Sale, handover: Handover) -> str:
    bidder = handover.bidder
    price = handover.price
    name = printable(sale.names[bidder] or "") if sale.roster.names else f"bidder {bidder + 1}"
    what = "a unit" if handover.slot is None else f"slot {handover.slot + 1}"
    if price is None:
        return f"{what} to {name}"
    paid = show(price) if sale.digits is None else spell_money(price, sale.digits)
    return f"{what} to {name} for {paid}"


def _as_items(sale: Sale, handover: Handover) -> str:
    """The items of a handover's JSON list that follow its supply."""
    price = "" if handover.price is None else f', "{spell_money(handover.price, sale.digits)}"'
    slot = "" if handover.slot is None else f", {handover.slot + 1}"
    return f"{handover.bidder + 1}{price}{slot}"


def _as_members(sale: Sale, handover: Handover) -> str:
    """The members of a handover's JSON object that follow its supply.

    A designed price may have dozens of digits, so it comes both exactly and as a JSON number.
    """
    bidder = handover.bidder
    price = handover.price
    name = f', "name": {json.dumps(sale.names[bidder])}' if sale.roster.names else ""
    exact = "null" if price is None else f'"{spell_money(price, sale.digits)}"'
    rough = "null" if price is None else approximate(price, _DIGITS)
    slot = "" if handover.slot is None else f', "slot": {handover.slot + 1}'
    return f'"bidder": {bidder + 1}{name}{slot}, "price": {exact}, "approximate_price": {rough}'
