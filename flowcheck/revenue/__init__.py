"""The best auction for a market, with its proof; and how an auction fares on real bids."""
