"""Floats get a tolerance of their own size, and exact numbers get none."""

from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest

import flowcheck as fc

CURRENCIES = [Fraction(1, 10**12), 1, 10**18]
COLUMNS = [f"{name}_{i}" for name in ("type", "units", "payment") for i in (1, 2, 3)]


def market_in(currency=1, supplies=(1, 5)):
    types = [10 * currency, 20 * currency]
    return fc.Market(bidders=3, types=types, weights=[1, 1], supplies=supplies)


def second_price(kind, oversold=1, overcharged=1):
    """Ties are split, in numbers of this kind. The faults are factors at the supply 1."""

    def auction(bids, supply):
        more, dearer = (oversold, overcharged) if supply == 1 else (1, 1)
        share = kind(supply) / kind(bids.count(max(bids))) * more
        units = [share if bid == max(bids) else kind(0) for bid in bids]
        price = Fraction(sorted(bids)[-2])
        return units, [kind(price.numerator) / price.denominator * won * dearer for won in units]

    return auction


def frame_of(auction, market):
    values = [int(value) for value in market.groups[0].types]
    rows = [
        [supply, *bids, *np.ravel(auction(list(bids), supply))]
        for supply in map(int, market.supplies)
        for bids in product(values, repeat=3)
    ]
    return pd.DataFrame(rows, columns=["supply", *COLUMNS])


@pytest.mark.parametrize("currency", CURRENCIES)
@pytest.mark.parametrize(("kind", "most"), [(float, 2e-13), (np.float32, 2e-6), (Decimal, 2e-13)])
def test_rounding_is_no_fault(kind, most, currency):
    market = market_in(currency)
    found = fc.audit(market, second_price(kind))
    assert all(found.holds.values())
    assert 0 < found.tolerance <= most * 5 * max(1, 20 * currency)
    assert not all(fc.audit(market, second_price(kind), tolerance=0).holds.values())


@pytest.mark.parametrize("currency", CURRENCIES)
@pytest.mark.parametrize(("kind", "fault"), [(float, 1e-9), (np.float32, 1e-4)])
def test_a_slight_fault_fails_in_any_currency_and_beside_a_large_supply(kind, fault, currency):
    market = market_in(currency, supplies=[1, 10**8])
    oversold = fc.audit(market, second_price(kind, oversold=1 + fault))
    assert list(oversold.counterexamples) == ["feasible"]
    overcharged = fc.audit(market, second_price(kind, overcharged=1 + fault))
    assert overcharged.holds["feasible"]
    assert overcharged.counterexamples["ex_post_rational"].supply == 1


def test_the_tolerance_is_stated_and_a_given_one_wins(cli, write):
    found = fc.audit(market_in(), lambda *given: np.array(second_price(float)(*given)))
    assert (found.tolerance, found.to_dict()["tolerance"]) == (Fraction("1e-11"), "1/100000000000")
    assert "The tolerance is 1e-11." in found.summary()
    assert "5e-13 in units and 1e-11 in money" in found.notes[0]
    wide = fc.audit(market_in(), second_price(float, oversold=1.001), tolerance=0.01)
    assert (wide.holds["feasible"], wide.tolerance) == (True, Fraction(1, 100))

    fc.save(market_in(), "market.json")
    write("thirds.py", "def f(bids, supply): return [supply / 3] * 3, [0] * 3")
    arguments = ["audit", "market.json", "thirds.py:f", "--require", "feasible"]
    assert (cli(*arguments).status, cli(*arguments, "--tolerance", 0).status) == (0, 1)


def test_exact_numbers_get_no_tolerance():
    hair = 1 + Fraction(1, 10**30)
    found = fc.audit(market_in(), second_price(Fraction, oversold=hair))
    assert (found.tolerance, found.holds["feasible"]) == (0, False)
    assert "`tolerance=1e-30`" in found.notes[-1]
    assert fc.audit(market_in(), lambda bids, supply: np.zeros((2, 3))).tolerance == 0

    def paid_in_floats(bids, supply):
        return second_price(Fraction, oversold=hair)(bids, supply)[0], [0.1] * 3

    assert not fc.audit(market_in(), paid_in_floats).holds["feasible"]


@pytest.mark.parametrize("digits", [None, "%.15g", "%.18e"])
def test_a_table_of_floats(digits, tmp_path):
    market = market_in()
    for factor in (1, 1 + 1e-9):
        frame = frame_of(second_price(float, oversold=factor), market)
        frame.to_csv(tmp_path / "table.csv", index=False, float_format=digits)
        for table in (frame, tmp_path / "table.csv"):
            found = fc.audit(market, table)
            assert list(found.counterexamples) == ([] if factor == 1 else ["feasible"])
            assert 0 < found.tolerance < 1e-10


def test_a_frame_of_narrow_floats_and_one_of_fractions():
    market = market_in()
    narrow = fc.audit(market, frame_of(second_price(float), market).astype("float32"))
    assert all(narrow.holds.values())
    assert narrow.tolerance == Fraction("1e-4")
    exact = frame_of(second_price(Fraction, oversold=1 + Fraction(1, 2**50)), market)
    assert fc.audit(market, exact).tolerance == 0


def test_long_decimals_that_need_no_tolerance_get_none(write):
    market = fc.Market(bidders=1, weights=[1])
    found = fc.audit(market, write("table.csv", "type_1,units_1\n1,0.333333333333325"))
    assert (found.tolerance, found.notes) == (0, ())


def test_rounding_does_not_break_symmetry():
    market = fc.Market(bidders=3, types=[1, 2, 7], weights=[1, 1, 1])

    def proportional(bids, supply):
        weights = [bid / 10 for bid in bids]
        return [weight / (weights[0] + weights[1] + weights[2]) for weight in weights], [0] * 3

    for auction in (proportional, frame_of(proportional, market)):
        assert fc.audit(market, auction, symmetric=True).holds["feasible"]
        with pytest.raises(fc.InputError, match="not `symmetric`"):
            fc.audit(market, auction, symmetric=True, tolerance=0)
