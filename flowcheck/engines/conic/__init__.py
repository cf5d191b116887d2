"""Convex programs in floats, whose rows are given to the solver only as they are needed."""
