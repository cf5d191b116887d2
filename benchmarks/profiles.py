"""Whole `design` commands for dominant strategies and ex-post payments, beside one plain LP."""

import json
import math
import tempfile
from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog

import flowcheck as fc
from benchmarks.measuring import command, quick_mode, table, timed

BIDDERS, BUDGET, SUPPLY = 5, 1000, 50
PATIENCE = 300  # seconds for the baseline


def market_of(quantiles):
    """Made-up prices for ad impressions. The budget buys a quarter of the supply at their mean."""
    bids = stats.gamma(2.2, scale=32).ppf(np.linspace(0, 0.999, 10_000)).astype(int)
    prior = fc.load_prior(bids, quantiles=quantiles)
    return fc.Market(prior=prior, bidders=BIDDERS, budget=BUDGET, supplies=[SUPPLY])


def baseline(market):
    """The best revenue by HiGHS's interior point, with no proof; None if it runs out of time.

    The unknowns are the units and then the payments of each type against each multiset of rivals.
    """
    (group,) = market.groups
    values, prior = np.array(group.types, float), np.array(group.counts) / sum(group.counts)
    m = len(values)
    rivals = {x: r for r, x in enumerate(combinations_with_replacement(range(m), BIDDERS - 1))}
    chances = [stats.multinomial.pmf(np.bincount(x, minlength=m), len(x), prior) for x in rivals]
    seats = [
        (copies, p, m * rivals[profile[: profile.index(t)] + profile[profile.index(t) + 1 :]] + t)
        for p, profile in enumerate(combinations_with_replacement(range(m), BIDDERS))
        for t, copies in Counter(profile).items()
    ]
    copies, *places = zip(*seats, strict=True)
    sold = sparse.coo_array((copies, places))

    steps, each = np.eye(m) - np.eye(m, k=-1), sparse.eye(len(rivals))
    binds = values * SUPPLY > BUDGET
    covered, rest = np.divmod(BUDGET, values[binds])
    of_units = [
        -values[:, None] * steps,
        values[:-1, None] * steps[1:],
        -(rest * np.eye(m)[binds].T).T,
    ]
    of_paid = [steps, -steps[1:], np.eye(m)[binds]]
    limits = np.append(np.zeros(2 * m - 1), covered * (values[binds] - rest))
    promises = [sparse.kron(each, np.vstack(rows)) for rows in (of_units, of_paid)]
    found = linprog(
        -np.kron([0, BIDDERS], np.kron(chances, prior)),
        sparse.bmat([[sold, None], promises]),
        np.append(np.full(sold.shape[0], SUPPLY), np.tile(limits, len(rivals))),
        bounds=[(0, most) for most in (SUPPLY, BUDGET) for _ in range(sold.shape[1])],
        method="highs-ipm",
        options={"time_limit": PATIENCE},
    )
    return -found.fun if found.success else None


def measured(market, folder):
    """The value, the gap, and the seconds and MiB of `design`; and the seconds of `verify`."""
    stated, proof, auction = (folder / name for name in ("market.json", "proof.json", "sale.json"))
    fc.save(market, stated)
    promises = ["--objective", "revenue", "--incentives", "dominant", "--payments", "ex-post"]
    files = ["--certificate", proof, "--mechanism", auction]
    status, seconds, peak = command("design", stated, *promises, *files)
    objection, verifying, _ = command("verify", stated, proof)
    assert (status, objection) == (0, 0)
    value, bound = map(Fraction, map(json.loads(proof.read_text()).get, ("value", "bound")))
    return float(value), f"{float(bound / value - 1):.0e}", seconds, peak, verifying


def row(quantiles, folder):
    market, seats = (
        market_of(quantiles),
        quantiles * math.comb(quantiles + BIDDERS - 2, BIDDERS - 1),
    )
    value, *figures = measured(market, folder)
    plain = "not run"
    if quantiles <= 16:
        revenue, seconds = timed(baseline, market)
        assert revenue is None or math.isclose(revenue, value, rel_tol=1e-3)
        plain = f"stopped at {PATIENCE}" if revenue is None else seconds
    return quantiles, f"{seats:,}", f"{value:.7g}", *figures, plain


def main(arguments=None):
    sizes = [3, 4] if quick_mode(__doc__, arguments) else [12, 16, 20]
    header = ["Quantiles", "Seats", "Revenue", "Gap", "Seconds", "MiB", "`verify`", "Baseline"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, (row(quantiles, Path(folder)) for quantiles in sizes))


if __name__ == "__main__":
    main()
