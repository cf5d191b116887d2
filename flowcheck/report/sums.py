"""The two sides of a chain's inequality, term by term, for a reader to follow with a pencil."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowcheck.model.arrays import Indices, Mask
from flowcheck.model.display import Block, Columns, listing, type_name
from flowcheck.model.group import Joint
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show, show_near_one
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import available, by_batch, chances_of_staying, power_bits, promised
from flowcheck.polytope.goods import Goods

_MOST_SUMS = 40  # of claims that are listed


def explain_sums(low: Instance, chain: Indices, bits: int) -> Iterator[Block]:
    """What the chain is promised, and what can exist for it, with long powers to so many bits."""
    takes, when = ("gains", "by supply") if low.perishable else ("takes away", "leaves at")
    yield f"Promised: the bidders who have each type in expectation, times what each {takes}."
    yield _summed(
        ["who", when, "bidders * probability * units"],
        list(_promises(low, chain)),
        promised(low, chain),
    )
    if by_batch(low):
        if low.market.capped:
            yield "Can exist: the caps of those who are there, or the supply if that is less."
        else:
            goods = "the best slots of each page, one each" if low.slots else "the batch"
            yield f"Can exist: those who are there can take {goods}."
        header = ["their caps" if low.market.capped else "bidders there", "probability * units"]
        levels = np.unique(chain[chain > 0]).tolist()
        rows = [row for level in levels for row in _holdings(low, level - 1, chain, bits)]
    elif low.joint is None:
        yield "Can exist: units count only if one of these bidders is still there when they arrive."
        header = ["supply", "new units * (1 - chance that nobody is there)"]
        rows = list(_arrivals(low, chain, bits))
    else:
        yield "Can exist: in each profile, the supply at which the last of these bidders leaves."
        header = ["profile", "probability * supply"]
        rows = list(_profiles(low, low.joint, chain))
    yield _summed(header, rows, available(low, chain, bits))


def _summed(header: list[str], rows: list[list[str]], total: Fraction) -> Columns:
    """A table whose last column has the terms, and their total below."""
    last = ["total", *[""] * (len(header) - 1), show(total)]
    return Columns([*header, "term"], [*rows, last], whole=True)


def _promises(low: Instance, chain: Indices) -> Iterator[list[str]]:
    for kind in sorted(np.flatnonzero(chain).tolist(), key=chain.__getitem__):
        (g, t), k = low.kinds.locate(kind), chain[kind] - 1
        bidders, chance, units = (
            low.groups[g].bidders,
            low.kinds.prior.at(kind),
            low.judged.at(k, kind),
        )
        product = f"{bidders} * {_factor(chance)} * {show(units)}"
        yield [type_name(low, g, t), show(low.supplies[k]), product, show(bidders * chance * units)]


def _arrivals(low: Instance, chain: Indices, bits: int) -> Iterator[list[str]]:
    """A row for each stretch of supply in which nobody leaves."""
    chances, supplies = chances_of_staying(low, chain, bits), (Fraction(0), *low.supplies)
    for before, level in pairwise(sorted({0, *chain.tolist()})):
        staying = low.kinds.split(low.kinds.prior.where(chain >= level, 0))
        nobody = " * ".join(
            _nobody(mass, group.bidders)
            for group, part in zip(low.groups, staying, strict=True)
            if (mass := part.sum())
        )
        start, end = supplies[before], supplies[level]
        yield [
            f"{show(start)} to {show(end)}",
            f"{show(end - start)} * (1 - {nobody or 1})",
            show((end - start) * chances.at(level - 1)),
        ]


def _nobody(mass: Fraction, bidders: int) -> str:
    """The chance that none of a group's bidders has a type in a set of this mass."""
    absent = show(1 - mass) if show(mass) == "~1" else f"(1 - {show(mass)})"
    return absent if bidders == 1 else f"{absent}^{bidders}"


def _factor(chance: Fraction) -> str:
    """A chance in a product. One that would look like 1 keeps what it lacks."""
    return f"({show_near_one(chance)})" if show(chance) == "~1" else show(chance)


def _profiles(low: Instance, joint: Joint, chain: Indices) -> Iterator[list[str]]:
    """A row for each profile that has a bidder of the chain."""
    total = sum(joint.counts)
    for profile, count in zip(joint.profiles, joint.counts, strict=True):
        if count and (level := chain[low.kinds.of_profile(profile)].max()):
            bids = [group.types[t] for group, t in zip(low.groups, profile, strict=True)]
            chance, supply = Fraction(count, total), low.supplies[level - 1]
            yield [f"({listing(bids)})", f"{show(chance)} * {show(supply)}", show(chance * supply)]


def _holdings(low: Instance, k: int, chain: Indices, bits: int) -> Iterator[list[str]]:
    """For one batch's set, a row for each sum of claims below the stock, and one for the rest."""
    batch, members = low.market.batches[k], chain == k + 1
    goods = Polytope.of(low.market, batch).goods
    if power_bits(low) > bits or (chances := _short_claims(low, goods, members)) is None:
        yield ["any", "(too long to write out)", show(available(low, chain * members, bits))]
        return
    chances[goods.stock] = 1 - sum(chances.values(), Fraction(0))
    for claimed, chance in sorted(chances.items()):
        if claimed and chance:
            name, units = (
                show(claimed * (batch if low.market.capped else 1)),
                batch * goods.taken(claimed),
            )
            more = " or more" if claimed == goods.stock else ""
            yield [name + more, f"{show(chance)} * {show(units)}", show(chance * units)]


def _short_claims(low: Instance, goods: Goods, members: Mask) -> dict[Fraction, Fraction] | None:
    """The chance of each sum of the set's claims that is below the stock; None if they are many."""
    stock, chances = goods.stock, {Fraction(0): Fraction(1)}
    if (joint := low.joint) is not None:
        claims, total = (
            Ratios.of(goods.claims)[low.kinds.group].where(members, 0),
            sum(joint.counts),
        )
        pairs = zip(joint.profiles, joint.counts, strict=True)
        outcomes = ((claims[low.kinds.of_profile(x)].sum(), Fraction(n, total)) for x, n in pairs)
        return _gathered(outcomes, stock)
    masses = low.kinds.split(low.kinds.prior.where(members, 0))
    for n, cap, part in zip(low.kinds.bidders, goods.claims, masses, strict=True):
        x = part.sum()
        present = [int(n * x)] if x in (0, 1) else range(min(n, stock // cap) + 1)
        outcomes = (
            (held + j * cap, chance * math.comb(n, j) * x**j * (1 - x) ** (n - j))
            for held, chance in chances.items()
            for j in present
        )
        if (gathered := _gathered(outcomes, stock)) is None:
            return None
        chances = gathered
    return chances


def _gathered(
    outcomes: Iterable[tuple[Fraction, Fraction]], stock: Fraction
) -> dict[Fraction, Fraction] | None:
    chances: dict[Fraction, Fraction] = defaultdict(Fraction)
    for held, chance in outcomes:
        if held < stock:
            chances[held] += chance
        if len(chances) > _MOST_SUMS:
            return None
    return chances
