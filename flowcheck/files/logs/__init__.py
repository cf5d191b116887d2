"""Logs of bids, of any length.

`opening` finds the table in a file of any format, and `tables` says what a table is: a header, and
batches of the columns that are asked for. `selection` and `filters` say which bids the user
means, and `tally` counts them. No step holds the rows.
"""
