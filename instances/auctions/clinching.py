"""The clinching auction for whole units, from Dobzinski, Lavi and Nisan, "Multi-unit Auctions with
Budget Limits".

A price rises. A bidder whose value is above it demands the units that her budget left can buy.
Whenever the others' demands fall short of the supply left, she takes the difference at that price.

    flowcheck audit instances/markets/three-bidders.json instances/auctions/clinching.py:auction
"""

from fractions import Fraction


def auction(bids, supply, budgets):
    """Each bidder's units and payment. At equal prices, the later bidder steps back first."""
    bidders = range(len(bids))
    price, left = 0, int(supply)
    demands, units, payments = [left] * len(bids), [0] * len(bids), [0] * len(bids)

    def highest_price(i):
        """The price at which bidder i next demands one unit less."""
        if budgets[i] is None:
            return bids[i]
        return min(bids[i], Fraction(budgets[i] - payments[i], demands[i]))

    while True:
        for i in bidders:
            clinched = max(left - (sum(demands) - demands[i]), 0)
            units[i] += clinched
            payments[i] += clinched * price
            demands[i] -= clinched
            left -= clinched
        if not left:
            return units, payments
        first = min((i for i in reversed(bidders) if demands[i]), key=highest_price)
        price = highest_price(first)
        demands[first] -= 1
