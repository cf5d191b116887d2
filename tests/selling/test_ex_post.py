"""Cumulative rounding and ex-post bills. Expectations are exact: every draw is enumerated."""

import json
import math
import random
from fractions import Fraction
from itertools import accumulate, pairwise, product

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.auctions import tables
from flowcheck.auctions.payments import at_supply
from flowcheck.auctions.spreading import round_cumulatively
from tests.support import FIXTURES

STORED = FIXTURES / "profiles-1"


def every_outcome(draw):
    """Each result of `draw(die)` with its chance, over all the ways in which the dice can fall."""
    pending = [()]
    while pending:
        fixed, throws = pending.pop(), []

        def die(sides, fixed=fixed, throws=throws):
            if len(throws) >= len(fixed):
                pending.extend((*(x for x, _ in throws), face) for face in range(1, sides))
            throws.append((fixed[len(throws)] if len(throws) < len(fixed) else 0, sides))
            return throws[-1][0]

        result = draw(die)
        yield result, Fraction(1, math.prod(sides for _, sides in throws))


@pytest.mark.parametrize("perishable", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_rounding_keeps_expectations_and_every_whole_limit(seed, perishable):
    rng = random.Random(seed)
    gains = [[Fraction(rng.randrange(6), 3) for _ in range(3)] for _ in range(3)]
    rows = np.array(gains).cumsum(axis=0)
    mean = 0
    for held, chance in every_outcome(
        lambda die: round_cumulatively(rows.tolist(), perishable, die)
    ):
        held, mean = np.array(held), mean + chance * np.array(held)
        won = np.diff(held, axis=0, prepend=0)
        assert (abs(held - rows) < 1).all()
        assert (abs(won - gains) < 1).all()
        sold = (won - gains) if perishable else (held - rows)
        assert (abs(sold.sum(axis=1)) < 1).all()
    assert (mean == rows).all()


def table_for_two(units, paid, supplies, **keys):
    """An auction for two bidders of one type each, who have the values 3 and 2."""
    columns = zip((3, 2), zip(*units, strict=True), zip(*paid, strict=True), strict=True)
    groups = [
        {"types": [v], "weights": [1], "allocation": [[a] for a in x], "payments": [[a] for a in p]}
        | keys
        for v, x, p in columns
    ]
    rule = fc.Instance(groups=groups, supplies=supplies)
    exact = ({(0, 0): tuple(tuple(map(Fraction, row)) for row in x)} for x in (units, paid))
    return tables.TableMechanism(fc.Table.of(rule, *exact), Fraction(0))


@pytest.mark.parametrize(
    ("units", "paid", "supplies"),
    [
        ([[2, 1]], [[4, "3/2"]], [4]),  # the first passes her budget on the way
        ([["1/2", 0], ["3/2", "5/2"]], [["3/2", 0], [1, 4]], [2, 4]),  # a unit waits; a bill falls
    ],
)
def test_bills_are_right_on_average_at_every_whole_supply(units, paid, supplies, monkeypatch):
    auction = table_for_two(units, paid, supplies, budget=4)

    def history(die):
        monkeypatch.setattr(tables, "die_of", lambda _: die)
        sale = auction.start([3, 2], charge="ex-post")
        queue = auction.queue((0, 0), 0)
        monkeypatch.setattr(sale._ledger, "_queue_after", lambda _: queue)
        states = [(sale.sell(), sale.held, sale.owed)[1:] for _ in range(4)]
        assert (np.array(states)[:, 1] <= sale.largest_bills).all()
        return np.array(states, dtype=object)

    mean = sum(chance * states for states, chance in every_outcome(history))
    table = auction.table()
    for supply, (held, owed) in enumerate(mean, 1):
        assert tuple(held) == at_supply(supplies, table.units((0, 0)), supply)
        assert tuple(owed) == at_supply(supplies, table.payments((0, 0)), supply)


JOINT = [{"profile": x, "probability": "1/3"} for x in (["1:2", 2], ["3:2", 5], ["3:7", 2])]
MARKETS = {
    "budget": {"bidders": 3, "types": [1, 3, 7], "weights": [3, 2, 1], "budget": 8},
    "perishable": {"bidders": 2, "weights": [1, 0, 2], "budget": 4, "perishable": True},
    "caps": {"groups": [{"weights": [1, 1], "cap": 2}, {"bidders": 2, "weights": [1, 1, 1]}]},
    "slots": {"bidders": 3, "weights": [1, 1, 1], "slots": [1, "1/2"]},
    "joint": {
        "groups": [{"types": [1, 3, 3], "budgets": [2, 2, 7]}, {"types": [2, 5], "budget": 6}],
        "joint": JOINT,
    },
}


@pytest.mark.parametrize(("name", "incentives"), [*product(MARKETS, ["dominant", "bayesian"])])
def test_no_sale_passes_a_bid_or_a_budget(name, incentives, tmp_path):
    market, rng = fc.Market(**MARKETS[name], supplies=[1, 4, 9]), random.Random(name)
    design = fc.design(market=market, payments="ex-post", incentives=incentives)
    fc.save(fc.extract(design), tmp_path / "auction.json")
    auction, groups = fc.load_mechanism(tmp_path / "auction.json"), market.groups
    billed = 0
    for seed in range(25):
        values = [
            rng.choice([None, *[Fraction(rng.randrange(90), 10)] * 4]) for _ in market.membership
        ]
        budgets = [groups[g].budget or rng.randrange(12) for g in market.membership]
        bids = [
            (value, budget) if value is not None and groups[g].budgets else value
            for g, value, budget in zip(market.membership, values, budgets, strict=True)
        ]
        sale, before = auction.start(bids, seed), [0] * len(bids)
        assert sale.charge == "ex-post"
        for supply in range(1, 11):
            handovers = sale.sell()
            assert sum(sale.held) <= min(supply, 9) * sum(market.slots or [1])
            assert not market.perishable or len(handovers) <= len(market.slots or [1])
            for i, (held, owed) in enumerate(zip(sale.held, sale.owed, strict=True)):
                assert before[i] <= held <= (groups[market.membership[i]].cap or held)
                assert 0 <= owed <= min((values[i] or 0) * held, sale.largest_bills[i])
                assert sale.budgets[i] is None or owed <= sale.budgets[i]
            before, billed = sale.held, billed + sum(sale.owed)
    assert billed > 0


def test_a_long_sale_is_the_same_however_it_is_cut_up(tmp_path):
    many = 10**12
    auction = table_for_two([[f"{2 * many}/3", f"{many}/3"]], [[many, 1]], [many], budget=many)
    whole, parts = (auction.start([3, 2], seed=1, charge="ex-post") for _ in range(2))
    whole.advance(30_000)
    for units in 1, 9_999, 20_000:
        parts.advance(units)
        fc.save(parts, tmp_path / "sale.json")
        parts = fc.load_sale(tmp_path / "sale.json")
    assert (parts.held, parts.owed) == (whole.held, whole.owed)
    assert abs(whole.held[0] - 20_000) < 100
    late = whole.resumed(many - 3, {})
    assert sum(len(late.sell()) for _ in range(5)) == 3


def test_other_charges_follow_the_profile():
    market = fc.Market(bidders=2, weights=[1, 1, 1], budget=4, supplies=[1, 2, 3])
    auction = fc.extract(fc.design(market=market, incentives="dominant", payments="per-unit"))
    table = auction.table()
    for profile in product(range(3), repeat=2):
        bids = [t + 1 for t in profile]
        sale = auction.start(bids, seed=0, charge="expected")
        sale.advance(3)
        assert (sale.charge, sale.owed) == ("expected", table.payments(profile)[-1])
        prices = auction.terms.tariff(profile, 0).prices
        gains = [b[0] - a[0] for a, b in pairwise([(0,), *table.units(profile)])]
        bills = accumulate(x * price for x, price in zip(gains, prices, strict=True))
        assert list(bills) == [row[0] for row in table.payments(profile)]
        assert auction.start(bids).charge == "per-unit"


def test_a_bayesian_table_charges_per_unit_as_its_rule_does():
    market = fc.Market(bidders=3, weights=[1, 1, 1], budget=4, cap=2, supplies=[1, 2, 4])
    design = fc.design(market=market, payments="per-unit")
    sale = fc.extract(design).start([3, 3, 1], seed=0, charge="per-unit")
    sale.advance(4)
    assert max(sale.held) == 2
    assert 0 < sale.owed[0] <= 3 * sale.held[0]


def test_an_auction_that_cannot_keep_the_promise_refuses_it():
    lottery = fc.extract(fc.design([1, 1, 1], bidders=2, budget=4))
    with pytest.raises(fc.InputError, match=r'only on average.*`payments="ex-post"`'):
        lottery.start([1, 2], charge="ex-post")
    dear = table_for_two([["3/2", 0]], [["3.51", 0]], [2], budget=4)
    with pytest.raises(fc.InputError, match=r"bidder 1 is to pay 3.51 .* from 0 to 7/2"):
        dear.start([3, 2], charge="ex-post")


def test_a_statement_shows_the_part():
    auction = table_for_two([[2, 0]], [[3, 0]], [2], budget=4)
    sale = auction.start({"a": 3.5, "b": 2}, 0, "ex-post", groups=[1, 2])
    sale.advance(2)
    assert "0.75 x 4 = 3" in sale.statement("a")
    assert "you pay nothing" in sale.statement("b")


def test_a_stored_sale_goes_on_with_the_same_draws():
    sale, outcome = fc.load_sale(STORED / "sale.json"), (STORED / "outcome.json").read_text()
    found = [[[x.bidder for x in sale.sell()], list(map(str, sale.owed))] for _ in range(4)]
    assert found == json.loads(outcome)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x["table"][2]["payments"][0].__setitem__(1, "1/7"), "payments do not average"),
        (lambda x: x["table"][0]["payments"][0].__setitem__(1, "1/7"), "equal bidders unequally"),
        (lambda x: x["table"][1].pop("payments"), "payments"),
        (lambda x: x.update(charge="free"), "charge: expected one of"),
        (lambda x: x["instance"].update(budget=3), "cannot charge ex post"),
    ],
)
def test_a_changed_file_is_refused(change, words, tmp_path):
    data = json.loads((STORED / "budgets.mechanism.json").read_text())
    change(data)
    (tmp_path / "changed.json").write_text(json.dumps(data))
    with pytest.raises(fc.InputError, match=words):
        fc.load_mechanism(tmp_path / "changed.json")
