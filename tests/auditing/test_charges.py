"""Our own mechanisms are judged under the charge that their sales take."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import profile_validation

VALUES = [10, 20]
PLAIN = {"bidders": 2, "types": VALUES, "weights": [3, 1], "supplies": [1, 3]}
SALES = 150


def designed(charge, keys=PLAIN, **promises):
    mechanism = fc.extract(fc.design(market=fc.Market(**keys), **promises))
    mechanism.terms.designed_charge = charge
    return mechanism


def facing(bids, keys):
    """The market in which these bids are certain, so that its revenue is their mean bills."""
    groups = [{"types": [bid], "weights": [1]} for bid in bids]
    return fc.Market(groups=groups, supplies=keys["supplies"], slots=keys.get("slots"))


@pytest.mark.parametrize(
    ("charge", "more", "promises"),
    [
        ("expected", {}, {}),
        ("per-unit", {}, {"payments": "per-unit"}),
        ("per-unit", {"budget": 25}, {"payments": "per-unit"}),
        ("per-unit", {"slots": [1, "1/2"]}, {"payments": "per-unit"}),
        ("per-unit", {"budget": 25}, {"payments": "per-unit", "incentives": "dominant"}),
        ("ex-post", {"budget": 25}, {"payments": "ex-post"}),
    ],
)
def test_the_audit_bills_as_sales_do_on_average(charge, more, promises):
    keys = PLAIN | more
    mechanism = designed(charge, keys, **promises)
    for bids in product(VALUES, repeat=2):
        found = fc.audit(facing(bids, keys), mechanism)
        takings = []
        for seed in range(SALES):
            sale = mechanism.start(list(bids), seed=seed)
            sale.advance(3)
            takings.append(float(sum(sale.owed)))
        assert found.charge == sale.charge == charge
        error = 4 * np.std(takings) / SALES**0.5 + 1e-9
        assert float(found.revenue[-1]) == pytest.approx(np.mean(takings), abs=error)


def test_the_charge_decides_whether_a_loser_pays():
    market = fc.Market(**PLAIN | {"weights": [1, 1], "supplies": [1]})
    keys = {"bidders": 2, "types": VALUES, "weights": [1, 1], "allocation": [["1/4", "3/4"]]}
    rule = fc.Instance(**keys)
    budgeted = fc.Instance(**keys, budget=15)  # a unit's price, 50/3, would pass it
    for table in (False, True):
        per_unit = fc.audit(market, fc.extract(rule, table=table))
        assert (per_unit.holds["ex_post_rational"], per_unit.notes) == (True, ())
        assert "under the charge per-unit" in per_unit.summary()

        all_pay = fc.audit(market, fc.extract(budgeted, table=table))
        assert all_pay.counterexamples["ex_post_rational"].amount == Fraction(5, 2)
        assert all_pay.to_dict()["charge"] == "expected"
        assert "must name its charge, so the mechanism is judged as all-pay" in all_pay.notes[0]
        assert all_pay.revenue == per_unit.revenue == (15,)


def test_a_design_is_judged_as_its_mechanism():
    best = fc.design(market=fc.Market(**PLAIN), payments="per-unit")
    sale = fc.extract(best).start([20, 20], seed=0)
    assert fc.audit(best.market, best).charge == sale.charge


@pytest.mark.parametrize("seed", [1002, 1020, 1126])
def test_prices_keep_dominant_strategies_where_a_type_pays_alike_in_every_profile(seed, tmp_path):
    """Her type's price for each unit would bill her more where she wins more."""
    _, market, options = profile_validation.random_case(seed)
    assert (options["incentives"], options["payments"]) == ("dominant", "per-unit")
    fc.save(fc.extract(fc.design(market=market, **options)), tmp_path / "auction.json")
    found = fc.audit(market, tmp_path / "auction.json")
    assert found.charge == "per-unit"
    assert found.holds["dominant"]
    assert found.holds["ex_post_budget"]
