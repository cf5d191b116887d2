"""Logs of bids, of any length.

`selection` and `filters` say which bids of a table the user means, `columns` reads their cells,
`totals` leaves out rows that sum them, `tally` counts them, and `priors` rounds them to a prior.
No step holds the rows or knows a format.
"""
