"""The market that `design` makes of a prior for each group, or of a list of supplies."""

from fractions import Fraction
from typing import Any

from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.grouping import PerGroup, Priors, is_list, within_reach
from flowcheck.model.market import Market
from flowcheck.model.numbers import show
from flowcheck.model.ratios import Row

_MOST_SUPPLIES = 1_000  # whole ones, at each of which groups are judged
_ONE_SUPPLY = "at one supply the ratio is 1 and revenue is best; see `supply`"


def market_of_groups(
    prior: Priors,
    *,
    over_time: bool,
    budget: PerGroup = None,
    supply: object = None,
    continuous: bool = False,
    **keys: Any,
) -> Market:
    """The market for these arguments of `design`. Other `keys` are the market's own.

    `over_time` says that the objective judges every supply up to the largest, as the ratio does.
    """
    if continuous:
        raise InputError("groups are judged at stated supplies; list them in `supply`")
    supplies = _supplies(1 if supply is None else supply, over_time)
    prior = within_reach(prior, is_online=over_time and len(supplies) > 1 and budget is not None)
    market = Market(prior=prior, budget=budget, supplies=supplies, **keys)
    return market.noting([_ONE_SUPPLY] if over_time and len(supplies) == 1 else [])


def _supplies(given: object, over_time: bool) -> Row:
    """Those listed, or else every whole one up to the one given, if the objective judges them."""
    if is_list(given):
        return tuple(fields.positive(x, "`supply`") for x in fields.items(given, "`supply`"))
    if not over_time:
        return (fields.positive(given, "`supply`"),)
    if (last := fields.whole(given, "`supply`", least=1)) > _MOST_SUPPLIES:
        raise LimitError(
            f"`supply`: every whole supply up to {show(last)} is past the limit of "
            f"{_MOST_SUPPLIES:,}; list those that matter, such as 10,100,1000"
        )
    return tuple(map(Fraction, range(1, last + 1)))
