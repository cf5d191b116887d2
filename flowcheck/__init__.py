"""Exact, certified feasibility of interim auction rules as supply grows.

>>> import flowcheck as fc
>>> rule = fc.Instance(bidders=2, probabilities=[0.5, 0.5], allocation=[[0, 0], [0.5, 1.5]])
>>> fc.check(rule).verdict
'feasible'
"""

import lazy_loader

__version__ = "0.2.0"

# The public names are in __init__.pyi. Each is imported when it is first used, so that the command
# can guard its own start-up.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
