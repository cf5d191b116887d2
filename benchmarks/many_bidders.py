"""The best ratio as the bidders grow (Theorem 4.2), for uniform values and a budget of 100."""

import flowcheck as fc
from benchmarks.measuring import quick_mode, table


def main(arguments=None):
    bidders = [2, 3] if quick_mode(__doc__, arguments) else [2, 3, 5, 10, 20, 50, 100]
    rows = (
        [size, *(f"{fc.design([1] * size, bidders=n, budget=100).ratio:.6f}" for n in bidders)]
        for size in (3, 5, 10)
    )
    table(["Values", f"{bidders[0]} bidders", *map(str, bidders[1:])], rows)


if __name__ == "__main__":
    main()
