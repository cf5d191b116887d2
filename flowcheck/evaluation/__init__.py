"""How an auction fares on real bids, beside the auctions that sellers run today."""
