"""A second-price auction with a reserve, which sells the whole supply as one lot.

flowcheck audit instances/markets/three-bidders.json instances/auctions/second_price.py:auction
"""

from fractions import Fraction

RESERVE = 3


def auction(bids, supply):
    """Each bidder's expected units and payment. A tie is settled by lot."""
    best = max(bids)
    if best < RESERVE:
        return [0] * len(bids), [0] * len(bids)
    price = sorted([RESERVE, *bids])[-2]
    share = Fraction(supply, bids.count(best))
    units = [share if bid == best else 0 for bid in bids]
    return units, [price * won for won in units]
