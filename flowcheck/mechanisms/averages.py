"""What each type expects of a table's units or payments, on average over her rivals."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
from gmpy2 import mpq

from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Profile, Table


def averages(table: Table, amounts: Mapping[Profile, Matrix], stated: Ratios) -> Ratios:
    """`[supply][kind]`. A type of probability zero keeps what is stated for it."""
    kinds = table.instance.kinds
    starts = kinds.starts[table.instance.membership].tolist()
    totals = [[mpq(0)] * len(kinds) for _ in table.instance.supplies]
    for profile, chance in _chances(table):
        for own, row in zip(totals, amounts[profile], strict=True):
            for start, t, amount in zip(starts, profile, row, strict=True):
                if amount:
                    own[start + t] += chance * amount
    is_likely = kinds.presence > 0
    means = Ratios.of_rationals(np.array(totals)) / kinds.presence.where(is_likely, 1)
    return means.where(np.broadcast_to(is_likely, means.shape), stated)


def _chances(table: Table) -> Iterator[tuple[Profile, mpq]]:
    """The chance of each sorted profile, in any of its orders."""
    if (joint := table.instance.joint) is not None:
        total = sum(joint.counts)
        listed = zip(joint.profiles, joint.counts, strict=True)
        yield from ((p, mpq(n, total)) for p, n in listed if p in table.sorted_rows)
        return
    groups, membership = table.instance.groups, table.instance.membership
    orders = math.prod(math.factorial(group.bidders) for group in groups)
    total = math.prod(group.total**group.bidders for group in groups)
    for profile in table.sorted_rows:
        copies = Counter(zip(membership, profile, strict=True)).items()
        ways = orders // math.prod(math.factorial(n) for _, n in copies)
        yield (
            profile,
            mpq(ways * math.prod(groups[g].counts[t] ** n for (g, t), n in copies), total),
        )
