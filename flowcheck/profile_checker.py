"""The checker of proofs over profiles. It needs checker.py and proof_checker.py beside it.

    python profile_checker.py [--max-gap G] MARKET.json PROOF.json

It checks all that proof_checker.py does, with the same exit statuses, and adds one form of
evidence: an auction written out for every profile, and multipliers on its constraints. That form
proves designs with dominant strategies, ex-post payments, joint priors, or caps at several
supplies. It needs Python 3.9 and the standard library alone.

A *kind* is one type of one group, counted through all groups in turn. A *seat* is a kind in a
profile, where bidders of one group are not told apart: averaging over their orders keeps every
constraint and every score, so nothing is lost. Each kind has one seat for each profile of her
rivals. Part 1 lists the seats, part 2 the constraints, part 3 is the evidence, and part 4 reads it.
"""

# ruff: noqa: B905 (zip has no `strict` in Python 3.9)
from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product
from operator import mul, sub
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING or __package__:
    from flowcheck import checker, proof_checker
    from flowcheck.checker import Row, Seating, expect, require
    from flowcheck.proof_checker import Buyers, Market, Promises, Proof
else:  # the three have been copied out, and `python -I` does not look beside a script
    sys.path.insert(0, str(Path(__file__).resolve().parent))
    import checker
    import proof_checker
    from checker import Row, Seating, expect, require
    from proof_checker import Promises

MAX_SEATS = 10**7
UNITS, PAID = 0, 1  # the two tables of an auction
Wholes = list[list[list[int]]]  # [supply][kind][rivals], over a denominator that goes with them

# Part 1. The seats.


def seating(market: Market) -> Seating:
    """The seats of every profile, whatever its probability. The latest are remembered."""
    joint = None if market.joint is None else tuple((tuple(x), w) for x, w in market.joint)
    return seating_of(goods_of(market).groups, joint)


@lru_cache(maxsize=2)
def seating_of(
    groups: Sequence[checker.Group], joint: Sequence[tuple[Sequence[int], int]] | None
) -> Seating:
    sizes = [(group.bidders, len(group.weights)) for group in groups]
    seats = sum(rivals * types for rivals, (_, types) in zip(checker.count_rivals(sizes), sizes))
    expect(seats <= MAX_SEATS, f"the market is past the limit of {MAX_SEATS:,} seats")
    return checker.list_seats(groups, checker.every_profile(groups, joint), joint is not None)


def goods_of(market: Market) -> checker.Problem:
    """The bidders and what is for sale, with no rule."""
    return proof_checker.problem_of(market, [[] for _ in market.groups])


def kinds(market: Market) -> list[tuple[Fraction, Fraction | None]]:
    """Each kind's value and budget."""
    return [pair for group in market.groups for pair in zip(group.values, group.budgets)]


# Part 2. The constraints, but for what can be sold.


class Term(NamedTuple):
    """A multiple of a kind's UNITS or of what she has PAID, `back` supplies before this one."""

    factor: Fraction | int
    table: int
    kind: int
    back: int = 0


class Constraint(NamedTuple):
    """At every supply, the terms sum to at most the limit. Before the first, all terms are 0.

    That holds against each profile of rivals, or else on average by the odds that `kind` sees.
    """

    kind: int
    averaged: bool
    terms: Sequence[Term]
    limit: Fraction | int = 0


def constraints(market: Market, promises: Promises) -> dict[str, Constraint]:
    """Each by its name, which has a word, a group, a type, and for a lie the type that is named."""
    bayesian, ex_post = promises.incentives == "bayesian", promises.payments == "ex-post"
    if ex_post and (reason := why_not_ex_post(market)):
        raise checker.RejectedError(reason)
    found, start = {}, 0
    for g, group in enumerate(market.groups):
        for t, (value, budget) in enumerate(zip(group.values, group.budgets)):
            who, kind = f"{g} {t}", start + t
            paid, worth = Term(1, PAID, kind), Term(-value, UNITS, kind)
            found[f"rational {who}"] = Constraint(kind, is_averaged(promises), [paid, worth])
            if budget is not None:
                averaged = is_averaged(promises) and market.joint is None
                found[f"budget {who}"] = Constraint(kind, averaged, [paid], budget)
            if ex_post and budget is not None and value and market.slots is None:
                # A bill is at most min(budget, value * u) for whole u. That is concave, so its mean
                # is under the chord from the last u that the budget covers to the next.
                covered, rest = divmod(budget, value)
                chord = [paid, Term(-rest, UNITS, kind)]
                if rest and covered < market.supplies[-1]:
                    found[f"chord {who}"] = Constraint(kind, False, chord, covered * (value - rest))
            if promises.payments == "per-unit":
                refund = [Term(1, PAID, kind, 1), Term(-1, PAID, kind)]
                overcharge = [paid, worth, Term(-1, PAID, kind, 1), Term(value, UNITS, kind, 1)]
                found[f"refund {who}"] = Constraint(kind, bayesian, refund)
                found[f"overcharge {who}"] = Constraint(kind, bayesian, overcharge)
            if group.cap is not None:
                found[f"cap {who}"] = Constraint(kind, False, [Term(1, UNITS, kind)], group.cap)
        for t, u in lies(group, correlated=bayesian and market.joint is not None):
            value, own, named = group.values[t], start + t, start + u
            truth = [Term(1, PAID, own), Term(-value, UNITS, own)]
            lie = [Term(-1, PAID, named), Term(value, UNITS, named)]
            found[f"lie {g} {t} {u}"] = Constraint(own, bayesian, truth + lie)
        start += len(group.values)
    return found


def is_averaged(promises: Promises) -> bool:
    """Whether a payment need only be within its units' worth on average over the rivals."""
    return promises.incentives == "bayesian" and promises.payments != "ex-post"


def lies(group: Buyers, correlated: bool) -> Iterator[tuple[int, int]]:
    """Each type with those she must not envy. Neighbours suffice only if all see the same odds."""
    if not correlated:
        return proof_checker.telling_lies(group)
    pairs = product(enumerate(budget or 0 for budget in group.budgets), repeat=2)
    return ((t, u) for (t, own), (u, named) in pairs if t != u and named <= own)


def why_not_ex_post(market: Market) -> str | None:
    """Why the constraints above are not those of bills for whole units, or None."""
    caps = [x.cap for x in market.groups if x.cap is not None and x.cap < market.supplies[-1]]
    if any(amount.denominator != 1 for amount in [*market.supplies, *caps]):
        return "ex-post payments are for whole units, so supplies and caps must be whole"
    if market.slots is not None:
        most = market.slots[0] * market.supplies[-1]
        if any(budget and budget < value * most for value, budget in kinds(market)):
            return "with slots, ex-post payments need budgets that cannot bind"
    return None


# Part 3. The evidence.


class Auction(NamedTuple):
    """`[supply][kind][rivals]`: the expected total units and payment of each bidder in a seat."""

    units: Sequence[Sequence[Row]]
    payments: Sequence[Sequence[Row]]

    def check(self, market: Market, promises: Promises) -> None:
        seats = seating(market)
        for key, table in self._asdict().items():
            for k, rows in enumerate(checker.sized(table, f"auction.{key}", len(market.supplies))):
                place = f"auction.{key}[{k}]"
                for row, odds in zip(checker.sized(rows, place, len(seats.odds)), seats.odds):
                    check_amounts(row, place, len(odds))
        tables, one = self.wholes()
        check_sold(market, seats, tables[UNITS], one)
        for name, (kind, averaged, terms, limit) in constraints(market, promises).items():
            numbers = [Fraction(x) for x in (limit, *(term.factor for term in terms))]
            [[most, *factors]], _ = checker.scaled([Row.of(numbers)])
            odds = seats.odds[kind]
            for k in range(len(market.supplies)):
                sums = [0] * len(odds)
                for factor, (_, table, whose, back) in zip(factors, terms):
                    if k >= back:
                        add_multiple(sums, factor, tables[table][k - back][whose])
                if averaged:
                    holds = sum(map(mul, odds, sums)) <= most * one * sum(odds)
                else:
                    holds = max(sums) <= most * one
                require(holds, f"at level {k + 1}, the auction breaks the constraint '{name}'")

    def scores(self, market: Market, objective: str) -> list[Fraction]:
        seats, (tables, one) = seating(market), self.wholes()
        found = [Fraction(0)] * len(market.supplies)
        for factor, table, kind, _ in score_terms(market, objective):
            for k, rows in enumerate(tables[table]):
                found[k] += factor * sum(map(mul, seats.masses[kind], rows[kind]))
        return [score / (one * seats.total) for score in found]

    def wholes(self) -> tuple[list[Wholes], int]:
        """Both tables over one denominator, and that."""
        tops, one = checker.scaled([row for table in self for rows in table for row in rows])
        each = iter(tops)
        return [[[next(each) for _ in rows] for rows in table] for table in self], one


def score_terms(market: Market, objective: str) -> list[Term]:
    """What one bidder of each kind adds to the objective."""
    require(objective in proof_checker.LINEAR, f"this evidence cannot score {objective}")
    return [
        Term(factor, table, kind)
        for kind, (value, _) in enumerate(kinds(market))
        for table, factor in zip((UNITS, PAID), proof_checker.LINEAR[objective](value))
        if factor
    ]


def check_sold(market: Market, seats: Seating, units: Wholes, one: int) -> None:
    """In every profile, no unit is taken back, and no more is handed out than there is."""
    goods, had = goods_of(market), [[0] * len(row) for row in units[0]]
    for k, held in enumerate(units):
        gains = [list(map(sub, now, then)) for now, then in zip(held, had)]
        require(min(map(min, gains)) >= 0, f"at level {k + 1}, the auction takes units back")
        judged, had = gains if market.perishable else held, held
        for p, profile in enumerate(seats.profiles):
            copies, amounts = [n for _, _, n in profile], [judged[i][r] for i, r, _ in profile]
            if not checker.within_supply(goods, k, copies, amounts, one):
                require(False, f"at level {k + 1}, profile {p} hands out more than there is")


class Multipliers(NamedTuple):
    """Those of one supply's constraints, by name; any that is left out is zero.

    A constraint has one for each profile of rivals, or just one if it is averaged.
    """

    promises: Promises
    sizes: Mapping[str, Row]

    def check(self, market: Market, promises: Promises) -> None:
        require(self.promises == promises, "the multipliers are for other promises")
        known, odds = constraints(market, promises), seating(market).odds
        for name, row in self.sizes.items():
            require(name in known, f"such auctions have no constraint {name!a:.60}")
            length = 1 if known[name].averaged else len(odds[known[name].kind])
            check_amounts(row, f"prices: {name}", length)

    @staticmethod
    def bound(
        market: Market, objective: str, weights: Sequence[Fraction], duals: Sequence[Multipliers]
    ) -> Fraction:
        constant, (of_units, of_paid), one = lagrangian(market, objective, weights, duals)
        for units, paid in zip(of_units, of_paid):
            constant += remove_payments(market, duals[0].promises, units, paid) / one
        return constant + checker.most_gained(goods_of(market), seating(market), of_units) / one


def lagrangian(
    market: Market, objective: str, weights: Sequence[Fraction], duals: Sequence[Multipliers]
) -> tuple[Fraction, list[Wholes], int]:
    """The objective plus each constraint's slack times its multiplier, which is no smaller.

    That is a constant, and a coefficient for each entry of both tables, with their denominator.
    """
    seats, known = seating(market), constraints(market, duals[0].promises)
    constant, parts = Fraction(0), []  # a part is a supply, and a term times each seat's amount
    for k, (weight, dual) in enumerate(zip(weights, duals)):
        for term in score_terms(market, objective):
            parts.append((k, term, Fraction(weight, seats.total), seats.masses[term.kind]))
        for name, row in dual.sizes.items():
            kind, averaged, terms, limit = known[name]
            if averaged:
                amounts, size = seats.odds[kind], row.at(0) / sum(seats.odds[kind])
            else:
                [amounts], bottom = checker.scaled([row])
                size = Fraction(1, bottom)
            constant += limit * size * sum(amounts)
            parts += [(k - term.back, term, -size, amounts) for term in terms if k >= term.back]
    [factors], one = checker.scaled([Row.of([term.factor * size for _, term, size, _ in parts])])
    tables = [[[[0] * len(odds) for odds in seats.odds] for _ in weights] for _ in (UNITS, PAID)]
    for factor, (k, term, _, amounts) in zip(factors, parts):
        add_multiple(tables[term.table][k][term.kind], factor, amounts)
    return constant, tables, one


def remove_payments(
    market: Market, promises: Promises, of_units: list[list[int]], of_paid: list[list[int]]
) -> Fraction:
    """Bound one supply's terms in payments, by adding to those in units and to a constant.

    No payment is negative, so only positive coefficients count. To cancel them, enough of the
    constraint `rational` is added, or of a budget of 0. It says nothing of a seat that the odds
    rule out, but under a joint prior a budget does.
    """
    averaged, constant = is_averaged(promises), Fraction(0)
    for (value, budget), odds, units, paid in zip(
        kinds(market), seating(market).odds, of_units, of_paid
    ):
        top, bottom = (0, 1) if budget == 0 else value.as_integer_ratio()
        if not averaged:
            units[:] = [x - (-top * c // bottom) if c > 0 else x for x, c in zip(units, paid)]
            continue
        needed = (-(-top * c // (bottom * w)) for c, w in zip(paid, odds) if c > 0 and w)
        add_multiple(units, max(needed, default=0), odds)
        if unseen := sum(c for c, w in zip(paid, odds) if c > 0 and not w):
            require(market.joint is not None and budget is not None, "a payment has no bound")
            constant += unseen * (budget or 0)
    return constant


def add_multiple(sums: list[int], factor: int, amounts: Sequence[int]) -> None:
    if factor:
        sums[:] = [x + factor * amount for x, amount in zip(sums, amounts)]


def check_amounts(row: Row, place: str, length: int) -> None:
    expect(len(row.tops) == len(row.bottoms) == length, f"{place}: expected {length} items")
    is_exact = set(map(type, [*row.tops, *row.bottoms])) == {int} and min(row.bottoms) > 0
    expect(is_exact, f"{place}: expected exact numbers")
    require(min(row.tops) >= 0, f"{place} has a negative number")


# Part 4. Reading. It only turns text into numbers. Evidence for interim rules is read as before.


def read_proof(market: Market, data: Any) -> Proof:
    """The proof that a JSON value states for this market, in either form."""
    return proof_checker.read_proof(market, data, read_auction, read_multipliers)


def read_auction(data: Any, place: str) -> proof_checker.Primal:
    if not isinstance(data, dict) or "units" not in data:
        return proof_checker.read_auction(data, place)
    checker.keys(data, place, set(Auction._fields), set())
    units, payments = (
        [
            [read_row(row, at) for at, row in proof_checker.listed(rows, of_supply)]
            for of_supply, rows in proof_checker.listed(data[key], f"{place}.{key}")
        ]
        for key in Auction._fields
    )
    return Auction(units, payments)


def read_multipliers(data: Any, place: str) -> proof_checker.Dual:
    if not isinstance(data, dict) or "multipliers" not in data:
        return proof_checker.read_multipliers(data, place)
    checker.keys(data, place, {"multipliers", *Promises._fields}, set())
    expect(isinstance(named := data["multipliers"], dict), f"{place}: expected an object")
    sizes = {name: read_row(row, f"{place}: {name!a:.60}") for name, row in named.items()}
    return Multipliers(Promises(data["payments"], data["incentives"]), sizes)


def read_row(items: Any, place: str) -> Row:
    """A list of numbers. Most are zero."""
    zero, listed = Fraction(0), checker.sized(items, place)
    return Row.of([zero if x == "0" else checker.number(x, place) for x in listed])


if __name__ == "__main__":
    sys.exit(proof_checker.main(sys.argv[1:], read_proof))
