"""What a design's proof claims, in words."""

import math
from collections.abc import Iterator
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, Context, Decimal
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

from flowcheck.model.display import listing
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.profile_checker import why_not_ex_post
from flowcheck.proof_checker import Proof

_DIGITS = 7  # enough to show that the two claims are within one part in a million
_NAMED_SUPPLIES = 6  # more are only counted


class Claim(NamedTuple):
    """An auction attains this value of the objective, and none of its class passes the bound."""

    objective: str
    value: Fraction
    bound: Fraction


def claim_of(market: Market, proof: Proof) -> Claim:
    """What a proof claims. A competitive ratio at a single supply is restated as a revenue.

    The proof shows that the offline revenue is at most `revenue / value`, and that no auction
    earns more than `bound` times that.
    """
    if proof.objective != "ratio" or len(market.supplies) > 1 or proof.value <= 0:
        return Claim(proof.objective, proof.value, proof.bound)
    [revenue] = proof.auction.scores(market.trusted, "revenue")
    return Claim("revenue", revenue, revenue * proof.bound / proof.value)


def claims_of(market: Market, proof: Proof) -> str:
    """The value and the bound in a sentence, with the supplies and auctions that they are for."""
    claim = claim_of(market, proof)
    value, bound = _figures(claim)
    if claim.objective == "ratio":
        attained = f"Competitive ratio {value} over {_supplies(market)}"
    else:
        attained = f"Expected {claim.objective} {value}{_weighting(market)}"
    return f"{attained}; no {_rivals(market, proof)} has more than {bound}."


def _figures(claim: Claim) -> tuple[str, str]:
    """The value to the nearest digit shown, and the bound rounded up."""
    if claim.objective == "ratio" and claim.value >= 0 and claim.bound <= 1:
        above = math.ceil(claim.bound * 10**_DIGITS) / 10**_DIGITS
        return f"{float(claim.value):.{_DIGITS}f}", f"{above:.{_DIGITS}f}"
    upwards = Context(_DIGITS, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
    rounded = upwards.divide(Decimal(claim.bound.numerator), Decimal(claim.bound.denominator))
    return approximate(claim.value, _DIGITS), approximate(Fraction(rounded), _DIGITS)


def _supplies(market: Market) -> str:
    """The supplies over which a competitive ratio is taken."""
    supplies = market.supplies
    first = show(supplies[0])
    last = show(supplies[-1])
    if len(supplies) == 1:
        return f"the supply {first}"
    if len(supplies) <= _NAMED_SUPPLIES:
        return f"the supplies {listing(supplies[:-1])} and {last}"
    is_whole = all(supply.denominator == 1 for supply in supplies)
    if is_whole and supplies[-1] - supplies[0] == len(supplies) - 1:
        return f"the whole supplies from {first} to {last}"
    return f"the market's {len(supplies):,} supplies, which run from {first} to {last}"


def _weighting(market: Market) -> str:
    """Which supplies an expected revenue or welfare is for, unless the market has only one."""
    if len(market.supplies) == 1:
        return ""
    weighted = list(compress(market.supplies, market.supply_weights))
    if len(weighted) == 1:
        return f" at supply {show(weighted[0])}"
    return ", averaged over the supplies by their weights"


def _rivals(market: Market, proof: Proof) -> str:
    """The auctions that the bound is for.

    Independent bidders with no budgets leave nothing to gain by paying a bidder, or by keeping a
    promise only on average. Side bets on correlated rivals do gain, and so do subsidies that
    stretch a budget, so there the sentence must rule them out.
    """
    rivals = "auction"
    if proof.incentives == "dominant":
        rivals = f"dominant-strategy {rivals}"
    if proof.payments != "any":
        rivals += f" with {proof.payments} payments"
    is_correlated = market.joint is not None
    if not is_correlated and not market.has_budgets:
        return rivals
    rivals += " that never pays a bidder"
    in_every_profile = []
    if proof.incentives == "dominant":
        in_every_profile.append("individually rational")
    if market.has_budgets and (proof.incentives == "dominant" or is_correlated):
        in_every_profile.append("within budget")
    if in_every_profile and proof.payments != "ex-post":  # which promises both in every outcome
        rivals += f", and is {' and '.join(in_every_profile)} in every profile,"
    return rivals


def promises_of(market: Market, proof: Proof) -> Iterator[str]:
    """What a proof shows of its auction beside the value and the bound, and how far that holds."""
    who = counted(market.bidders, "bidder")
    if len(market.groups) > 1 and market.joint is None:
        who += f" in {len(market.groups)} groups"
    elif len(market.groups) == 1 and market.groups[0].budget is not None:
        who += f" with a budget of {show(market.groups[0].budget)} each"
    scope = "in expectation"
    truthful = "truthful (BIC)"
    if proof.incentives == "dominant":
        scope = "in every profile, on average over its own draws,"
        truthful = "truthful (DSIC)"
    others = " and individually rational"
    if market.has_budgets:
        others = ", individually rational and within budget"
    yield f"For {who} it is feasible in every outcome, and {scope} it is {truthful}{others}."
    yield from _bills(market, proof)


def _bills(market: Market, proof: Proof) -> Iterator[str]:
    """What holds of a single bill, and which options would promise more."""
    worth = "the worth of the units won"
    budget_too = "a budget or " if market.has_budgets else ""
    remedy = "" if why_not_ex_post(market.trusted) else '; `payments="ex-post"` rules that out'
    if proof.payments == "ex-post":
        yield f"In every outcome, no bill passes {budget_too}{worth}."
    elif proof.payments != "per-unit":
        yield f"These promises let one bill pass {budget_too}{worth}{remedy}."
    elif market.joint is not None and proof.incentives != "dominant":
        yield (
            f"One bill may pass {budget_too}{worth}: correlated bidders' prices fit only in "
            'expectation, and billing per unit needs `incentives="dominant"`.'
        )
    else:
        yield f"In every outcome, only winners pay, and never above {worth}."
        if market.has_budgets:
            yield f"One bill may pass a budget{remedy}."
