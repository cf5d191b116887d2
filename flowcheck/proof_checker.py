"""The proof checker: with checker.py beside it, all that a flowcheck design asks you to trust.

    python proof_checker.py MARKET.json PROOF.json

Exit status 0: the proof's auction attains its `value`, and no auction exceeds its `bound`.
1: that is not proved. 2: a file is malformed. It needs Python 3.9 and the standard library alone.

An auction is feasible, takes nothing back, and at each of the market's supplies is truthful,
rational and within budget. It pays no bidder. A bidder may name any type of her group whose budget
is at most her own. Part 1 is the mathematics, and part 2 reads JSON.
"""

# ruff: noqa: B905 (zip has no `strict` in Python 3.9)
from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from fractions import Fraction
from operator import mul
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING or __package__:
    from flowcheck import checker
else:  # the two have been copied out, and `python -I` does not look beside a script
    sys.path.insert(0, str(Path(__file__).resolve().parent))
    import checker

expect, require = checker.expect, checker.require
Table = Sequence[Sequence[Sequence[Fraction]]]  # [group][supply][type]
OBJECTIVES, PAYMENTS = ("ratio", "revenue", "welfare"), ("any", "per-unit")

# Part 1. The mathematics.


class Buyers(NamedTuple):
    bidders: int
    weights: Sequence[int]  # [type], as are the rest
    values: Sequence[Fraction]
    budgets: Sequence[Fraction | None]  # all None, for no limit, or none of them


class Market(NamedTuple):
    groups: Sequence[Buyers]
    supplies: Sequence[Fraction]
    supply_weights: Sequence[Fraction]  # they sum to 1

    def at(self, k: int) -> Market:
        """The market in which supply k is known in advance."""
        return Market(self.groups, [self.supplies[k]], [Fraction(1)])


class Auction(NamedTuple):
    allocation: Table
    payments: Table
    shares: Table  # the evidence that the allocation is feasible


class Prices(NamedTuple):
    """Prices, none negative, for the conditions at one supply. Any that is not listed is zero."""

    lie: Sequence[tuple[int, int, int, Fraction]] = ()  # group, type, the type she names, price
    budget: Sequence[tuple[int, int, Fraction]] = ()  # group, type, price
    refund: Sequence[tuple[int, int, Fraction]] = ()  # these two are for per-unit payments
    overcharge: Sequence[tuple[int, int, Fraction]] = ()


class Offline(NamedTuple):
    """For the ratio: the best revenue at one supply alone, from above and perhaps from below."""

    prices: Prices
    weight: Fraction = Fraction(0)  # of the revenue at this supply, in the proof of the bound
    auction: Auction | None = None  # needed where there is a weight


class Proof(NamedTuple):
    """This auction attains `value`, and these prices show that no auction exceeds `bound`."""

    objective: str
    payments: str
    supplies: Sequence[Fraction]
    value: Fraction
    bound: Fraction
    auction: Auction
    prices: Sequence[Prices]  # [supply]
    offline: Sequence[Offline] = ()  # [supply]

    def __repr__(self) -> str:
        return f"<Proof: the best {self.objective}>"


def check_proof(market: Market, proof: Proof) -> None:
    """Raise RejectedError unless both claims are proved."""
    require(list(proof.supplies) == list(market.supplies), "the proof is for other supplies")
    check_auction(market, proof.auction, per_unit=proof.payments == "per-unit")
    if proof.payments != "per-unit":
        priced = any(prices.refund or prices.overcharge for prices in proof.prices)
        require(not priced, "refunds and overcharges have prices only under per-unit payments")
    if proof.objective == "ratio":
        value, bound = ratio_attained(market, proof), ratio_bound(market, proof)
    else:
        value = sum(map(mul, market.supply_weights, scores(market, proof.objective, proof.auction)))
        bound = price_bound(market, proof.objective, market.supply_weights, proof.prices)
    require(value >= proof.value, "the auction does not attain the value")
    require(bound <= proof.bound, "the prices do not prove the bound")


def check_auction(market: Market, auction: Auction, per_unit: bool) -> None:
    """Raise RejectedError unless it is an auction."""
    promises = []
    for g, group in enumerate(market.groups):
        rule, paid = auction.allocation[g], auction.payments[g]
        lies, nothing = list(telling_lies(group)), [Fraction(0)] * len(group.values)
        for k, (units, bills) in enumerate(zip(rule, paid)):
            had, owed = (rule[k - 1], paid[k - 1]) if k else (nothing, nothing)
            for t, (value, budget) in enumerate(zip(group.values, group.budgets)):
                who = f"at level {k + 1}, group {g}, type {t}"
                require(units[t] >= had[t], f"{who} gives units back")
                require(bills[t] >= 0, f"{who} is paid")
                require(bills[t] <= value * units[t], f"{who} pays more than her units are worth")
                require(budget is None or bills[t] <= budget, f"{who} pays more than her budget")
                if per_unit:
                    require(bills[t] >= owed[t], f"{who} is refunded")
                    fair = bills[t] - owed[t] <= value * (units[t] - had[t])
                    require(fair, f"{who} pays more than her new units are worth")
            for t, u in lies:
                if group.values[t] * (units[u] - units[t]) > bills[u] - bills[t]:
                    require(False, f"at level {k + 1}, group {g}, type {t} gains as type {u}")
        promises.append(checker.Group(group.bidders, group.weights, [*map(checker.Row.of, rule)]))
    shares = [list(map(checker.Row.of, rows)) for rows in auction.shares]
    checker.check_shares(checker.Problem(market.supplies, promises, None), shares)


def telling_lies(group: Buyers) -> Iterator[tuple[int, int]]:
    """Each type with the types that she must not envy: all with less budget, and her neighbours.

    Among types with one budget, if no two neighbours in value envy each other then nobody does.
    """
    peers: dict[Fraction | None, list[int]] = {}
    for t in sorted(range(len(group.values)), key=group.values.__getitem__):
        peers.setdefault(group.budgets[t], []).append(t)
    poorer: list[int] = []
    for budget in sorted(peers, key=lambda budget: budget or 0):
        yield from zip(peers[budget], peers[budget][1:])
        yield from zip(peers[budget][1:], peers[budget])
        yield from ((t, u) for t in peers[budget] for u in poorer)
        poorer += peers[budget]


def scores(market: Market, objective: str, auction: Auction) -> list[Fraction]:
    """The expected welfare, or else the expected revenue, at each supply."""
    found = [Fraction(0)] * len(market.supplies)
    for group, rule, paid in zip(market.groups, auction.allocation, auction.payments):
        scale = Fraction(group.bidders, sum(group.weights))
        for k, (units, bills) in enumerate(zip(rule, paid)):
            each = map(mul, group.values, units) if objective == "welfare" else bills
            found[k] += sum(map(mul, each, group.weights)) * scale
    return found


def ratio_attained(market: Market, proof: Proof) -> Fraction:
    """The auction earns at least this part of the offline revenue at every supply."""
    parts = []
    for k, revenue in enumerate(scores(market, "revenue", proof.auction)):
        prices = proof.offline[k].prices
        require(not prices.refund and not prices.overcharge, "offline payments are not per-unit")
        most = price_bound(market.at(k), "revenue", [Fraction(1)], [prices])
        require(most > 0, "there is no revenue to be had, and so no ratio")
        parts.append(revenue / most)
    return min(parts)


def ratio_bound(market: Market, proof: Proof) -> Fraction:
    """An auction with ratio r earns r times any weighted sum of offline revenues, or more."""
    attained = Fraction(0)
    for k, (_, weight, auction) in enumerate(proof.offline):
        if weight and auction is not None:
            check_auction(market.at(k), auction, per_unit=False)
            attained += weight * scores(market.at(k), "revenue", auction)[0]
    weights = [offline.weight for offline in proof.offline]
    most = price_bound(market, "revenue", weights, proof.prices)
    return most / attained if most < attained else Fraction(1)


def price_bound(
    market: Market, objective: str, weights: Sequence[Fraction], prices: Sequence[Prices]
) -> Fraction:
    """No auction's weighted sum of welfares, or else of revenues, is more.

    Each condition says that some slack is not negative. Adding the slacks at their prices can only
    raise the sum, and leaves a constant, and a coefficient for each allocation and payment.
    """
    of_units = [[[Fraction(0)] * len(g.values) for g in market.groups] for _ in weights]
    of_bills = [[[Fraction(0)] * len(g.values) for g in market.groups] for _ in weights]
    constant = Fraction(0)
    for k, (weight, at) in enumerate(zip(weights, prices)):
        units, bills = of_units[k], of_bills[k]
        for g, group in enumerate(market.groups if weight else ()):
            each = weight * Fraction(group.bidders, sum(group.weights))
            presence = [each * w for w in group.weights]
            if objective == "welfare":
                units[g] = list(map(mul, presence, group.values))
            else:
                bills[g] = presence
        for g, t, u, price in at.lie:  # her surplus, less her surplus if she names u
            group = market.groups[g]
            own, named = group.budgets[t], group.budgets[u]
            require((named or 0) <= (own or 0), f"group {g}, type {t} cannot name type {u}")
            units[g][t] += price * group.values[t]
            units[g][u] -= price * group.values[t]
            bills[g][t] -= price
            bills[g][u] += price
        for g, t, price in at.budget:  # her budget, less her payment
            budget = market.groups[g].budgets[t]
            require(budget is not None, f"group {g} has no budget to put a price on")
            constant += price * (budget or 0)
            bills[g][t] -= price
        for level, sign in [(k, 1), (k - 1, -1)] if k else [(k, 1)]:
            for g, t, price in at.refund:  # what she pays for the new units
                of_bills[level][g][t] += sign * price
            for g, t, price in at.overcharge:  # what they are worth, less that
                of_units[level][g][t] += sign * price * market.groups[g].values[t]
                of_bills[level][g][t] -= sign * price
    # A payment lies between zero and the value of her units; with a budget of 0, it is zero.
    gains = [
        [
            of_unit + value * of_bill if of_bill > 0 and budget != 0 else of_unit
            for g, group in enumerate(market.groups)
            for of_unit, of_bill, value, budget in zip(
                units[g], bills[g], group.values, group.budgets
            )
        ]
        for units, bills in zip(of_units, of_bills)
    ]
    return constant + most_gained(market, gains)


def most_gained(market: Market, gains: Sequence[Sequence[Fraction]]) -> Fraction:
    """The most that a feasible rule makes of the sum of `gains[supply][kind]` times its entries.

    The kinds are all groups' types in turn. A unit that is handed over counts at that supply and
    all later ones. It can be handed over at any supply from its own batch on, or never.
    """
    most = Fraction(0)
    if_handed = at_best = [Fraction(0)] * len(gains[0])
    for k in reversed(range(len(gains))):
        if_handed = [x + y if y else x for x, y in zip(if_handed, gains[k])]
        at_best = list(map(max, at_best, if_handed))
        batch = market.supplies[k] - (market.supplies[k - 1] if k else 0)
        most += batch * best_sale(market.groups, at_best)
    return most


def best_sale(groups: Sequence[Buyers], worth: Sequence[Fraction]) -> Fraction:
    """The most that one unit makes of the sum of `worth[kind]` times the kind's chance to win it.

    It goes to the bidder whose kind has the most worth for each bidder of that kind. So a kind
    sells the chance that no earlier one is present, less the chance that it is absent too. Long
    chances are rounded down; summing by parts shows that this can only raise the result.
    """
    totals, queue, most = [sum(group.weights) for group in groups], [], Fraction(0)
    kinds = [(g, weight) for g, group in enumerate(groups) for weight in group.weights]
    for (g, weight), gain in zip(kinds, worth):
        if gain and weight:
            queue.append((gain * Fraction(totals[g], groups[g].bidders * weight), g, weight))
        else:
            most += gain  # a type that never occurs can be promised the unit at no cost
    bits = [SPARE_BITS + 2 * total.bit_length() for total in totals]
    outside = totals.copy()
    absent = [power(x, x, group.bidders, b) for x, group, b in zip(totals, groups, bits)]
    certain, sold = math.prod(absent), Fraction(0)
    before = certain
    for per_sale, g, weight in sorted(queue, reverse=True):
        outside[g] -= weight
        absent[g] = power(outside[g], totals[g], groups[g].bidders, bits[g])
        after = math.prod(absent)
        # Rounding up to a multiple of the weight keeps the sum short. An exact chance is one.
        sold += per_sale * (before - after + (after - before) % weight)
        before = after
    return most + sold / certain


SPARE_BITS = 400  # kept of a long chance, beyond those that its prior needs


def power(weight: int, total: int, exponent: int, bits: int) -> int:
    """`(weight / total) ** exponent` in a scale set by the last three, and rounded down if long."""
    if exponent * total.bit_length() <= bits:
        return int(weight**exponent)
    result, base = 1 << bits, (weight << bits) // total
    while exponent:
        if exponent % 2:
            result = result * base >> bits
        base, exponent = base * base >> bits, exponent // 2
    return result


# Part 2. Reading. It sees to it that lists have the right lengths, and indices are within range.


def read_market(data: Any) -> Market:
    """The market that a JSON value states."""
    expect(isinstance(data, dict), "market: expected an object")
    checker.version(data, "flowcheck-market/1")
    top = {"format", "name", "description", "supplies", "supply_weights"}
    own = {"name", "bidders", "types", "probabilities", "weights", "budget", "budgets", "cap"}
    if "groups" in data:
        checker.keys(data, "market", {"groups"}, top)
        groups = []
        for g, group in enumerate(checker.sized(data["groups"], "groups")):
            checker.keys(group, f"groups[{g}]", set(), own)
            groups.append(read_buyers(group, f"groups[{g}]."))
    else:
        checker.keys(data, "market", {"bidders"}, top | own)
        groups = [read_buyers(data, "")]
    supplies = checker.numbers(data.get("supplies", [1]), "supplies")
    expect(supplies[0] > 0 and supplies == sorted(set(supplies)), "supplies: must rise from 0")
    caps = [checker.number(x["cap"], "cap") for x in data.get("groups", [data]) if "cap" in x]
    expect(all(cap >= supplies[-1] for cap in caps), "cap: no proof holds where one could bind")
    stated = data.get("supply_weights", [0] * (len(supplies) - 1) + [1])
    checker.sized(stated, "supply_weights", len(supplies))
    weights = checker.prior(stated, "supply_weights", sums_to_one=False)
    return Market(groups, supplies, [Fraction(weight, sum(weights)) for weight in weights])


def read_buyers(data: Any, at: str) -> Buyers:
    given = [key for key in ("probabilities", "weights") if key in data]
    expect(len(given) == 1, f"{at}probabilities: give either these or weights")
    weights = checker.prior(data[given[0]], at + given[0], given == ["probabilities"])
    count = len(weights)
    values = amounts(data.get("types", [*range(1, count + 1)]), f"{at}types", count)
    expect("budget" not in data or "budgets" not in data, f"{at}budgets: give these or a budget")
    budgets: Sequence[Fraction | None] = [None] * count
    if "budget" in data:
        budgets = amounts([data["budget"]], f"{at}budget", 1) * count
    if "budgets" in data:
        budgets = amounts(data["budgets"], f"{at}budgets", count)
    expect(len(set(zip(values, budgets))) == count, f"{at}types: a type is repeated")
    bidders = checker.whole(data.get("bidders", 1), f"{at}bidders", 1, 10**9)
    return Buyers(bidders, weights, values, budgets)


def amounts(items: Any, place: str, length: int) -> list[Fraction]:
    found = checker.numbers(items, place, length)
    expect(min(found) >= 0, f"{place}: must not be negative")
    return found


def read_proof(market: Market, data: Any) -> Proof:
    """The proof that a JSON value states for this market."""
    expect(isinstance(data, dict), "proof: expected an object")
    checker.version(data, "flowcheck-proof/1")
    ratio = {"offline"} if data.get("objective") == "ratio" else set()
    checker.keys(data, "proof", set(Proof._fields) - {"offline"} | ratio, {"format"})
    expect(data["objective"] in OBJECTIVES, "objective: expected ratio, revenue or welfare")
    expect(data["payments"] in PAYMENTS, "payments: expected any or per-unit")
    supplies = checker.numbers(data["supplies"], "supplies")
    require(supplies == list(market.supplies), "the proof is for other supplies")
    prices = enumerate(checker.sized(data["prices"], "prices", len(supplies)))
    offline = enumerate(checker.sized(data["offline"], "offline", len(supplies)) if ratio else ())
    return Proof(
        data["objective"],
        data["payments"],
        supplies,
        checker.number(data["value"], "value"),
        checker.number(data["bound"], "bound"),
        read_auction(market, data["auction"], "auction"),
        [read_prices(market, item, f"prices[{k}]") for k, item in prices],
        [read_offline(market.at(k), item, f"offline[{k}]") for k, item in offline],
    )


def read_offline(market: Market, data: Any, place: str) -> Offline:
    checker.keys(data, place, {"prices"}, {"weight", "auction"})
    expect(("weight" in data) == ("auction" in data), f"{place}: a weight goes with an auction")
    prices = read_prices(market, data["prices"], f"{place}.prices")
    if "weight" not in data:
        return Offline(prices)
    [weight] = amounts([data["weight"]], f"{place}.weight", 1)
    return Offline(prices, weight, read_auction(market, data["auction"], f"{place}.auction"))


def read_auction(market: Market, data: Any, place: str) -> Auction:
    checker.keys(data, place, set(Auction._fields), set())
    tables = []
    for key in Auction._fields:
        table = []
        for g, rows in enumerate(checker.sized(data[key], f"{place}.{key}", len(market.groups))):
            at, width = f"{place}.{key}[{g}]", len(market.groups[g].values)
            listed = enumerate(checker.sized(rows, at, len(market.supplies)))
            table.append([checker.numbers(row, f"{at}[{k}]", width) for k, row in listed])
        tables.append(table)
    return Auction(*tables)


def read_prices(market: Market, data: Any, place: str) -> Prices:
    checker.keys(data, place, set(), set(Prices._fields))
    found: dict[str, Any] = {key: [] for key in data}
    for key, items in data.items():
        for i, item in enumerate(checker.sized(items, f"{place}.{key}")):
            at = f"{place}.{key}[{i}]"
            group, *types, price = checker.sized(item, at, 4 if key == "lie" else 3)
            g = checker.whole(group, at, 0, len(market.groups) - 1)
            types = [checker.whole(t, at, 0, len(market.groups[g].values) - 1) for t in types]
            found[key].append((g, *types, *amounts([price], at, 1)))
    return Prices(**found)


def main(arguments: Sequence[str]) -> int:
    try:
        expect(len(arguments) == 2, "usage: proof_checker.py MARKET.json PROOF.json")
        market, data = read_market(checker.read_json(arguments[0])), checker.read_json(arguments[1])
        check_proof(market, read_proof(market, data))
    except checker.MalformedError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except checker.RejectedError as error:
        print(f"The proof does not hold: {error}.")
        return 1
    except Exception as error:  # Python's own status for a crash is 1, which is taken.
        print(f"the checker failed: {error!r}", file=sys.stderr)
        return 4
    print(
        "With {payments} payments, the auction attains a {objective} of {value}.".format_map(data)
    )
    print("No auction exceeds {bound}.".format_map(data))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
