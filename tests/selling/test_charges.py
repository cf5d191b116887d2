"""Only winners pay, at most their bid, and the seller expects what the rule promises."""

import random
from fractions import Fraction
from itertools import pairwise, product

import pytest

import flowcheck as fc


def chargeable(seed, supplies=(1, 3, "9/2", 6), budget=None):
    """Each batch goes to the highest bid above its own reserve, and some of it is held back."""
    draw, total, rows = random.Random(seed), [0, 0, 0], []
    for before, supply in pairwise([0, *map(Fraction, supplies)]):
        reserve, part = draw.randrange(3), (supply - before) * Fraction(draw.randint(1, 4), 4)
        total = [x + part * Fraction(2 * t + 1, 6) * (t >= reserve) for t, x in enumerate(total)]
        rows.append(total)
    return fc.Instance(
        bidders=2,
        types=[2, 3, 7],
        weights=[1, 1, 1],
        supplies=supplies,
        allocation=rows,
        budget=budget,
    )


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_expected_bills_are_exactly_the_rule_s(seed, table):
    rule = chargeable(seed)
    mechanism, revenue = fc.extract(rule, table=table), [0] * 4
    for profile in product(range(3), repeat=2):
        rows = [[0, 0], *mechanism.expected([rule.types[t] for t in profile])]
        for (i, t), k in product(enumerate(profile), range(4)):
            revenue[k] += (
                (rows[k + 1][i] - rows[k][i]) * mechanism.terms.interim_tariff(0, t).prices[k] / 9
            )
    assert tuple(sum(revenue[: k + 1]) for k in range(4)) == fc.payments(rule).revenue


@pytest.mark.parametrize("table", [False, True])
def test_runs_bill_what_the_rule_expects(table):
    rule = chargeable(2, supplies=(300, "1201/2", 900))
    mechanism, revenue = fc.extract(rule, table=table), 0
    for seed, bids in enumerate(list(product([2.5, 3, 80], repeat=2)) * 8):
        sale, bills = mechanism.start(bids, seed, "per-unit"), [0, 0]
        for _, (bidder, price) in sale.stream(900):
            assert 0 <= price <= bids[bidder]
            bills[bidder] += price
        assert sale.owed == tuple(bills)
        assert all(x <= most for x, most in zip(bills, sale.largest_bills, strict=True))
        revenue += sum(bills) / 72
    assert revenue == pytest.approx(fc.payments(rule).revenue[-1], rel=0.02)


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_largest_bill_is_reached(seed, table):
    mechanism, bills = fc.extract(chargeable(seed, (1, "3/2", 3), budget=20), table=table), set()
    for luck in range(300):
        sale = mechanism.start([7, 2], luck, "per-unit")
        sale.advance(3)
        bills.add(sale.owed[0])
    assert max(bills) == sale.largest_bills[0]
    assert sale.budgets == (20, 20)
    assert "largest possible bill  budget" in sale.summary()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"allocation": [[0, 0.75], [0.75, 0.75]]},
            "at supply 2 the payment of type 2 falls by 3/4",
        ),
        ({"payments": [[0, 0], [0, 2]]}, "rises by 1/2 more than"),
        ({"types": ["a", "b"]}, "'a' is text"),
    ],
)
def test_payments_that_do_not_allow_it(changes, reason):
    keys = {"bidders": 2, "weights": [1, 1], "allocation": [[0.25, 0.75], [0.5, 1.5]]}
    mechanism = fc.extract(fc.Instance(**keys | changes))
    with pytest.raises(fc.InputError, match=f"{reason}.*payments=.per-unit"):
        mechanism.start([], charge="per-unit")
    with pytest.raises(fc.InputError, match="charge: expected"):
        mechanism.start([], charge="per unit")


def test_a_solver_s_noise_is_sold_per_unit_within_the_tolerance():
    """A payment falls by 1e-12, and the top type gets 1e-12 less than the one below it."""
    hair, half = Fraction(1, 10**12), Fraction(1, 2)
    rule = fc.Instance(
        bidders=2, weights=[1, 1, 1], allocation=[[0, half, half], [hair, half + hair, half]]
    )
    with pytest.raises(fc.InputError, match="`tolerance=1e-10`"):
        fc.extract(rule).start([2, 3], charge="per-unit")
    sale = fc.extract(rule, tolerance=hair / 10**9).start([2, 3], charge="expected")
    assert any("gains ever more" in note for note in sale.notes)

    noisy = rule.with_rules([[[1e-3, 0.5, 0.5], [1e-3 + 1e-12, 0.5 + 1e-12, 0.5]]])
    sale = fc.extract(noisy, tolerance="1e-10").start([2, 3], seed=0, charge="per-unit")
    assert ["within the tolerance" in note for note in sale.notes] == [True]
    terms = sale.mechanism.terms
    assert all(0 <= price <= t + 1 for t in range(3) for price in terms.interim_tariff(0, t).prices)


def test_a_seed_of_any_length_is_shown():
    assert "0" * 5000 in fc.extract(chargeable(0)).start([3], seed=10**5000).summary()
