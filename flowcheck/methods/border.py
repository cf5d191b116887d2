"""Moved to polytope/border.py."""

from flowcheck.polytope.border import Border

__all__ = ["Border"]
