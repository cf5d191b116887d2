"""`audit` on many profiles, and beside mechaudit, which needs `pip install mechaudit`."""

import importlib.util
import math
import runpy
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks.measuring import command, quick_mode, table, timed

EXAMPLES = Path(__file__).parent.parent / "instances" / "auctions"
TOLERANCE = 1e-9  # for mechaudit's floats


def uniform(bidders, types, supply=1):
    return fc.Market(bidders=bidders, weights=[1] * types, budget=types - 1, supplies=[supply])


def whole_command(example, bidders, types, symmetric, folder):
    """Reading, the audit, and both proved bounds."""
    fc.save(uniform(bidders, types), market := folder / "market.json")
    flags = ["--symmetric"] if symmetric else []
    status, seconds, peak = command("audit", market, f"{EXAMPLES / example}.py:auction", *flags)
    assert status == 0
    profiles = math.comb(bidders + types - 1, bidders) if symmetric else types**bidders
    return " ".join([example, *flags]), bidders, f"{types:,}", f"{profiles:,}", seconds, peak


def by_mechaudit(auction, bidders, types):
    """The worst violation of five properties. It gets arrays, which is its fastest way in."""
    import mechaudit as ma

    agents, values = [f"bidder {i}" for i in range(bidders)], range(1, types + 1)
    profiles = list(product(values, repeat=bidders))
    setting = ma.FiniteEnvironment(
        agents=dict.fromkeys(agents, values),
        outcomes=[*agents, "unsold"],
        prior=dict.fromkeys(profiles, 1 / len(profiles)),
        values=ma.PrivateValues(lambda agent, value, winner: float(value * (agent == winner))),
    )
    outcomes = np.array([auction(list(bids), 1) for bids in profiles], dtype=float)
    chances = np.column_stack([outcomes[:, 0], (1 - outcomes[:, 0].sum(axis=1)).clip(0)])
    wanted = {
        "dominant": ma.DSIC(),
        "bayesian": ma.BIC(),
        "ex_post_rational": ma.ExPostIR(),
        "interim_rational": ma.InterimIR(),
        "ex_post_budget": ma.PaymentBounds(upper=types - 1),
    }
    report = setting.audit(ma.DirectMechanism.from_arrays(chances, outcomes[:, 1]), wanted.values())
    return {
        name: max(0, -report.section(name, [requirement.family]).minimum_slack)
        for name, requirement in wanted.items()
    }


def side_by_side(example, bidders, types):
    auction = runpy.run_path(str(EXAMPLES / f"{example}.py"))["auction"]
    found, ours = timed(fc.audit, uniform(bidders, types), auction)
    violations, theirs = timed(by_mechaudit, auction, bidders, types)
    for name, amount in violations.items():
        assert found.holds[name] == (amount <= TOLERANCE), name
        assert found.holds[name] or abs(found.counterexamples[name].amount - amount) <= TOLERANCE
    failing = ", ".join(name for name in violations if not found.holds[name])
    return example, bidders, types, f"{types**bidders:,}", failing, ours, theirs


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    large = [
        ("second_price", 6, 10, False),
        ("first_price", 2, 1000, False),
        ("second_price", 10, 10, True),
    ]
    header = ["Auction", "Bidders", "Types", "Profiles"]
    with tempfile.TemporaryDirectory() as folder:
        cases = [(name, 2, 3, symmetric) for name, _, _, symmetric in large] if quick else large
        rows = (whole_command(*case, Path(folder)) for case in cases)
        table([*header, "Seconds", "Peak MiB"], rows)

    if importlib.util.find_spec("mechaudit") is None:
        print("mechaudit is not installed, so there is no comparison.")
        return
    side_by_side("first_price", 2, 2)  # neither is timed while it imports
    sizes = [(2, 4)] if quick else [(2, 10), (3, 10)]
    rows = (side_by_side(x, *size) for size in sizes for x in ("first_price", "second_price"))
    table([*header, "Both find failing", "flowcheck (s)", "mechaudit (s)"], rows)


if __name__ == "__main__":
    main()
