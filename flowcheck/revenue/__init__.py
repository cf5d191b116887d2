"""The best auctions for identical bidders with a budget (Section 4 of the paper)."""
