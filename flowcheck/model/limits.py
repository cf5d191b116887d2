"""The limits on input. docs/limits.md states them; each method keeps its own size limit."""

FILE_BYTES = 512 * 2**20
LOG_BYTES = 8 * 2**30  # of a log from a pipe or an archive; one on disk may have any size
PACKING = 100  # past FILE_BYTES, the most that a log may grow by; real ones grow 3 to 30 times
ROW_CHARACTERS = 2**22  # in one row of a log
ENTRIES = 5_000_000
BIDDERS = 10**9
DIGITS = 100_000  # of a numerator or a denominator, with any exponent written out
VALUES = 4 * ENTRIES  # in one file, with its labels and weights
EXPANDED_DIGITS = 10**8  # that the exponents of 1,000 or more in one file stand for

# The most bits in one exact number that a method may work with, so that whatever it writes
# stays within DIGITS and can be read back.
NUMBER_BITS = 320_000
# The most bits in all the numbers of one array over a common denominator.
ARRAY_BITS = 2**33
