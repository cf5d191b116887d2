"""A sale: an auction at work on given bids, from the first bid to the last bill.

`bids.py` seats the bids and finds the type that each plays as. `sale.py` is what the user holds.
Its `ledger.py` hands out the units that the auction draws, and `charges.py` makes bills of them.
`storage.py` keeps a sale in a file, and `statements.py` and `transcripts.py` print it.
"""
