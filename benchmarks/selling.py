"""A long sale, a call for each unit, beside a run of the same auction."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks.measuring import command, generated, table, timed


def plain(units, charge):
    """Two bidders, and each unit goes to the higher bid at once: the cheapest run there is."""
    rule = fc.Instance(
        bidders=2, weights=[1, 1], supplies=[units], allocation=[[units // 4, 3 * units // 4]]
    )
    return fc.extract(rule), [2, 1], charge


def crowded(units, bidders, size):
    """Much of what is won here is deferred, by thousands of units."""
    rule = generated("planted", "inside", size, size, bidders)
    prior = np.array(rule.probabilities, dtype=float)
    bids = np.random.default_rng(0).choice(rule.types, bidders, p=prior).tolist()
    times = units // size
    rule = rule.scaled(times).with_market(supplies=tuple(s * times for s in rule.supplies))
    return fc.extract(rule), bids, "expected"


def run(mechanism, bids):
    for _ in mechanism.run(bids, 0):
        pass


def sell(mechanism, bids, charge):
    sale = mechanism.start(bids, 0, charge)
    for _ in range(mechanism.units):
        sale.sell()
    return sale, sale.owed


def measured(name, mechanism, bids, charge, folder):
    """Each timing loads its own copy of the auction, so that neither finds the lotteries made."""
    auction, state, listed = folder / "auction.json", folder / "sale.json", folder / "bids"
    fc.save(mechanism, auction)
    running = timed(run, fc.load_mechanism(auction), bids)[1]
    selling = timed(sell, fc.load_mechanism(auction), bids, charge)[1]

    listed.write_text("\n".join(map(str, bids)))
    state.unlink(missing_ok=True)
    start = ("--start", auction, "--bids-file", listed, "--charge", charge, "--seed", "0")
    status, whole, peak = command("sell", state, *start, "--units", f"{mechanism.units - 1}")
    last_status, last, _ = command("sell", state)
    assert status == last_status == 0
    size = state.stat().st_size / 2**10
    return name, f"{mechanism.units:,}", running, selling, whole, peak, last, size


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--units", type=int, default=10**6, help="1000000 by default")
    given = parser.parse_args(arguments)
    units, bidders, size = (100, 10, 5) if given.quick else (given.units, 1000, 100)
    cases = {
        "2 bidders": plain(units, "expected"),
        "2 bidders, per unit": plain(units, "per-unit"),
        f"{bidders:,} bidders, {size} by {size}": crowded(units, bidders, size),
    }
    header = ["Auction", "Units", "`run` (s)", "`Sale.sell` (s)", "`flowcheck sell` (s)"]
    header += ["Peak MiB", "A call for the last unit (s)", "State (KiB)"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, (measured(name, *case, Path(folder)) for name, case in cases.items()))


if __name__ == "__main__":
    main()
