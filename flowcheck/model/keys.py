"""Read the keys that instances and markets share: groups, priors, budgets and supplies.

`at` is what a message puts before a key: "groups[1]." in a group, and nothing at the top.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import TypeVar

from flowcheck.model import fields, limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.kinds import Crowd
from flowcheck.model.numbers import show
from flowcheck.model.ratios import Ratios, Row

AnyGroup = TypeVar("AnyGroup", bound=Crowd)


def groups(
    top: Mapping[str, object], listed: object, read: Callable[[object, str], AnyGroup]
) -> tuple[AnyGroup, ...]:
    """The listed groups, or else the one whose keys stand at the top. `read` takes its place."""
    top = {key: value for key, value in top.items() if value is not None}
    if listed is None:
        if "bidders" not in top:
            raise InputError("the key 'bidders' is missing")
        found = [read(top, "")]
    elif top:
        raise InputError(f"{next(iter(top))}: with 'groups', this key belongs in each group")
    else:
        found = [read(x, f"groups[{g}]") for g, x in enumerate(fields.items(listed, "groups"))]
    if (bidders := sum(group.bidders for group in found)) > limits.BIDDERS:
        raise LimitError(f"bidders: {show(bidders)} is past the limit of {limits.BIDDERS:,}")
    return tuple(found)


def prior(data: Mapping[str, object], at: str, notes: list[str]) -> Ratios:
    """A group's weights or probabilities, as they were given."""
    weights, probabilities = data.get("weights"), data.get("probabilities")
    if (weights is None) == (probabilities is None):
        raise InputError(f"{at}probabilities: give either 'probabilities' or 'weights'")
    if weights is not None:
        return fields.weight_ratios(weights, f"{at}weights")
    advice = "; for counts or other unscaled numbers, use 'weights'"
    return fields.probability_ratios(probabilities, f"{at}probabilities", notes, advice)


def smallest_counts(weights: Ratios) -> tuple[int, ...]:
    """The smallest whole numbers in the same proportions."""
    tops, _ = (weights * fields.denominator(weights, "the prior")).lowest_terms().pairs()
    common = math.gcd(*tops)
    return tuple(tops if common == 1 else (top // common for top in tops))


def budgets(data: Mapping[str, object], at: str, types: int) -> tuple[Fraction | None, Row | None]:
    """A group's one budget, and its types' private budgets. At least one of them is None."""
    budget, private = data.get("budget"), data.get("budgets")
    if private is None:
        return None if budget is None else fields.positive(budget, f"{at}budget"), None
    if budget is not None:
        raise InputError(f"{at}budgets: give either one 'budget', or 'budgets' for each type")
    listed = fields.ratios(private, f"{at}budgets", types, "type")
    return None, fields.none_negative(listed, f"{at}budgets").row()


def supplies(value: object) -> Row:
    """Numbers that rise from above zero."""
    listed = fields.row(value, "supplies")
    for k, (before, supply) in enumerate(pairwise((Fraction(0), *listed))):
        if supply <= before:
            raise InputError(
                f"supplies[{k}]: supplies must be positive and increasing, "
                f"but {show(supply)} is not above {show(before)}"
            )
    return listed
