"""Feasibility inside the user's own cvxpy problem."""
