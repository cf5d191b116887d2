import json
import tracemalloc
from collections import deque
from fractions import Fraction
from itertools import islice, pairwise, product

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.auctions.lotteries import Lottery
from flowcheck.polytope import Polytope
from tests.support import (
    FRACTIONAL,
    KINDS,
    RULE,
    assert_implements,
    bids_of,
    gallery,
    methods_for,
    tight_rules,
)


def assert_delivers(mechanism, instance):
    assert_implements(instance, lambda profile: mechanism.expected(bids_of(instance, profile)))
    assert mechanism.interim() == instance


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_s_auction_gives_the_rule_back(kind, table):
    for i, tight in enumerate(tight_rules(kind, 20)):
        instance = tight.scaled("9/10") if i % 4 == 0 else tight
        for method in methods_for(instance):
            assert_delivers(fc.extract(instance, method, table=table), instance)


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("side", ["inside", "on"])
def test_a_lottery_too_large_to_enumerate(groups, side):
    instance = fc.generate(
        side=side, groups=groups, bidders=40 // groups, types=12 // groups, supplies=4
    )
    mechanism = fc.extract(instance)
    assert mechanism.interim() == instance
    for unit in range(1, 5):
        weights = [hierarchy.weight for hierarchy in mechanism.lottery(unit)]
        assert len(weights) <= 13
        assert min(weights) > 0
        assert sum(weights) == 1


def test_alike_groups_share_tiers():
    group = {"weights": [1, 1], "allocation": [[0, 0], ["1/3", 1]]}
    instance = fc.Instance(groups=[group, group | {"bidders": 2}])
    assert_delivers(mechanism := fc.extract(instance), instance)
    assert all(len(tier) % 2 == 0 for x in mechanism.lottery(1) for tier in x.tiers)


def test_the_lottery_that_runs_is_the_exact_one():
    instance = fc.generate(bidders=300, types=8, supplies=1)
    shares = fc.check(instance).certificate.held_shares[0][0]
    rounded, exact = (
        Lottery.of_shares(Polytope.of(instance.market), shares, x) for x in (False, True)
    )
    for kinds in ([0], [0, 1], [2, 5, 7], list(range(8))):
        present = np.array(kinds), np.ones(len(kinds), dtype=int)
        assert rounded.float_chances(*present) == pytest.approx(
            exact.chances(*present).astype(float)
        )


def test_inspection():
    mechanism = fc.extract(gallery("needs-deferral"))
    (hierarchy,) = mechanism.lottery(1)
    assert (hierarchy.weight, hierarchy.tiers) == (1, (((0, 2),), ((0, 1),)))
    assert type(mechanism.deliveries(2)[0].won[0]) is Fraction
    assert [(x.won, x.due) for x in mechanism.deliveries(2)] == [
        ((0, 1), (1, 1.5)),
        ((1, 2), (1.5, 2)),
    ]
    assert [rule.delivery for rule in mechanism.draw(seed=0)] == [{(0, 1): 2, (0, 2): 2}] * 2


def at_whole_supplies(mechanism, bids):
    rows = zip(mechanism.instance.supplies, mechanism.expected(bids), strict=True)
    return [(int(s), np.array(row, dtype=float)) for s, row in rows if s.denominator == 1]


@pytest.mark.parametrize(
    ("instance", "bids", "table"),
    [
        (FRACTIONAL, [1, 2, 2], False),
        (FRACTIONAL, [3, 1, 2], False),
        (FRACTIONAL, [4, 4, 3], False),
        (FRACTIONAL, [3, 2, 2], True),
        (gallery("unequal-groups"), [1, 2, 2], False),
        (gallery("correlated"), [2, 2], True),
    ],
)
def test_runs_average_to_expected(instance, bids, table):
    mechanism = fc.extract(instance, table=table)
    runs = np.array([list(mechanism.run(bids, seed)) for seed in range(1200)])
    assert (np.diff(runs, axis=1, prepend=0) >= 0).all()
    assert (runs.sum(axis=2) <= np.arange(1, mechanism.units + 1)).all()
    for supply, expected in at_whole_supplies(mechanism, bids):
        held = runs[:, supply - 1]
        error = held.mean(axis=0) - expected
        assert (abs(error) <= 4 * held.std(axis=0) / 1200**0.5 + 0.003).all()


def test_drawn_hierarchical_mechanisms_average_to_expected():
    mechanism, bids, held = fc.extract(FRACTIONAL), [3, 1, 2], np.zeros((5, 3))
    for seed in range(800):
        for unit, rule in enumerate(mechanism.draw(seed), 1):
            present = ([i for i, bid in enumerate(bids) if (0, bid) in tier] for tier in rule.tiers)
            for i in (winners := next(filter(None, present), [])):
                if (due := rule.delivery[0, bids[i]]) is not None:
                    assert due >= unit
                    held[due - 1 :, i] += 1 / len(winners) / 800
    for supply, expected in at_whole_supplies(mechanism, bids):
        assert held[supply - 1] == pytest.approx(expected, abs=0.12)


def test_a_run_repeats_and_does_not_depend_on_where_it_stops():
    mechanism = fc.extract(gallery("batches"))
    long = list(mechanism.run([2, 2], seed=5, supply=10_000))
    assert list(mechanism.run([2, 2], seed=5, supply=300)) == long[:300]
    assert list(islice(mechanism.run([2, 2], seed=6), 300)) != long[:300]
    assert all(sum(b) - sum(a) == 1 for a, b in pairwise(long))


def test_nothing_is_sold_past_the_last_supply():
    instance = fc.Instance(bidders=1, weights=[1], supplies=["5/2"], allocation=[["5/2"]])
    assert list(fc.extract(instance).run([1], supply=4)) == [(1,), (2,), (2,), (2,)]


def test_deferred_units_take_no_memory():
    def peak(units):
        rule = fc.Instance(
            bidders=2, weights=[1], supplies=[units // 2, units], allocation=[[0], [units // 2]]
        )
        run = fc.extract(rule).run([1, 1], seed=0)
        tracemalloc.start()
        assert sum(deque(run, maxlen=1)[0]) == units
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(200_000) < 1.2 * peak(80_000)


def test_a_million_bidders_run():
    mechanism = fc.extract(gallery("million-bidders"))
    held = deque(mechanism.run([20] + [1] * (10**6 - 1), seed=0, supply=10), maxlen=1)[0]
    assert 5 <= held[0] == sum(held) <= 10


@pytest.mark.parametrize(
    ("bids", "message"), [([1], "each bidder"), ([1, 3], "bid 2: 3 is no type"), ("12", "a list")]
)
def test_bad_bids(bids, message):
    mechanism = fc.extract(fc.Instance(**RULE))
    for use in (mechanism.run, mechanism.expected):
        with pytest.raises(fc.InputError, match=message):
            use(bids)


def test_under_a_tolerance_it_delivers_the_lowered_rule():
    mechanism = fc.extract(gallery("over-allocated"), tolerance="1/10")
    assert mechanism.interim().allocation == ((Fraction(1, 2),) * 2,)


def test_an_infeasible_rule_has_no_auction():
    with pytest.raises(fc.InfeasibleError, match="1/4 too many") as caught:
        fc.extract(gallery("not-an-upper-set"))
    assert caught.value.result.certificate.levels == ((3, 2),)


@pytest.mark.parametrize("name", ["unequal-groups", "correlated"])
def test_from_a_certificate(name):
    instance = gallery(name)
    certificate = fc.check(instance, "lp").certificate
    assert_delivers(fc.extract(instance, certificate=certificate), instance)
    with pytest.raises(fc.InputError, match="too little"):
        fc.extract(instance.scaled("1.01"), certificate=certificate)


@pytest.mark.parametrize("table", [False, True])
def test_files_load_back_exactly_and_are_not_trusted(tmp_path, table):
    mechanism, path = fc.extract(FRACTIONAL, table=table), tmp_path / "auction.json"
    fc.save(mechanism, path)
    loaded = fc.load_mechanism(path)
    for bids in product([1, 2, 4], repeat=3):
        assert loaded.expected(bids) == mechanism.expected(bids)
        assert list(loaded.run(bids, seed=1)) == list(mechanism.run(bids, seed=1))
    data = json.loads(path.read_text())
    (data["table"][1]["units"] if table else data["shares"][0])[-1][0] = "0.999"
    path.write_text(json.dumps(data))
    with pytest.raises(fc.InputError, match=r"auction\.json: "):
        fc.load_mechanism(path)


def test_a_certificate_s_tolerance_is_never_adopted_silently():
    rule = gallery("over-allocated")
    certificate = fc.check(rule, tolerance="1/10").certificate
    with pytest.raises(fc.InputError, match="tolerance of 1/10 is larger than the 0 "):
        fc.extract(rule, tolerance=0, certificate=certificate)
    for mechanism in (fc.extract(rule, tolerance=x, certificate=certificate) for x in (0.1, 1)):
        assert mechanism.tolerance == Fraction(1, 10)
        assert "certificate's tolerance of 1/10" in mechanism.instance.notes[0]


def test_a_table_that_gives_more_than_the_rule_is_cut_down():
    for instance in tight_rules("correlated", 20):
        certificate = fc.check(instance).certificate
        late = instance.with_rules(
            [
                [x * (k + 1) / len(group.allocation) for x in row]
                for k, row in enumerate(group.allocation)
            ]
            for group in instance.scaled("9/10").groups
        )
        assert_delivers(fc.extract(late, certificate=certificate), late)


@pytest.mark.parametrize("table", [False, True])
def test_python_and_the_command_agree_past_a_fractional_last_supply(cli, table):
    rule = fc.Instance(bidders=1, weights=[1], supplies=[2, "5/2"], allocation=[[0], [2]])
    fc.save(mechanism := fc.extract(rule, table=table), "auction.json")
    assert list(mechanism.run([1], seed=0, supply=3)) == [(0,), (0,), (0,)]
    assert cli("run", "auction.json", "--bids", 1, "--supply", 3, "--json").objects[0]["held"] == [
        0
    ]


def test_the_largest_all_pay_bill_is_the_largest_payment():
    rule = fc.Instance(bidders=1, weights=[1], allocation=[[1], [2]], payments=[[1], ["1/2"]])
    assert fc.extract(rule).start([1], charge="expected").largest_bills == (1,)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda x: x["table"][0].update(units=[[1, 1], [1, 1]]), "more than the supply"),
        (lambda x: x["table"][0].update(units=[[0, 0], [0, 0]]), "does not average to the rule"),
        (lambda x: x["table"][0].update(profile=[0, 2]), "no type that can occur"),
        (lambda x: x["table"].append(x["table"][0]), "listed twice"),
        (lambda x: x.pop("table"), "exactly one of the keys"),
    ],
)
def test_a_damaged_table_is_refused(damage, words, write, tmp_path):
    fc.save(fc.extract(gallery("highest-bid-wins"), table=True), path := tmp_path / "table.json")
    damage(stored := json.loads(path.read_text()))
    with pytest.raises(fc.InputError, match=words):
        fc.load_mechanism(write("damaged.json", stored))
