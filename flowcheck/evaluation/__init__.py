"""How an auction fares in practice, and beside the auctions that sellers run today."""
