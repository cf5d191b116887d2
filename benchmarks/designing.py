"""`design` against plain cutting planes: uniform values, two bidders, a budget of 100."""

import flowcheck as fc
from benchmarks import baseline
from benchmarks.measuring import quick_mode, table, timed


def rows(small, large):
    fc.design([1] * 10, bidders=2, budget=100)  # so that no time includes an import
    ratio, slow = timed(baseline.best_ratio, [1] * small, 2, 100)
    yield "plain cutting planes", small, f"{ratio:.6f}", slow
    for size in (small, large):
        auction, seconds = timed(fc.design, [1] * size, bidders=2, budget=100)
        assert size == large or abs(auction.ratio - ratio) < 1e-5
        yield "`design`", size, f"{auction.ratio:.6f}", seconds


def main(arguments=None):
    sizes = (5, 8) if quick_mode(__doc__, arguments) else (30, 50)
    table(["Method", "Values", "Ratio", "Seconds"], rows(*sizes))


if __name__ == "__main__":
    main()
