"""Keep a caller's `numpy.seterr` from reaching the floats that guide a search."""

import numpy as np

# A decorator for every function through which work in floats is entered. The chances of many
# bidders underflow to zero as a matter of course, which is an error under `seterr(all="raise")`.
# These are numpy's own defaults. They last for the call alone, and only in its thread.
with_default_float_errors = np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")
