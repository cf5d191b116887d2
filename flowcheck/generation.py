"""Seeded instances whose verdict is known by construction.

Each batch is sold by a real auction, and what a type wins is handed over then or later. That rule
is feasible, and some chain is tight; scaling that chain's entries moves it off the boundary.
"""

from fractions import Fraction

import numpy as np

from flowcheck.model import fields, limits
from flowcheck.model.arrays import Floats, Mask, Wholes, from_order, wholes
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.group import Group
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, exact, show
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import Border

RULES = ("planted", "drift", "highest-bid", "reserve", "lottery")
SIDES = ("inside", "on", "outside")
_LOOSE = Fraction(99, 100)  # the part of what is won that is promised off the tight chain


def generate(
    rule: str = "planted",
    side: str = "on",
    *,
    bidders: int = 3,
    types: int = 4,
    supplies: int = 3,
    groups: int = 1,
    margin: Number = "1/100",
    seed: int = 0,
) -> Instance:
    """An instance that is feasible `inside` or `on` the boundary, and infeasible `outside` it.

    Args:
        rule: "planted" mixes three priority orders for each unit, and one hidden chain is tight.
            "drift" follows one order that changes slowly, so many chains are nearly tight.
            "highest-bid" sells each unit to the highest bid (between groups, the earlier wins a
            tie), "reserve" does so above the median type only, and "lottery" ignores the bids.
        side: where the rule lies.
        bidders, types: how many in each group. Every group has its own random prior.
        supplies: the rule is stated at the supplies 1 to this.
        groups: how many groups there are.
        margin: the part by which the tight entries are lowered inside, or raised outside.
        seed: the same seed gives the same instance.

    >>> generate("highest-bid", "outside", bidders=2, types=3, supplies=5)
    <Instance: 2 bidders, 3 types, 5 supplies>
    """
    rule = fields.choice(rule, "rule", RULES)
    side = fields.choice(side, "side", SIDES)
    bidders = fields.whole(bidders, "bidders", least=1)
    types = fields.whole(types, "types", least=1)
    supplies = fields.whole(supplies, "supplies", least=1)
    groups = fields.whole(groups, "groups", least=1)
    if groups * types * supplies > limits.ENTRIES:
        raise LimitError(f"groups x types x supplies is past the limit of {limits.ENTRIES:,}")
    margin = exact(margin, "margin")
    if not 0 < margin < 1:
        raise InputError(f"margin: must lie between 0 and 1, got {show(margin)}")
    rng = np.random.default_rng(fields.whole(seed, "seed"))
    priors = rng.integers(1, 100, (groups, types)).tolist()
    labels = tuple(range(1, types + 1))
    market = Market.of(
        [Group(bidders, labels, Ratios.of(weights)) for weights in priors],
        range(1, supplies + 1),
        name=f"{rule}, {side} the boundary, seed {seed}",
    )

    # Off the boundary, entries have 12 decimals beyond those of the bidders and of the margin.
    digits = 12 + len(str(market.bidders)) + (int(1 / margin).bit_length() * 3) // 10
    bits = limits.NUMBER_BITS // 4 if side == "on" else 8 * digits
    if side == "on" and rule != "lottery" and market.kinds.profile_bits > bits:
        raise LimitError("bidders: too many to write a rule exactly on the boundary")
    totals, tight = _auction(rule, market, Border(market.kinds, bits), rng)
    factor = {"inside": 1 - margin, "on": Fraction(1), "outside": 1 + margin}[side]
    allocation = (totals * factor).where(tight, totals * min(factor, _LOOSE)).running_max()
    if side != "on":  # entries are rounded to decimals, away from the boundary
        away = 1 if side == "outside" else -1
        allocation = Ratios((allocation * away).over(10**digits) * away, 10**digits)
    return Instance.of(market, market.kinds.split(allocation))


def _auction(
    rule: str, market: Market, border: Border, rng: np.random.Generator
) -> tuple[Ratios, Mask]:
    """Each kind's total at the supplies where it is handed over, and which of those are tight."""
    supplies = len(market.supplies)
    types = len(market.groups[0].types)
    value = np.tile(np.arange(types) / types, len(market.groups))  # [kind]
    supply = np.arange(1, supplies + 1)[:, None]
    shape = (supplies, len(value))
    everywhere = np.ones(shape, dtype=bool)

    def by_priority(scores: Floats) -> Wholes:
        order = np.argsort(-scores, kind="stable")
        return from_order(-np.diff(border.absent(order)), order)

    def for_each_bidder(won: Wholes, orders: int = 1) -> Ratios:
        return Ratios(won, border.whole * orders) / market.kinds.presence

    if rule == "lottery":
        return Ratios(wholes(supply * everywhere), market.bidders), everywhere
    if rule in ("highest-bid", "reserve"):
        sold = value >= (types // 2 / types if rule == "reserve" else 0)
        return for_each_bidder(wholes(supply * sold) * by_priority(value)), everywhere

    scores = value + rng.normal(0, 0.3 / supplies**0.5, shape).cumsum(axis=0)
    handed_over = (rng.random(shape) < 0.3) | (supply == supplies)
    if rule == "drift":
        return for_each_bidder(by_priority(scores).cumsum(axis=0) * handed_over), everywhere
    # The planted chain is tight because each unit goes first to the kinds that it still holds.
    level = rng.integers(0, supplies + 1, len(value))
    level[-1] = supplies
    draws = scores + 100 * (level >= supply) + rng.normal(0, 0.3, (3, *shape))
    won = by_priority(draws.reshape(-1, len(value))).reshape(draws.shape).sum(axis=0).cumsum(axis=0)
    return for_each_bidder(won * (handed_over | (supply == level)), len(draws)), supply == level
