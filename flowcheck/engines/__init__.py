"""Exact flows and exact linear programs. They wrap the solvers and know nothing of auctions."""
