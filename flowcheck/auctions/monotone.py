"""Auctions in which a higher value never gets fewer units, whatever the others bid.

That is what dominant strategies need (Myerson's lemma): each step up in units is then sold at a
price between the two values, and the truth is best against every profile of rivals.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.base import Mechanism
from flowcheck.auctions.tabular import TableMechanism
from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.certificate import DOMINANT
from flowcheck.model.display import listing, shown
from flowcheck.model.incentives import paid_for_steps
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction, show
from flowcheck.model.question import Question
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table

# Up to these sizes, looking at every profile takes under a second. A lottery is decomposed first.
_CHEAP_TABLE, _CHEAP_LOTTERY = 20_000, 2_000  # seats times supplies
_CHEAP_BIDDERS, _CHEAP_KINDS, _CHEAP_BITS = 50, 40, 1_000


def monotone_table(question: Question, evidence: Sequence[Matrix]) -> Table:
    """The table of a certificate that the checker has accepted, with truthful payments.

    With private budgets it has none, since a monotone table does not rule out lies about those.
    """
    seats = question.seats
    held = seats.from_evidence(evidence)
    rule = question.instance.with_rule(seats.means(held))
    if rule.market.has_private_budgets:
        return Table.of_seats(rule, seats, held)
    paid = np.empty_like(held)
    for g, ladder in enumerate(question.ladders):
        own = np.array(list(map(seats.of, ladder)))  # [rung][rivals]
        paid[:, own] = paid_for_steps(held[:, own], _step_prices(question, g, ladder)[:, :, None])
    return Table.of_seats(_paying(rule, seats.means(paid)), seats, held, paid)


def _step_prices(question: Question, g: int, ladder: list[int]) -> Rationals:
    """`[supply][rung]`: what each value pays for a unit more than the next lower value gets.

    Myerson's price is the value itself. Payments that the rule states keep their own prices, as far
    as those are truthful, so that the table averages to them.
    """
    rule = question.instance
    group, types = rule.groups[g], np.array(ladder) - rule.kinds.starts[g]
    values = rationals(group.values)[types]
    prices: Rationals = np.tile(values, (len(rule.supplies), 1))
    if group.paid is None:
        return prices
    more, dearer = (increments(x.rationals()[:, types], axis=1) for x in (group.rule, group.paid))
    np.divide(dearer, more, out=prices, where=more > 0)
    lowest = rationals([min(values[0], 0), *values[:-1]])
    return np.clip(prices, lowest, values, out=prices)


def _paying(rule: Instance, means: Ratios) -> Instance:
    """The rule with these payments in place of any that it states, and a note if they differ."""
    pairs = list(zip(rule.paid, rule.kinds.split(means), strict=True))
    stated = [(old, new) for old, new in pairs if old is not None]
    moved = max((max((new - old).max(), (old - new).max()) for old, new in stated), default=0)
    if not moved:
        return rule
    note = f"to be truthful in every profile, the stated payments moved by up to {show(moved)}"
    paying = rule.with_payments(None if old is None else new for old, new in pairs)
    return paying.with_notes(*rule.notes, note)


def monotonicity(mechanism: Mechanism) -> str | None:
    """Whether the auction is monotone, in words; None if that would take long to find out."""
    rule = mechanism.instance
    question = Question(rule, incentives=DOMINANT)
    if not _is_cheap(mechanism, question):
        return None
    if any(group.first_text is not None for group in rule.groups):
        return None  # text has no order

    seats = question.seats
    labels = [rule.groups[g].types for g in rule.market.membership]
    bids = [[own[t] for own, t in zip(labels, types, strict=True)] for types in seats.types]
    held = np.empty((len(rule.supplies), len(seats)), dtype=object)
    for profile, taken in zip(bids, seats.taken, strict=True):
        held[:, taken] = [list(map(mpq, row)) for row in mechanism.expected(profile)]
    for lower, higher in (pair for ladder in question.ladders for pair in pairwise(ladder)):
        below, above = held[:, seats.of(lower)], held[:, seats.of(higher)]
        for k, r in np.argwhere(below > above)[:1]:
            (g, s), (_, t) = map(rule.kinds.locate, (lower, higher))
            names, profile = rule.groups[g].types, bids[seats.profile[seats.of(lower)[r]]]
            return (
                f"It is not monotone in every profile: with bids ({listing(profile)}) at supply "
                f"{show(rule.supplies[k])}, type {shown(names[s])} expects "
                f"{show(fraction(below[k, r]))}, and would expect {show(fraction(above[k, r]))} by "
                f'bidding {shown(names[t])}. `incentives="dominant"` looks for an auction that is.'
            )
    return "It is monotone: in every profile, a higher value never expects fewer units."


def _is_cheap(mechanism: Mechanism, question: Question) -> bool:
    rule = question.instance
    if rule.bidders > _CHEAP_BIDDERS:
        return False
    size = question.seat_count * len(rule.supplies)
    if isinstance(mechanism, TableMechanism):
        return size <= _CHEAP_TABLE
    kinds = rule.kinds
    return (
        size <= _CHEAP_LOTTERY and len(kinds) <= _CHEAP_KINDS and kinds.profile_bits <= _CHEAP_BITS
    )
