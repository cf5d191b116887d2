"""A sale is a run, one unit a call, and goes on from a file as if it had never stopped."""

import copy
import json
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.auctions import arrivals
from flowcheck.auctions.payments import at_supply
from tests.support import FIXTURES, RULE, gallery


def auction(seed, stretch=1):
    """A rule with deferral, as a lottery or a table, and a type for each bidder."""
    draw = random.Random(seed)
    rule = fc.generate("planted", "inside", bidders=2, groups=draw.randint(1, 2), seed=seed)
    rule = rule.scaled(stretch).with_market(supplies=tuple(s * stretch for s in rule.supplies))
    bids = [draw.choice(rule.groups[g].types) for g in rule.market.membership]
    return fc.extract(rule, table=seed % 3 == 0), bids


@pytest.mark.parametrize("seed", range(9))
def test_a_sale_is_a_run(seed):
    mechanism, bids = auction(seed, Fraction(25, 2))
    sale, held = mechanism.start(bids, seed, "expected"), [0] * len(bids)
    for supply, expected in enumerate(mechanism.run(bids, seed, mechanism.units + 3), 1):
        for handover in sale.sell():
            held[handover.bidder] += 1
        assert (sale.supply, sale.held, tuple(held)) == (supply, expected, expected)
    paid = fc.payments(mechanism.instance)
    rule = mechanism.instance
    rows = [at_supply(rule.supplies, part, mechanism.units) for part in paid.amounts]
    seats = zip(rule.market.membership, mechanism.profile(bids), strict=True)
    assert list(sale.owed) == [rows[g][t] for g, t in seats]


@pytest.mark.parametrize("seed", range(9))
def test_a_sale_goes_on_from_any_supply(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(arrivals, "_BLOCK", 16)
    mechanism, bids = auction(seed, Fraction(61, 3))
    whole, sale, draw = (
        mechanism.start(bids, seed, "expected"),
        mechanism.start(bids, seed, "expected"),
        random.Random(seed),
    )
    while sale.supply <= mechanism.units:
        way, units = draw.randrange(5), draw.randint(0, 9)
        if way == 0:
            fc.save(sale, tmp_path / "sale.json")
            sale = fc.load_sale(tmp_path / "sale.json")
        elif way == 1:
            sale = draw.choice([copy.copy, lambda x: pickle.loads(pickle.dumps(x))])(sale)
        elif way == 2:
            start = whole.supply + 1
            expected = [(start + i, x) for i in range(units) for x in whole.sell()]
            assert list(sale.stream(units)) == expected
        else:
            assert [sale.sell() for _ in range(units)] == [whole.sell() for _ in range(units)]
        assert (sale.supply, sale.held, sale.owed) == (whole.supply, whole.held, whole.owed)


def test_going_on_draws_nothing_that_was_sold(monkeypatch):
    units = 10**12
    rule = fc.Instance(bidders=1, weights=[1], supplies=[units], allocation=[[units // 2]])
    blocks, numbers = [], arrivals._random_numbers
    monkeypatch.setattr(arrivals, "_random_numbers", lambda *x: blocks.append(x) or numbers(*x))
    sale = fc.extract(rule).start([1], seed=0).resumed(units - 1000, {})
    assert 400 < sum(len(sale.sell()) for _ in range(2000)) < 600
    assert len(blocks) <= 2


def test_an_interrupted_call_sells_nothing(monkeypatch):
    mechanism, bids = auction(1, 20)
    sale = mechanism.start(bids, 1, "expected")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(arrivals, "_random_numbers", interrupt)
        with pytest.raises(KeyboardInterrupt):
            sale.advance(10)
    assert sale.supply == 0
    sale.advance(10**30)
    assert (sale.sell(), sale.held) == ([], list(mechanism.run(bids, 1))[-1])


def test_the_state_does_not_grow(tmp_path):
    rule = fc.Instance(bidders=2, weights=[1, 1], supplies=[10**6], allocation=[[250000, 750000]])
    sale = fc.extract(rule).start([2, 2], seed=2**200, charge="per-unit")
    sale.advance(10**6)
    fc.save(sale, path := tmp_path / "sale.json")
    assert path.stat().st_size < 1000
    assert (fc.load_sale(path).owed, fc.load_sale(path).seed) == (sale.owed, 2**200)


def test_a_run_needs_none_of_numpy_s_distributions(monkeypatch):
    """The released run of this rule and seed, which took its numbers from a Generator."""
    monkeypatch.delattr(np.random, "default_rng")
    rule = fc.Instance(bidders=2, weights=[1, 1], supplies=[10**4], allocation=[[2500, 7500]])
    assert list(fc.extract(rule).run([2, 2], seed=7))[-1] == (4918, 5082)


def test_a_stored_sale_goes_on_as_it_did():
    """These files must never be edited."""
    sale = fc.load_sale(FIXTURES / "sale-1" / "sale.json")
    expected = json.loads((FIXTURES / "sale-1" / "outcome.json").read_text())
    assert [[x.bidder for x in sale.sell()] for _ in range(40)] == expected["next"]
    sale.advance(10**5)
    assert (list(sale.held), list(map(str, sale.owed))) == (expected["held"], expected["owed"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: text.replace('"supply": 1', '"supply": 0'), "damaged"),
        (lambda text: text.replace("sale/1", "sale/2"), "upgrade flowcheck"),
        (lambda text: json.dumps(json.loads(text)["mechanism"]), "`start` begins"),
    ],
)
def test_a_damaged_state_is_refused(tmp_path, write, change, message):
    sale = fc.extract(fc.Instance(**RULE)).start([2, 1])
    sale.sell()
    fc.save(sale, path := tmp_path / "sale.json")
    assert fc.load_sale(write("spaced.json", json.dumps(json.loads(path.read_text())))).supply == 1
    with pytest.raises(fc.InputError, match=f"damaged.json: .*{message}"):
        fc.load_sale(write("damaged.json", change(path.read_text())))


def test_rules_without_payments(tmp_path):
    for rule, bids in [
        (fc.Instance(**RULE, types=["a", "b"]), ["b"]),
        (gallery("correlated"), [9]),
    ]:
        fc.save(fc.extract(rule).start(bids), tmp_path / "sale.json")
        sale = fc.load_sale(tmp_path / "sale.json")
        (tmp_path / "sale.json").unlink()
        sale.advance(2)
        assert (sale.bids, sale.owed, len(sale.held)) == (tuple(bids), None, 1)
        assert "owes" not in sale.summary()
