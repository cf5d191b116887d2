"""A first-price auction: the highest bid takes the whole supply, and pays that bid for each unit.

flowcheck audit instances/markets/three-bidders.json instances/auctions/first_price.py:auction
"""

from fractions import Fraction


def auction(bids, supply):
    """Each bidder's expected units and payment. A tie is settled by lot."""
    best = max(bids)
    share = Fraction(supply, bids.count(best))
    units = [share if bid == best else 0 for bid in bids]
    return units, [best * won for won in units]
