"""Auctions for caps, slots and perishable units: what they promise, and what their runs do."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import reference
from tests.support import FIXTURES, assert_implements, bids_of, gallery, tight_rules

RULES = [rule for kind in ("slots", "perishable", "capped") for rule in tight_rules(kind, 10)]
PAGES = 20_000


def auctions_for(rule):
    """The rule's auctions by each route, and those of a smaller rule from the same certificates."""
    smaller = rule.scaled(Fraction(7, 10))
    for method in ("maxflow", "oracle") if rule.joint is None else ("maxflow",):
        yield fc.extract(rule, method)
        yield fc.extract(smaller, certificate=fc.check(rule, method).certificate)
    yield fc.extract(rule, table=True)


@pytest.mark.parametrize("rule", RULES)
def test_each_auction_delivers_its_rule_exactly(rule, tmp_path):
    caps = [rule.groups[g].cap or np.inf for g in rule.market.membership]
    for auction in auctions_for(rule):
        fc.save(auction, tmp_path / "auction.json")
        loaded = fc.load_mechanism(tmp_path / "auction.json")
        assert loaded.interim() == auction.instance

        def units(profile, loaded=loaded):
            rows = loaded.expected(bids_of(rule, profile))
            assert all(x <= cap for x, cap in zip(rows[-1], caps, strict=True))
            return rows

        assert_implements(auction.instance, units)


@pytest.mark.parametrize("rule", RULES[:6])
def test_a_page_gives_each_slot_and_each_bidder_once_and_keeps_the_promise(rule):
    times = Fraction(PAGES, rule.supplies[-1])
    rule = rule.scaled(times).with_market(supplies=tuple(x * times for x in rule.supplies))
    profile = max(reference.profiles(rule), key=lambda pair: pair[1])[0]
    for auction in auctions_for(rule):
        dues = auction.queue(profile, seed=1).take(PAGES)
        for taken in (dues.slots, dues.bidders):
            assert len(np.unique(dues.supplies * 100 + taken)) == len(taken)
        qualities = np.array(rule.slots, dtype=float)[dues.slots]
        won = np.bincount(dues.bidders, qualities, minlength=rule.bidders)
        expected = np.array(auction.expected(bids_of(rule, profile))[-1], dtype=float)
        assert won == pytest.approx(expected, abs=5 * PAGES**0.5)


@pytest.mark.parametrize("table", [False, True])
def test_a_perishable_unit_is_handed_over_within_its_batch(table):
    keys = {"weights": [1, 0], "supplies": [100, 200], "allocation": [[0, 0], [50, 100]]}
    auction = fc.extract(fc.Instance(bidders=2, **keys, perishable=True), table=table)
    for bids in ([1, 1], [1, 2]):
        held = list(map(sum, auction.run(bids, seed=0)))
        assert held[99:] == list(range(101))
    if not table:
        assert all(x.batch == x.due_batch for t in (1, 2) for x in auction.deliveries(t))


def test_one_draw_keeps_every_cap():
    groups = [
        {"bidders": 3, "weights": [1, 1], "cap": cap, "allocation": [[cap / 4, cap / 2]]}
        for cap in (1, 2)
    ]
    auction = fc.extract(fc.Instance(groups=groups, supplies=[4]), "oracle")
    bids = [2, 1, 2, 2, 2, 1]
    runs = np.array([list(auction.run(bids, seed=seed))[-1] for seed in range(300)])
    assert (runs <= [1, 1, 1, 2, 2, 2]).all()
    expected = np.array(auction.expected(bids)[0], dtype=float)
    assert runs.mean(axis=0) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("goods", [{"cap": 1, "supplies": [5]}, {"slots": [1, 0.5, 0.25]}])
def test_very_many_identical_bidders_have_a_lottery(goods):
    rule = fc.Instance(bidders=10**5, weights=[10**5, 3, 1], allocation=[[0, 0.2, 0.5]], **goods)
    dues = fc.extract(rule).queue((2, 1, *[0] * (10**5 - 2)), seed=0).take(5)
    assert set(dues.bidders.tolist()) <= {0, 1}


def test_a_sale_of_slots_names_them_and_bills_for_quality(tmp_path):
    auction = fc.extract(gallery("two-slots"))
    sale = auction.start([3, 2, 1], seed=0, charge="per-unit")
    first = sale.sell()
    assert [(x.bidder, x.slot) for x in first] == [(0, 0), (1, 1)]
    fc.save(sale, tmp_path / "sale.json")
    sale = fc.load_sale(tmp_path / "sale.json")
    handovers = [*first, *(x for _, x in sale.stream(9))]
    assert sale.held == (10, 5, 0) == list(auction.run([3, 2, 1], seed=0))[-1]
    bills = Counter()
    for handover in handovers:
        bills[handover.bidder] += handover.price
    paid = fc.payments(auction.instance).amounts[0][0]
    per_click = [x / y for x, y in zip(paid, auction.instance.allocation[0], strict=True)]
    assert sale.owed == (bills[0], bills[1], 0) == (10 * per_click[2], 5 * per_click[1], 0)
    assert all(x.covered for x in fc.simulate(auction, 400, seed=1).estimates)


def test_the_commands_count_slots_from_one(cli):
    fc.save(fc.extract(gallery("two-slots")), "auction.json")
    run = ("run", "auction.json", "--bids", "1,3,2", "--supply", "1", "--charge", "expected")
    assert "supply 1: slot 1 to bidder 2\nsupply 1: slot 2 to bidder 3\n" in cli(*run).out
    sold = cli("sell", "sale.json", "--start", "auction.json", "--bids", "1,3,2", "--units", "1")
    assert '"bidder": 3, "slot": 2' in sold.out
    assert '"held": ["0", "1", "1/2"]' in sold.out


def test_stored_files_with_slots_and_orders_open():
    folder = FIXTURES / "goods-1"
    rule = fc.load(folder / "slots.json")
    assert fc.load(folder / "slots.csv") == rule
    assert fc.verify(rule, folder / "orders.certificate.json", max_tolerance=0)
    (sale := fc.load_sale(folder / "slots.sale.json")).advance(60)
    assert sale.held == (Fraction(76, 1), Fraction(45, 2), Fraction(49, 2))
    auction = fc.load_mechanism(folder / "caps.mechanism.json")
    runs = [list(auction.run([2, 2, 1], seed=seed))[-1] for seed in range(4)]
    assert runs == [(1, 1, 0), (1, 1, 0), (1, 0, 1), (1, 1, 0)]
