"""An auction and the yardsticks, run on the same real bids."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.evaluation.demand import Profile
from flowcheck.evaluation.reserves import STEPS, Trial
from flowcheck.evaluation.seating import Seated
from flowcheck.evaluation.yardsticks import YARDSTICKS, Bidder
from flowcheck.mechanisms.base import Mechanism, start_trial
from flowcheck.model.arrays import Floats
from flowcheck.model.errors import LimitError
from flowcheck.model.numbers import fraction
from flowcheck.runtime.progress import track

_LARGEST = 10**100  # so that floats hold the squares of the bills
_SEARCH = 4 * STEPS  # real auctions take longer to run, which leaves time for a better reserve


class Contest:
    """Sales of so many units. `budgets` has each group's, where they are not private."""

    def __init__(
        self, mechanism: Mechanism, units: int, budgets: Sequence[Fraction | None]
    ) -> None:
        instance = mechanism.instance
        self._mechanism, self._units = mechanism, units
        self._seats = [(budgets[g], instance.groups[g].cap) for g in instance.market.membership]
        self._trials = {
            name: Trial(yardstick, Fraction(units), instance.slots)
            for name, yardstick in YARDSTICKS.items()
        }

    def bidders(self, bids: Seated) -> Profile:
        """Those who are present, each with her bid as her value."""
        present = []
        for bid, (budget, cap) in zip(bids, self._seats, strict=True):
            if bid is not None:
                value, limit = bid if isinstance(bid, tuple) else (bid, budget)
                present.append(Bidder(mpq(value), None if limit is None else mpq(limit), cap))
        return present

    def ours(self, auctions: Sequence[Seated], charge: str, rng: np.random.Generator) -> Floats:
        """`[auction]`: the mechanism's revenue, its units sold, and the budgets that it passed."""
        records = []
        for bids in track(auctions, "replay", "auctions"):
            sale = start_trial(self._mechanism, bids, int(rng.integers(2**62)), charge)
            sale.advance(self._units)
            bills = [x for x, bid in zip(sale.owed or (), bids, strict=True) if bid is not None]
            records.append(_record(self.bidders(bids), sale.held, bills))
        return np.array(records)

    def best_reserves(
        self, auctions: Sequence[Seated], rng: np.random.Generator
    ) -> dict[str, Fraction]:
        """Each yardstick's, on these auctions."""
        profiles = [self.bidders(auctions[i]) for i in rng.permutation(len(auctions)).tolist()]
        return {
            name: fraction(trial.best_reserve(profiles, trial.sales_within(_SEARCH, profiles[:8])))
            for name, trial in self._trials.items()
        }

    def theirs(self, name: str, reserve: Fraction, auctions: Iterable[Seated]) -> Floats:
        """`[auction]`: a yardstick's revenue."""
        trial, price = self._trials[name], mpq(reserve)
        return np.array([trial.revenue(self.bidders(bids), price) for bids in auctions])


def _record(
    bidders: Profile, units: Iterable[Fraction | int], bills: Sequence[Fraction]
) -> tuple[float, float, int]:
    """One sale's revenue, its units sold, and how many of its bills passed their budgets."""
    if any(abs(bill) > _LARGEST for bill in bills):
        raise LimitError("a replay sums in floats, and a bill is past the limit of 1e100")
    budgets = (bidder.budget for bidder in bidders)
    passed = sum(most is not None and x > most for x, most in zip(bills, budgets, strict=True))
    return sum(map(float, bills)), float(sum(units)), passed
