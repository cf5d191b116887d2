"""Table 1 of Deng and Panigrahi: the best ratio for two bidders with a budget of 100."""

import sys

import flowcheck as fc
from benchmarks.measuring import table

SIZES = range(2, 11)
PRIORS = {
    "uniform": lambda i, m: 1,
    "linearly falling": lambda i, m: m - i + 1,
    "linearly rising": lambda i, m: i,
    "exponentially falling": lambda i, m: 2 ** (m - i),
    "exponentially rising": lambda i, m: 2**i,
}
PRINTED = {
    "uniform": [1.0, 0.976, 0.976, 0.978, 0.982, 0.984, 0.986, 0.987, 0.988],
    "linearly falling": [1.0, 0.988, 0.989, 0.983, 0.981, 0.981, 0.981, 0.981, 0.983],
    "linearly rising": [1.0, 0.977, 0.980, 0.976, 0.980, 0.983, 0.985, 0.987, 0.987],
    "exponentially falling": [1.0, 0.990, 0.988, 0.987, 0.987, 0.987, 0.987, 0.987, 0.987],
    "exponentially rising": [1.0, 0.975, 0.970, 0.975, 0.977, 0.978, 0.980, 0.981, 0.981],
}


def weights(prior, size):
    return [PRIORS[prior](i, size) for i in range(1, size + 1)]


def main():
    found = {
        prior: [fc.design(weights(prior, m), bidders=2, budget=100).ratio for m in SIZES]
        for prior in PRIORS
    }
    table(["Values", *map(str, SIZES)], ([x, *(f"{y:.3f}" for y in found[x])] for x in PRIORS))
    matches = sum(
        round(a, 3) == b for x in PRIORS for a, b in zip(found[x], PRINTED[x], strict=True)
    )
    print(f"{matches} of 45 entries match the paper.")
    return int(matches < 45)


if __name__ == "__main__":
    sys.exit(main())
