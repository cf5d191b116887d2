"""Numerical solvers. They know nothing of auctions, and import only `model` and `runtime`.

| Module | Holds |
|---|---|
| `flow` | exact maximum flows, on OR-Tools |
| `rows` | sparse linear inequalities, the input of every solver below |
| `float_lp` | linear programs in floats, on HiGHS and GLOP |
| `exact_lp` | linear programs in rationals, from the bases that those find |
| `stages` | how to state a linear program that runs in stages, with named blocks of rows |
| `interior` | an interior-point method for such programs |
| `convex` | convex programs in floats, by row generation |
| `convex_scaling` | the entry to those, which chooses their units |
"""
