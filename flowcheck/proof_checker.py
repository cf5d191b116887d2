"""The proof checker: with checker.py beside it, all that a flowcheck design asks you to trust.

    python proof_checker.py [--max-gap G] MARKET.json PROOF.json

Exit status 0: the proof's auction attains its `value`, no auction with the same `payments` and
`incentives` exceeds its `bound`, and the bound is above the value by at most G times the value. G
is 1e-3 by default. 1: that is not proved. 2: a file is malformed. It needs Python 3.9 and the
standard library alone.

An auction is feasible and takes nothing back. At each of the market's supplies it is incentive
compatible, individually rational and within budget, and it pays no bidder. A bidder may name any
type of her group whose budget is at most her own.

A proof is weak duality: an auction shows the value, and Lagrange multipliers show the bound.
`check_proof` is the one entry, and trusts nothing about a proof, not even the lengths of its lists.
Part 1 is that argument, part 2 its evidence for interim rules, and part 3 reads JSON.
"""

# ruff: noqa: B905 (zip has no `strict` in Python 3.9)
from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from operator import mul
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING or __package__:
    from flowcheck import checker
else:  # the two have been copied out, and `python -I` does not look beside a script
    sys.path.insert(0, str(Path(__file__).resolve().parent))
    import checker

expect, require = checker.expect, checker.require
Table = Sequence[Sequence[Sequence[Fraction]]]  # [group][supply][type]
# What a bidder of some value adds to a linear objective: for each unit, and for each 1 she pays.
LINEAR: dict[str, Callable[[Fraction], tuple[Fraction | int, int]]] = {
    "revenue": lambda value: (0, 1),
    "welfare": lambda value: (value, 0),
}
OBJECTIVES = ("ratio", *LINEAR)
PAYMENTS, INCENTIVES = ("any", "per-unit", "ex-post"), ("bayesian", "dominant")
MAX_GAP = Fraction(1, 1000)  # of the value; no design leaves more unless it is told to
SUPPLIES_NAMED = 8  # in a sentence; of more, it gives the first and the last

# Part 1. The argument.


class Buyers(NamedTuple):
    bidders: int
    weights: Sequence[int]  # [type], as are the next two; under a joint prior, the marginal
    values: Sequence[Fraction]
    budgets: Sequence[Fraction | None]  # all None, for no limit, or none of them
    cap: Fraction | None = None  # the most units that one bidder may hold


class Market(NamedTuple):
    groups: Sequence[Buyers]
    supplies: Sequence[Fraction]
    supply_weights: Sequence[Fraction]  # they sum to 1
    perishable: bool = False  # true under slots too
    slots: Sequence[Fraction] | None = None  # the qualities of a page's slots, the best first
    joint: Sequence[tuple[Sequence[int], int]] | None = None  # each profile's types and weight

    @property
    def capped(self) -> bool:
        """Whether a cap could bind."""
        return any(x.cap is not None and x.cap < self.supplies[-1] for x in self.groups)

    def at(self, k: int) -> Market:
        """The market in which supply k is known in advance."""
        return self._replace(supplies=[self.supplies[k]], supply_weights=[Fraction(1)])


class Promises(NamedTuple):
    """Which auctions count. The defaults ask the least, and are those of the offline optimum."""

    payments: str = "any"
    incentives: str = "bayesian"


class Primal(Protocol):
    """An auction, in any form that can be checked."""

    def check(self, market: Market, promises: Promises) -> None:
        """Raise unless it is well formed, is an auction for the market, and keeps the promises."""

    def scores(self, market: Market, objective: str) -> list[Fraction]:
        """Its expected score at each supply, by an objective other than the ratio."""


class Dual(Protocol):
    """The Lagrange multipliers of one supply's constraints, in any form that gives a bound."""

    def check(self, market: Market, promises: Promises) -> None:
        """Raise unless each is at least 0, and is on a constraint that such auctions must meet."""

    @staticmethod
    def bound(
        market: Market, objective: str, weights: Sequence[Fraction], duals: Sequence[Any]
    ) -> Fraction:
        """The Lagrangian's maximum, from the checked multipliers of this form at every supply."""


class Offline(NamedTuple):
    """For the ratio: the best revenue at one supply alone, from above and perhaps from below."""

    prices: Dual
    weight: Fraction = Fraction(0)  # of the revenue at this supply, in the proof of the bound
    auction: Primal | None = None  # needed where there is a weight


class Proof(NamedTuple):
    """This auction attains `value`, and the multipliers `prices` show that none exceeds `bound`."""

    objective: str
    payments: str
    supplies: Sequence[Fraction]
    value: Fraction
    bound: Fraction
    auction: Primal
    prices: Sequence[Dual]  # [supply]
    offline: Sequence[Offline] = ()  # [supply]
    incentives: str = "bayesian"

    @property
    def promises(self) -> Promises:
        return Promises(self.payments, self.incentives)

    def __repr__(self) -> str:
        return f"<Proof: the best {self.objective}>"


def check_proof(market: Market, proof: Proof, max_gap: Fraction = MAX_GAP) -> None:
    """Raise RejectedError unless both claims are proved, and are within the gap of each other.

    What is no proof at all raises MalformedError.
    """
    choices = {"objective": OBJECTIVES, "payments": PAYMENTS, "incentives": INCENTIVES}
    for key, known in choices.items():
        expect(getattr(proof, key) in known, f"{key}: expected one of {', '.join(known)}")
    require(list(proof.supplies) == list(market.supplies), "the proof is for other supplies")
    expect(are_exact([proof.value, proof.bound]), "value and bound: expected exact numbers")
    proof.auction.check(market, proof.promises)
    if proof.objective == "ratio":
        checker.sized(proof.offline, "offline", len(market.supplies))
        value, bound = ratio_attained(market, proof), ratio_bound(market, proof)
    else:
        expect(not proof.offline, "offline: only the ratio has it")
        weights = market.supply_weights
        value = sum(map(mul, weights, proof.auction.scores(market, proof.objective)))
        bound = dual_bound(market, proof.objective, weights, proof.prices, proof.promises)
    require(value >= proof.value, "the auction does not attain the value")
    require(bound <= proof.bound, "the multipliers do not prove the bound")
    check_gap(proof, max_gap)


def check_gap(proof: Proof, max_gap: Fraction) -> None:
    """Any auction has some value and any market some bound. Only near ones show it is the best."""
    if proof.bound <= proof.value * (1 + max_gap):
        return
    fault = "its bound is too far above its value to show that the auction is the best"
    require(proof.value > 0, f"{fault}; no --max-gap accepts that, as the value is not above 0")
    needed_flag = f"--max-gap {checker.rounded_up(gap_of(proof))}"
    raise checker.RejectedError(f"{fault}; to accept that, give {needed_flag}")


def gap_of(proof: Proof) -> Fraction:
    """How far the bound is above the value, as a part of the value, which must be positive."""
    return Fraction(proof.bound - proof.value, proof.value)


def dual_bound(
    market: Market,
    objective: str,
    weights: Sequence[Fraction],
    duals: Sequence[Dual],
    promises: Promises,
) -> Fraction:
    """No auction that keeps the promises has a larger sum of its scores times these weights."""
    form = type(checker.sized(duals, "prices", len(market.supplies))[0])
    for dual in duals:
        expect(type(dual) is form, "prices: expected the same form at every supply")
        dual.check(market, promises)
    return duals[0].bound(market, objective, weights, duals)


def ratio_attained(market: Market, proof: Proof) -> Fraction:
    """The auction earns at least this part of the offline revenue at every supply."""
    parts = []
    for k, revenue in enumerate(proof.auction.scores(market, "revenue")):
        duals = [proof.offline[k].prices]
        most = dual_bound(market.at(k), "revenue", [Fraction(1)], duals, Promises())
        require(most > 0, "there is no revenue to be had, and so no ratio")
        parts.append(revenue / most)
    return min(parts)


def ratio_bound(market: Market, proof: Proof) -> Fraction:
    """An auction with ratio r earns r times any weighted sum of offline revenues, or more."""
    weights, attained = [offline.weight for offline in proof.offline], Fraction(0)
    expect(are_exact(weights) and min(weights) >= 0, "offline: a weight must not be negative")
    for k, (_, weight, auction) in enumerate(proof.offline):
        if weight and auction is not None:
            auction.check(market.at(k), Promises())
            attained += weight * auction.scores(market.at(k), "revenue")[0]
    most = dual_bound(market, "revenue", weights, proof.prices, proof.promises)
    return most / attained if most < attained else Fraction(1)


def are_exact(numbers: Sequence[object]) -> bool:
    return set(map(type, numbers)) <= {int, Fraction}


# Part 2. Evidence for interim rules, which lists no profiles.


def require_interim(market: Market) -> None:
    """Interim rules say all that matters only of independent bidders."""
    require(market.joint is None, "an interim rule proves nothing under a joint prior")
    tied = market.capped and len(market.supplies) > 1
    require(not tied, "an interim rule proves nothing with caps at several supplies")


def problem_of(market: Market, allocation: Table) -> checker.Problem:
    """The question whether this rule is feasible in the market."""
    groups = tuple(
        checker.Group(x.bidders, tuple(x.weights), tuple(map(checker.Row.of, rule)), x.cap)
        for x, rule in zip(market.groups, allocation)
    )
    slots = None if market.slots is None else tuple(market.slots)
    return checker.Problem(tuple(market.supplies), groups, None, market.perishable, slots)


class Auction(NamedTuple):
    """An interim rule with its expected payments, and shares or orders to show it feasible."""

    allocation: Table
    payments: Table
    shares: Table = ()
    orders: Sequence[Sequence[checker.Order]] = ()  # [supply]

    def check(self, market: Market, promises: Promises) -> None:
        require_interim(market)
        in_expectation = promises.incentives == "bayesian" and promises.payments != "ex-post"
        require(in_expectation, "an interim rule keeps promises only in expectation")
        for key in (
            ("allocation", "payments") if self.orders else ("allocation", "payments", "shares")
        ):
            check_shape(market, getattr(self, key), f"auction.{key}")
        for g, (group, rule) in enumerate(zip(market.groups, self.allocation)):
            check_payments(g, group, rule, self.payments[g], promises.payments == "per-unit")
        problem = problem_of(market, self.allocation)
        if self.orders:
            stated = [[{"weight": x, "tiers": tiers} for x, tiers in own] for own in self.orders]
            checker.check_orders(problem, checker.read_orders(problem, stated))
        else:
            checker.check_shares(problem, [list(map(checker.Row.of, x)) for x in self.shares])

    def scores(self, market: Market, objective: str) -> list[Fraction]:
        found = [Fraction(0)] * len(market.supplies)
        for group, rule, paid in zip(market.groups, self.allocation, self.payments):
            scale = Fraction(group.bidders, sum(group.weights))
            of_units, of_bills = coefficients(group, objective)
            for k, (units, bills) in enumerate(zip(rule, paid)):
                terms = [*zip(of_units, units), *zip(of_bills, bills)]
                found[k] += sum(x * y for x, y in terms if x) * scale
        return found


def coefficients(group: Buyers, objective: str) -> tuple[Sequence[Any], Sequence[Any]]:
    """`[type]`: a linear objective's coefficients of units and of payments, times the weight."""
    require(objective in LINEAR, f"this evidence cannot score {objective}")
    of_units, of_bills = zip(*map(LINEAR[objective], group.values))
    return [*map(mul, of_units, group.weights)], [*map(mul, of_bills, group.weights)]


def check_shape(market: Market, table: Table, place: str) -> None:
    for g, rows in enumerate(checker.sized(table, place, len(market.groups))):
        for k, row in enumerate(checker.sized(rows, f"{place}[{g}]", len(market.supplies))):
            checker.sized(row, f"{place}[{g}][{k}]", len(market.groups[g].values))
            expect(are_exact(row), f"{place}[{g}][{k}]: expected exact numbers")


def check_payments(
    g: int,
    group: Buyers,
    rule: Sequence[Sequence[Fraction]],
    paid: Sequence[Sequence[Fraction]],
    per_unit: bool,
) -> None:
    """Every constraint on one group's `[supply][type]` units and payments, but for feasibility."""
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


class Multipliers(NamedTuple):
    """Those of one supply's interim constraints, each last in its item. The rest are zero.

    An auction that keeps its promises in every profile meets these constraints too.
    """

    lie: Sequence[tuple[int, int, int, Fraction]] = ()  # group, type, the type she names
    budget: Sequence[tuple[int, int, Fraction]] = ()  # group, type
    refund: Sequence[tuple[int, int, Fraction]] = ()  # these two are for per-unit payments
    overcharge: Sequence[tuple[int, int, Fraction]] = ()

    def check(self, market: Market, promises: Promises) -> None:
        require_interim(market)
        counts = {g: len(group.values) for g, group in enumerate(market.groups)}
        for key, items in self._asdict().items():
            length, place = 4 if key == "lie" else 3, f"prices.{key}"
            expect(set(map(len, items)) <= {length}, f"{place}: expected {length} numbers in each")
            known = all(0 <= t < counts.get(g, 0) for g, *types, _ in items for t in types)
            expect(known, f"{place}: there is no such group or type")
            sizes = [item[-1] for item in items]
            expect(are_exact(sizes), f"{place}: expected exact numbers")
            expect(all(x.numerator >= 0 for x in sizes), f"{place}: must not be negative")
        for g, t, u, _ in self.lie:
            own, named = market.groups[g].budgets[t], market.groups[g].budgets[u]
            require((named or 0) <= (own or 0), f"group {g}, type {t} cannot name type {u}")
        for g, t, _ in self.budget:
            require(market.groups[g].budgets[t] is not None, f"group {g} has no budget")
        allowed = promises.payments == "per-unit" or not (self.refund or self.overcharge)
        require(allowed, "refunds and overcharges are barred only under per-unit payments")

    @staticmethod
    def bound(
        market: Market, objective: str, weights: Sequence[Fraction], duals: Sequence[Multipliers]
    ) -> Fraction:
        constant, gains = lagrangian(market, objective, weights, duals)
        return constant + most_gained(market, gains)


def lagrangian(
    market: Market, objective: str, weights: Sequence[Fraction], duals: Sequence[Multipliers]
) -> tuple[Fraction, list[list[Fraction]]]:
    """A constant and `gains[supply][kind]`: the objective is at most it plus gains times the rule.

    Each constraint says that some slack is not negative. Adding the slacks times their multipliers
    can only raise the objective, and leaves a coefficient for each allocation and payment.
    """
    of_units = [[[Fraction(0)] * len(g.values) for g in market.groups] for _ in weights]
    of_bills = [[[Fraction(0)] * len(g.values) for g in market.groups] for _ in weights]
    constant = Fraction(0)
    for k, (weight, at) in enumerate(zip(weights, duals)):
        units, bills = of_units[k], of_bills[k]
        for g, group in enumerate(market.groups if weight else ()):
            each = weight * Fraction(group.bidders, sum(group.weights))
            units[g], bills[g] = ([each * x for x in row] for row in coefficients(group, objective))
        for g, t, u, size in at.lie:  # her surplus, less her surplus if she names u
            worth = size * market.groups[g].values[t]
            units[g][t] += worth
            units[g][u] -= worth
            bills[g][t] -= size
            bills[g][u] += size
        for g, t, size in at.budget:  # her budget, less her payment
            constant += size * (market.groups[g].budgets[t] or 0)
            bills[g][t] -= size
        for level, sign in [(k, 1), (k - 1, -1)] if k else [(k, 1)]:
            for g, t, size in at.refund:  # what she pays for the new units
                of_bills[level][g][t] += sign * size
            for g, t, size in at.overcharge:  # what they are worth, less that
                of_units[level][g][t] += sign * size * market.groups[g].values[t]
                of_bills[level][g][t] -= sign * size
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
    return constant, gains


def most_gained(market: Market, gains: Sequence[Sequence[Fraction]]) -> Fraction:
    """The most that a feasible rule makes of the sum of `gains[supply][kind]` times its entries.

    The kinds are all groups' types in turn. A unit that is handed over counts at that supply and
    all later ones. It can be handed over in its own batch, or never; or later, if it can wait.
    """
    most, goods = Fraction(0), problem_of(market, [[] for _ in market.groups])
    if_handed = at_best = never = [Fraction(0)] * len(gains[0])
    for k in reversed(range(len(gains))):
        if_handed = [x + y if y else x for x, y in zip(if_handed, gains[k])]
        at_best = list(map(max, never if market.perishable else at_best, if_handed))
        most += goods.batch(k) * best_sale(goods, at_best)
    return most


def best_sale(goods: checker.Problem, worth: Sequence[Fraction]) -> Fraction:
    """The most that one unit or page makes of the sum of `worth[kind]` times the kind's share.

    Rank is submodular, so the best is to serve kinds by falling worth for each of their bidders,
    and each gets its step in rank (Edmonds). Summing by parts shows that ranks which are rounded up
    can only raise the result.
    """
    groups, queue, most = goods.groups, [], Fraction(0)
    totals = [sum(group.weights) for group in groups]
    kinds = [(g, weight) for g, group in enumerate(groups) for weight in group.weights]
    for (g, weight), gain in zip(kinds, worth):
        if gain and weight:
            queue.append((gain * Fraction(totals[g], groups[g].bidders * weight), g, weight))
        elif gain:  # a type that never occurs can be served first at no cost
            most += gain * goods.most_of(g, goods.batch(0)) / goods.batch(0)
    queue.sort(reverse=True)
    order = tuple((g, weight) for _, g, weight in queue)
    ranks, whole = (plain_ranks if goods.plain else shared_ranks)(goods, order)
    sold = Fraction(0)
    for (per_sale, _, weight), before, after in zip(queue, ranks, ranks[1:]):
        # Rounding up to a multiple of the weight keeps the sum short. An exact step is one.
        sold += per_sale * (after - before + (before - after) % weight)
    return most + sold / whole


def plain_ranks(goods: checker.Problem, order: Sequence[tuple[int, int]]) -> tuple[list[int], int]:
    """The chance that a bidder is in each prefix, from the empty one, and their denominator.

    The order has each kind's group and weight. Long chances are rounded up.
    """
    groups, totals = goods.groups, [sum(group.weights) for group in goods.groups]
    bits = [SPARE_BITS + 2 * total.bit_length() for total in totals]
    outside = totals.copy()
    absent = [power(x, x, group.bidders, b) for x, group, b in zip(totals, groups, bits)]
    ranks, whole = [0], math.prod(absent)
    for g, weight in order:
        outside[g] -= weight
        absent[g] = power(outside[g], totals[g], groups[g].bidders, bits[g])
        ranks.append(whole - math.prod(absent))
    return ranks, whole


@lru_cache(maxsize=1)  # a design finds its bound, and at once has it checked
def shared_ranks(goods: checker.Problem, order: Sequence[tuple[int, int]]) -> tuple[list[int], int]:
    """As `plain_ranks`, where caps or slots let several bidders win."""
    totals = [(sum(group.weights), group.bidders) for group in goods.groups]
    bits = SPARE_BITS + 2 * max(total.bit_length() for total, _ in totals)
    whole, digits = 1 << bits, None
    if sum(bidders * math.log2(total) for total, bidders in totals) > EXACT_BITS:
        digits = bits // 3
    else:
        parts = goods.slots or [goods.most(g, 0) / goods.batch(0) for g in range(len(totals))]
        whole = math.prod(x**n for x, n in totals) * math.lcm(*(x.denominator for x in parts))
    ranks, inside = [0], [0] * len(totals)
    for g, weight in order:
        inside[g] += weight
        ranks.append(math.ceil(whole * checker.rank(goods, inside, digits)))
    return ranks, whole


EXACT_BITS = 2_000  # a profile's chance that is no longer is kept whole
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


# Part 3. Reading. It checks a market, but only turns a proof's text into numbers.


def read_market(data: Any) -> Market:
    """The market that a JSON value states."""
    expect(isinstance(data, dict), "market: expected an object")
    checker.version(data, "flowcheck-market/1")
    top = {"format", "name", "description", "supplies", "supply_weights", "perishable", "slots"}
    own = {"name", "bidders", "types", "probabilities", "weights", "budget", "budgets", "cap"}
    joint = None
    if "joint" in data:
        checker.keys(data, "market", {"groups", "joint"}, top)
        groups, joint = read_correlated(data, own - {"probabilities", "weights"})
    elif "groups" in data:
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
    stated = data.get("supply_weights", [0] * (len(supplies) - 1) + [1])
    checker.sized(stated, "supply_weights", len(supplies))
    weights = checker.prior(stated, "supply_weights", sums_to_one=False)
    goods = checker.read_goods(data, [group.cap for group in groups])
    return Market(groups, supplies, [Fraction(x, sum(weights)) for x in weights], *goods, joint)


def read_correlated(data: Any, own: set[str]) -> tuple[list[Buyers], list[tuple[list[int], int]]]:
    """The bidders of a joint prior, each with her marginal, and the profiles with their weights."""
    groups, profiles = [], []
    for at, group in listed(data["groups"], "groups"):
        checker.keys(group, at, {"types"}, own)
        ones = [1] * len(checker.sized(group["types"], f"{at}.types"))
        groups.append(read_buyers({**group, "weights": ones}, f"{at}."))
        expect(groups[-1].bidders == 1, f"{at}.bidders: under a joint prior it must be 1")
    labels = [  # a type is named by its value, or with private budgets as "value:budget"
        {pair[: 1 + ("budgets" in stated)]: t for t, pair in enumerate(zip(x.values, x.budgets))}
        for x, stated in zip(groups, data["groups"])
    ]
    for at, item in listed(data["joint"], "joint"):
        checker.keys(item, at, {"profile", "probability"}, set())
        bids = checker.sized(item["profile"], f"{at}.profile", len(groups))
        parts = (checker.numbers(x.split(":") if isinstance(x, str) else [x], at) for x in bids)
        profiles.append([known.get(tuple(bid), -1) for known, bid in zip(labels, parts)])
        expect(-1 not in profiles[-1], f"{at}.profile: a label is no type of its bidder")
    expect(len(set(map(tuple, profiles))) == len(profiles), "joint: a profile is listed twice")
    chances = [item["probability"] for item in data["joint"]]
    joint = list(zip(profiles, checker.prior(chances, "joint", sums_to_one=True)))
    marginals = [[0] * len(group.values) for group in groups]
    for profile, weight in joint:
        for marginal, t in zip(marginals, profile):
            marginal[t] += weight
    expect(all(map(all, marginals)), "joint: a type has probability 0")
    return [x._replace(weights=marginal) for x, marginal in zip(groups, marginals)], joint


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
    cap = checker.number(data["cap"], f"{at}cap") if "cap" in data else None
    expect(cap is None or cap > 0, f"{at}cap: must be positive")
    return Buyers(bidders, weights, values, budgets, cap)


def amounts(items: Any, place: str, length: int) -> list[Fraction]:
    found = checker.numbers(items, place, length)
    expect(min(found) >= 0, f"{place}: must not be negative")
    return found


def read_auction(data: Any, place: str) -> Auction:
    is_table = isinstance(data, dict) and "units" in data
    expect(not is_table, f"{place}: it lists profiles, so check it with profile_checker.py")
    evidence = "orders" if isinstance(data, dict) and "orders" in data else "shares"
    checker.keys(data, place, {"allocation", "payments", evidence}, set())
    rule, paid = (read_table(data[key], f"{place}.{key}") for key in ("allocation", "payments"))
    if evidence == "shares":
        return Auction(rule, paid, read_table(data["shares"], f"{place}.shares"))
    lotteries = listed(data["orders"], f"{place}.orders")
    orders = [[read_order(item, at) for at, item in listed(x, own)] for own, x in lotteries]
    return Auction(rule, paid, orders=orders)


def read_order(data: Any, place: str) -> checker.Order:
    checker.keys(data, place, {"weight", "tiers"}, set())
    tiers = [
        [checker.whole(tier, at, 0, sys.maxsize) for tier in checker.sized(row, at)]
        for at, row in listed(data["tiers"], f"{place}.tiers")
    ]
    return checker.number(data["weight"], f"{place}.weight"), tiers


def read_table(data: Any, place: str) -> Table:
    return [
        [checker.numbers(row, at) for at, row in listed(rows, of_group)]
        for of_group, rows in listed(data, place)
    ]


def read_multipliers(data: Any, place: str) -> Multipliers:
    is_table = isinstance(data, dict) and "multipliers" in data
    expect(not is_table, f"{place}: it lists profiles, so check it with profile_checker.py")
    checker.keys(data, place, set(), set(Multipliers._fields))
    found: dict[str, Any] = {key: [] for key in data}
    for key, items in data.items():
        for at, item in listed(items, f"{place}.{key}"):
            *indices, size = checker.sized(item, at)
            whose = (checker.whole(index, at, 0, sys.maxsize) for index in indices)
            found[key].append((*whose, checker.number(size, at)))
    return Multipliers(**found)


def listed(items: Any, place: str) -> Iterator[tuple[str, Any]]:
    """Each item of a list, after its own place."""
    return ((f"{place}[{i}]", item) for i, item in enumerate(checker.sized(items, place)))


def read_proof(
    market: Market,
    data: Any,
    read_primal: Callable[[Any, str], Primal] = read_auction,
    read_dual: Callable[[Any, str], Dual] = read_multipliers,
) -> Proof:
    """The proof that a JSON value states for this market. A reader takes a value and its place."""
    expect(isinstance(data, dict), "proof: expected an object")
    checker.version(data, "flowcheck-proof/1")
    required = {"objective", "payments", "supplies", "value", "bound", "auction", "prices"}
    checker.keys(data, "proof", required, {"format", "offline", "incentives"})
    supplies = checker.numbers(data["supplies"], "supplies")
    require(supplies == list(market.supplies), "the proof is for other supplies")
    offline = []
    for at, item in listed(data["offline"], "offline") if "offline" in data else ():
        checker.keys(item, at, {"prices"}, {"weight", "auction"})
        expect(("weight" in item) == ("auction" in item), f"{at}: a weight goes with an auction")
        weight = checker.number(item.get("weight", 0), f"{at}.weight")
        auction = read_primal(item["auction"], f"{at}.auction") if "auction" in item else None
        offline.append(Offline(read_dual(item["prices"], f"{at}.prices"), weight, auction))
    return Proof(
        data["objective"],
        data["payments"],
        supplies,
        checker.number(data["value"], "value"),
        checker.number(data["bound"], "bound"),
        read_primal(data["auction"], "auction"),
        [read_dual(item, at) for at, item in listed(data["prices"], "prices")],
        offline,
        data.get("incentives", "bayesian"),
    )


def supplies_counted(market: Market, data: Any) -> str:
    """In words, the supplies that the value and the bound of a proof's JSON are about."""
    is_ratio = data["objective"] == "ratio"
    names = [x for x, weight in zip(data["supplies"], market.supply_weights) if weight or is_ratio]
    if len(names) == 1:
        return f"at supply {names[0]}" + (" alone" if is_ratio else "")
    supplies = f"the supplies {', '.join(names[:-1])} and {names[-1]}"
    if len(names) > SUPPLIES_NAMED:
        supplies = f"{len(names)} of the supplies from {names[0]} to {names[-1]}"
    return f"over {supplies}" if is_ratio else f"on average over {supplies}, by their weights"


def rivals(market: Market, data: Any) -> str:
    """In words, the auctions that the bound of a proof's JSON is for. Others may do better."""
    is_dominant = data.get("incentives") == "dominant"
    words = "dominant-strategy auction" if is_dominant else "auction"
    if data["payments"] != "any":
        words += f" with {data['payments']} payments"
    # Side bets can raise more from correlated bidders, and subsidies can loosen a budget.
    has_budgets = any(group.budgets[0] is not None for group in market.groups)
    if market.joint is None and not has_budgets:
        return words
    words += " that never pays a bidder"
    in_every_profile = ["individually rational"] if is_dominant else []
    if has_budgets and (is_dominant or market.joint is not None):
        in_every_profile.append("within budget")
    if in_every_profile and data["payments"] != "ex-post":  # which promises both in every outcome
        words += f", and is {' and '.join(in_every_profile)} in every profile,"
    return words


def main(arguments: Sequence[str], read: Callable[[Market, Any], Proof] = read_proof) -> int:
    parser = argparse.ArgumentParser(description="Check a design's proof.", allow_abbrev=False)
    parser.add_argument("market", metavar="MARKET.json")
    parser.add_argument("proof", metavar="PROOF.json")
    meaning = "accept a bound that is above the value by this part of it; 1e-3 by default"
    parser.add_argument("--max-gap", metavar="G", action="append", help=meaning)
    try:
        given = parser.parse_args([str(argument) for argument in arguments])
    except SystemExit as usage:
        return int(usage.code or 0)
    try:
        max_gap = checker.read_limit(given.max_gap, "--max-gap", MAX_GAP)
        market = read_market(checker.read_json(given.market))
        data = checker.read_json(given.proof)
        check_proof(market, read(market, data), max_gap)
    except checker.MalformedError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except checker.RejectedError as error:
        print(f"The proof does not hold: {error}.")
        return 1
    except Exception as error:  # Python's own status for a crash is 1, which is taken.
        print(f"the checker failed: {error!r}", file=sys.stderr)
        return 4
    attained = "With {payments} payments, the auction attains a {objective} of {value}"
    print(f"{attained.format_map(data)} {supplies_counted(market, data)}.")
    print(f"No {rivals(market, data)} exceeds {data['bound']}.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
