"""What each type expects of a table's units or payments, on average over her rivals."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Rationals
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Profile, Table


def averages(table: Table, amounts: Mapping[Profile, Matrix], stated: Ratios) -> Ratios:
    """`[supply][kind]`. A type of probability zero keeps what is stated for it."""
    kinds = table.instance.kinds
    starts = kinds.starts[table.instance.market.membership].tolist()
    totals = [[mpq(0)] * len(kinds) for _ in table.instance.supplies]
    for profile, chance in _chances(table):
        for own, row in zip(totals, amounts[profile], strict=True):
            for start, t, amount in zip(starts, profile, row, strict=True):
                if amount:
                    own[start + t] += chance * amount
    is_likely = kinds.presence > 0
    means = Ratios.of_rationals(np.array(totals)) / kinds.presence.where(is_likely, 1)
    return means.where(np.broadcast_to(is_likely, means.shape), stated)


def correlated_averages(
    table: Table, amounts: Mapping[Profile, Matrix], bidder: int
) -> dict[int, Ratios]:
    """Under a joint prior, for each type that occurs: `[supply][the type that she names]`.

    Her rivals are those who are listed with her true type. A profile without a row gives nothing.
    """
    instance, listed = table.instance, defaultdict[Profile, list[tuple[int, int]]](list)
    assert instance.joint is not None
    for profile, count in zip(instance.joint.profiles, instance.joint.counts, strict=True):
        if count:
            listed[profile[:bidder] + profile[bidder + 1 :]].append((profile[bidder], count))

    shape = len(instance.supplies), len(instance.groups[bidder].types)
    faced = {rivals: np.zeros(shape, dtype=object) for rivals in listed}
    for profile, rows in amounts.items():
        if (menu := faced.get(profile[:bidder] + profile[bidder + 1 :])) is not None:
            menu[:, profile[bidder]] = [mpq(row[bidder]) for row in rows]

    sums = defaultdict[int, Rationals](lambda: np.zeros(shape, dtype=object))
    weights = Counter[int]()
    for rivals, own in listed.items():
        for t, count in own:
            sums[t] += count * faced[rivals]
            weights[t] += count
    return {t: Ratios.of_rationals(sums[t] * mpq(1, weights[t])) for t in sorted(sums)}


def _chances(table: Table) -> Iterator[tuple[Profile, mpq]]:
    """The chance of each sorted profile, in any of its orders."""
    if (joint := table.instance.joint) is not None:
        total = sum(joint.counts)
        listed = zip(joint.profiles, joint.counts, strict=True)
        yield from ((p, mpq(n, total)) for p, n in listed if p in table.sorted_rows)
        return
    groups, membership = table.instance.groups, table.instance.market.membership
    orders = math.prod(math.factorial(group.bidders) for group in groups)
    total = math.prod(group.total**group.bidders for group in groups)
    for profile in table.sorted_rows:
        copies = Counter(zip(membership, profile, strict=True)).items()
        ways = orders // math.prod(math.factorial(n) for _, n in copies)
        yield (
            profile,
            mpq(ways * math.prod(groups[g].counts[t] ** n for (g, t), n in copies), total),
        )
