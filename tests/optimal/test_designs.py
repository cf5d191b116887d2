"""Designs against the paper's LPs, written out in full and solved in floats."""

import random
from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

import flowcheck as fc
from benchmarks import table1
from flowcheck.optimal import gate
from flowcheck.optimal.solvers import simplex


def coefficients(values, weights, bidders):
    """The prior, and each allocation's part in the revenue and in the top payment."""
    v, f = np.array(values, dtype=float), np.array(weights) / sum(weights)
    pay = np.diag(v) - np.tril(np.tile(np.diff(v, append=0), (len(v), 1)), -1)
    return f, bidders * f @ pay, pay[-1]


def rev_opt(values, weights, bidders, budget, supply):
    f, revenue, top = coefficients(values, weights, bidders)
    m, tails = len(f), f[::-1].cumsum()[::-1]
    rows = [top, *(np.eye(m) - np.eye(m, k=1))[:-1], *(bidders * np.triu(np.tile(f, (m, 1))))]
    bounds = [budget, *[0] * (m - 1), *(supply * (1 - (1 - tails) ** bidders))]
    return -linprog(-revenue, rows, bounds, bounds=(0, supply)).fun


def supply_monotone_rev_opt(values, weights, bidders, budget, last):
    f, revenue, top = coefficients(values, weights, bidders)
    m = len(f)
    a, c = np.arange(2 * last * m).reshape(2, last, m)
    rows, bounds = [], []

    def add(bound, *terms):
        rows.append(np.zeros(2 * last * m + 1))
        bounds.append(bound)
        for columns, factors in terms:
            rows[-1][columns] += factors

    for k in range(last):
        add(0, (-1, rev_opt(values, weights, bidders, budget, k + 1)), (a[k], -revenue))
        add(budget, (a[k], top))
        for t in range(m):
            add(0, (a[k, t], 1), (c[: k + 1, t], -1))
            add(1, (c[k, t], 1))
            add(0, (a[k, max(t - 1, 0)], 1), (a[k, t], -1))
            add(0, (a[max(k - 1, 0), t], 1), (a[k, t], -1))
            for types in map(list, combinations(range(m), t + 1)):
                add(1 - (1 - f[types].sum()) ** bidders, (c[k, types], bidders * f[types]))
    return -linprog(-np.eye(len(rows[0]))[-1], rows, bounds).fun


def random_market(seed):
    rng = random.Random(seed)
    values = sorted(rng.sample([0, 1, 2, 3, 5, 8, 2.5], rng.randint(2, 5)))
    weights = [rng.choice([0, 1, 1, 2, 9]) for _ in values]
    weights[rng.randrange(1, len(values))] += 1
    return values, weights, rng.randint(1, 4), rng.choice([3, 7, 12])


def assert_sound(auction, budget):
    paid = fc.payments(auction.instance, budget)
    assert fc.check(auction.instance, "oracle")
    assert (paid.truthful, paid.individually_rational, paid.within_budget) == (True, True, True)
    ratios = [x / y for x, y in zip(paid.revenue, auction.offline_revenue, strict=True)]
    assert min(ratios) == auction.exact_ratio
    assert 0 <= auction.exact_bound - auction.exact_ratio <= Fraction(1, 10**6)


@pytest.mark.parametrize("in_floats", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_any_prior_agrees_with_the_lp_over_every_supply(seed, in_floats, monkeypatch):
    monkeypatch.setattr(gate, "SMALL", (0, 0) if in_floats else (10**6, 10**6))
    values, weights, bidders, budget = market = random_market(seed)
    auction = fc.design(weights, types=values, bidders=bidders, budget=budget, supply=16)
    assert_sound(auction, budget)
    best = supply_monotone_rev_opt(*market, 16)
    assert auction.ratio == pytest.approx(best, abs=1e-6)
    assert auction.ratio_bound >= best - 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_the_offline_optimum_and_its_critical_supplies(seed):
    values, weights, bidders, budget = market = random_market(seed)
    offline = fc.offline_optimum(weights, types=values, bidders=bidders, budget=budget)
    critical = offline.critical_supplies
    for a, b in pairwise([0, *critical, 2 * critical[-1]]):
        for supply in ((a + b) / 2, b):
            assert float(offline.revenue(supply)) == pytest.approx(rev_opt(*market, float(supply)))
    slopes = [offline.revenue(critical[0]) / critical[0], *(x.revenue for x in offline.gradients)]
    assert all(a > b for a, b in pairwise(slopes))
    assert slopes[-1] == 0


@pytest.mark.parametrize("prior", table1.PRIORS)
@pytest.mark.parametrize("size", [2, 3, 6, 9])
def test_table_1(prior, size):
    auction = fc.design(table1.weights(prior, size), bidders=2, budget=100)
    assert round(auction.ratio, 3) == table1.PRINTED[prior][size - 2]
    assert auction.notes == ()


@pytest.mark.parametrize(
    ("size", "options", "ratio"),
    [
        (4, {}, 0.975870),
        (4, {"continuous": True}, 0.975309),
        (3, {"bidders": 3}, 0.994446),
        (3, {"bidders": 5}, 1),
    ],
)
def test_known_ratios(size, options, ratio):
    auction = fc.design([1] * size, **{"bidders": 2, "budget": 100} | options)
    assert round(auction.ratio, 6) == ratio
    assert bool(fc.check(auction.offline_instance)) == (ratio == 1)


@pytest.mark.parametrize("prior", table1.PRIORS)
@pytest.mark.parametrize("size", [3, 10, 25])
@pytest.mark.parametrize("bidders", [2, 6])
def test_the_paper_s_gradients(prior, size, bidders):
    offline = fc.offline_optimum(table1.weights(prior, size), bidders=bidders, budget=100)
    assert len(offline.critical_supplies) <= 2 * size
    assert offline.critical_supplies[-1] == bidders * 100
    for gradient in offline.gradients[:-1]:
        before = offline.allocation(gradient.supply)
        inverted = any(a > b for a, b in pairwise(gradient.allocation))
        opens = any(slope and not x for slope, x in zip(gradient.allocation, before, strict=True))
        assert gradient.kind in ("I", "II", "I+II")
        assert ("II" in gradient.kind) == opens  # Lemma 4.6
        assert gradient.kind != "I" or inverted  # Lemma 4.5


def test_a_failed_assumption_is_said():
    auction = fc.design([9, 1, 0, 9], types=[1, 2, 3, 7], bidders=2, budget=10)
    assert all(words in auction.notes[0] for words in ("hazard", "zero", "evenly"))
    assert {gradient.kind for gradient in auction.offline.gradients} == {None}


def test_the_largest_supply_adds_one_row():
    endless = fc.design([1] * 5, bidders=2, budget=100)
    billion = fc.design([1] * 5, bidders=2, budget=100, supply=10**9)
    assert billion.instance.supplies == (*endless.instance.supplies, 10**9)
    assert billion.exact_ratio == endless.exact_ratio
    assert_sound(billion, 100)


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        ([1] * 12, {"budget": 10**9}),
        ([2**i for i in range(16)], {}),
        ([1] * 12, {"bidders": 40}),
        ([1] * 8, {"budget": "1e-6"}),
        ([1], {}),
        ([1, 1, 1], {"budget": "1e-400"}),
        ([1, 1, 1], {"types": ["1e-400", 1, "1e400"], "budget": 1}),
    ],
)
def test_awkward_scales(weights, options):
    options = {"bidders": 2, "budget": 100} | options
    assert_sound(fc.design(weights, **options), options["budget"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget: must be positive"),
        ({"types": [-1, 2]}, r"types\[0\]: a value must not be negative"),
        ({"types": [2, 2]}, "must not be repeated"),
        ({"types": [0, 1], "weights": [1, 0]}, "no revenue"),
        ({"supply": 2.5}, "`continuous=True`"),
        ({"weights": [1] * 999}, "`bins`"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.design(**{"weights": [1, 1], "bidders": 2, "budget": 1} | options)


@pytest.mark.parametrize(("weights", "named"), [([1, 1, 1], True), ([5, 0, 1, 9], False)])
def test_gradients_are_headed_only_where_they_have_names(weights, named):
    assert ("gradient" in str(fc.offline_optimum(weights, bidders=2, budget=100))) == named


def test_a_prior_that_was_rounded_is_not_rounded_again():
    prior = fc.load_prior(range(1, 301), quantiles=250)
    with pytest.raises(fc.LimitError, match="250 values are past the limit of 200"):
        fc.design(prior=prior, bidders=2, budget=100)
    assert len(fc.design(prior=prior, bidders=2, budget=100, supply=1).instance.types) == 250


@pytest.mark.parametrize("cap", [2, 5])
def test_a_cap_that_cannot_bind_changes_no_design(cap):
    keys = {"bidders": 2, "weights": [1, 1], "supplies": [1, 2]}
    assert (
        fc.design(market=fc.Market(**keys, cap=cap)).proof
        == fc.design(market=fc.Market(**keys)).proof
    )


def test_floats_come_before_many_exact_pivots(monkeypatch):
    """Numbers of such different sizes defeat HiGHS, and pivots in them take minutes."""
    values = [0.01137477069210275, 3.384195799329681, 0.0003125456324501355, 245.2760333040522]
    values += [0.028333883922264647, 2.0883157495933387, 0.044819111996180834, 2.1113421476723175]
    values += [0.002060587028155703, 5.380456363472125, 0.2611189626449874]
    weights = [5, 5, 1000, 1, 5, 0.8345090605888064, 0, 2, 2, 1e-06, 1000]
    market = fc.Market(
        bidders=2, types=values, weights=weights, budget=0.01, supplies=[0.25, 1, 5, 6]
    )
    limits, solve = [], simplex.ExactProgram
    monkeypatch.setattr(simplex, "ExactProgram", lambda *x: limits.append(x[-1]) or solve(*x))
    assert fc.design(market=market, payments="per-unit").value == pytest.approx(1, abs=1e-6)
    assert limits
    assert None not in limits


@pytest.mark.parametrize(("supplies", "noted"), [([1, 20], True), ([1, 2, 2.5], False)])
def test_a_ratio_that_skips_supplies_says_so(supplies, noted):
    market = fc.Market(bidders=2, weights=[1, 1, 1], budget=2, supplies=supplies)
    assert any("judged only at" in note for note in fc.design(market=market).notes) == noted


def test_tiers_that_give_a_lone_bidder_the_same_are_one():
    offline = fc.offline_optimum([1, 1, 4], bidders=1, budget=6)
    assert [x.kind for x in offline.gradients] == ["I+II", "I+II", None]


def test_verify_asks_for_a_design_s_proof():
    design = fc.design([1, 1], bidders=2)
    with pytest.raises(fc.InputError, match=r"give its `\.proof`"):
        fc.verify(design.market, design)


def test_payments_follow_a_designed_rule_that_is_changed(tmp_path):
    rule = fc.design([1, 1, 1], bidders=2, budget=100).instance
    halved = fc.payments(rule.scaled("1/2"))
    assert (halved.truthful, halved.revenue[0]) == (True, Fraction(1025, 21))
    lowered = fc.payments(fc.extract(rule, tolerance="0.01").instance)
    assert (lowered.truthful, lowered.individually_rational) == (True, True)
    fc.save(rule, tmp_path / "rule.csv")
    assert fc.load(tmp_path / "rule.csv").groups == rule.groups
