"""Logs of bids, of any length.

`selection` and `filters` say which bids of a table the user means, `entries` reads their cells,
and `tally` counts them. No step holds the rows.
"""
