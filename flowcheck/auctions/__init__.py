"""Auctions that deliver a feasible rule, and run as the units arrive."""
