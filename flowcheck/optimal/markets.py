"""The market that the arguments of `design` describe, and the supplies at which it is judged."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.grouping import Priors, are_priors, as_priors, is_list, within_reach
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, show
from flowcheck.model.prior import Prior
from flowcheck.optimal.offline import MAX_VALUES, Offline, offline_of
from flowcheck.optimal.problem import MAX_JUDGED

_MOST_SUPPLIES = 1_000  # whole ones, at each of which groups are judged
_ONLY_THOSE = "the ratio is judged only at the market's supplies; at others it may be lower"


def priors_of(weights: Any, types: Iterable[Number] | None, prior: object) -> Priors:
    """The prior, or one for each group."""
    if prior is None and weights is not None:
        is_prior = types is None and are_priors(weights)
        return as_priors(weights) if is_prior else Prior.of(weights, types)
    if prior is None or weights is not None or types is not None:
        raise InputError("give either weights (and types), a prior from load_prior, or a market")
    return as_priors(prior)


def judged(market: Market, competitive: bool) -> tuple[Market, Offline | None]:
    """A stated market; and for the ratio, its offline optimum if it is the paper's setting."""
    if not competitive:
        return market, None
    wholes = sum(supply.denominator == 1 for supply in market.supplies)
    bends = market.capped or market.has_budgets
    skips = bends and wholes < math.floor(market.supplies[-1])
    return market.noting([_ONLY_THOSE]) if skips else market, offline_of(market)


def described(
    prior: Priors, supply: object, continuous: bool, competitive: bool, **keys: Any
) -> tuple[Market, Offline | None]:
    """As `judged`, for a market that has yet to get its supplies. `keys` are the market's own."""
    if not isinstance(prior, Prior) or is_list(supply) or (competitive and keys["cap"] is not None):
        if continuous:
            raise InputError("groups and caps are judged at stated supplies; list them in `supply`")
        supplies = _stated_supplies(1 if supply is None else supply, competitive)
        is_online = competitive and len(supplies) > 1
        prior = within_reach(prior, is_online and keys["budget"] is not None)
        return judged(Market(prior=prior, supplies=supplies, **keys), competitive)

    if keys["bidders"] is None:
        raise InputError("bidders: say how many there are")
    largest = None if supply is None else fields.positive(supply, "supply")
    if largest is not None and largest.denominator != 1 and not continuous:
        raise InputError(f"supply: {show(largest)} is not whole; it needs `continuous=True`")
    market = Market(prior=prior, supplies=[largest or 1], **keys)
    if not competitive or market.groups[0].budget is None:
        return market, None
    # With too many values for the paper's algorithm, a few whole supplies can be judged one by one.
    if len(prior.values) > MAX_VALUES and largest and largest <= MAX_JUDGED and not continuous:
        return Market(prior=prior, supplies=range(1, int(largest) + 1), **keys), None
    # Between critical supplies the offline revenue is a straight line, so the rule can be one too.
    offline = Offline(market)
    critical = offline.critical_supplies
    bends = set(critical) if continuous else whole_neighbours(critical)
    if largest is not None:
        bends = {x for x in bends if x < largest} | {largest}
    return Market(prior=prior, supplies=sorted(bends), **keys), offline


def whole_neighbours(supplies: Iterable[Fraction]) -> set[Fraction]:
    """The positive whole numbers next to each supply."""
    return {Fraction(step(x)) for x in supplies for step in (math.floor, math.ceil)} - {Fraction(0)}


def _stated_supplies(given: object, competitive: bool) -> list[Fraction]:
    """Those listed, or else the one given. The ratio is judged at every whole one up to it."""
    if is_list(given):
        return [fields.positive(x, "`supply`") for x in fields.items(given, "`supply`")]
    if not competitive:
        return [fields.positive(given, "`supply`")]
    if (last := fields.whole(given, "`supply`", least=1)) > _MOST_SUPPLIES:
        raise LimitError(
            f"`supply`: every whole supply up to {show(last)} is past the limit of "
            f"{_MOST_SUPPLIES:,}; list those that matter, such as 10,100,1000"
        )
    return list(map(Fraction, range(1, last + 1)))
