"""The best auction for a market, with its proof.

`design` (designs.py) poses a `Problem` (problem.py). The solvers/ answer it with auctions and
Lagrange multipliers (offers.py), most of them from the linear program of formulation.py or by
ironing.py. gate.py has the best pair checked, and ties.py chooses among equals. Users get a
`Design` (result.py), which summary.py puts in words. offline.py is the paper's offline optimum.
"""
