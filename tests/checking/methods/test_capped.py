"""Rules with caps, against the enumeration of every set of types."""

import math
import random
from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks import reference
from tests.support import (
    FIXTURES,
    GALLERY,
    HAIR,
    assert_implements,
    assert_on_boundary,
    gallery,
    tight_rules,
)

RULES = tight_rules("capped", 60)
ONE_EACH = {"bidders": 3, "weights": [1, 1], "supplies": [2], "cap": 1}


@pytest.mark.parametrize("rule", RULES)
def test_every_method_finds_the_boundary(rule):
    assert_on_boundary(rule, tolerance=3 * HAIR)


@pytest.mark.parametrize("rule", RULES[:30])
def test_a_table_delivers_the_rule_within_the_caps(rule, tmp_path):
    lower = rule.scaled(Fraction(9, 10))
    auctions = [
        fc.extract(rule, table=True),
        fc.extract(lower, certificate=fc.check(rule).certificate, table=True),
    ]
    fc.save(auctions[0], tmp_path / "auction.json")
    auctions.append(fc.load_mechanism(tmp_path / "auction.json"))
    caps = [rule.groups[g].cap or math.inf for g in rule.market.membership]
    for auction, promised in zip(auctions, [rule, lower, rule], strict=True):
        assert_implements(promised, units := auction.table().units)
        for profile, _ in reference.profiles(rule):
            assert all(x <= cap for x, cap in zip(units(profile)[0], caps, strict=True))


def highest_bids_win(bidders, supply, types):
    """One unit each to the highest bids, among equally likely types."""

    def sold(upper):
        x = Fraction(upper, types)
        idle = (
            (supply - j) * math.comb(bidders, j) * x**j * (1 - x) ** (bidders - j)
            for j in range(supply)
        )
        return supply - sum(idle)

    rule = [(sold(t) - sold(t - 1)) * types / bidders for t in range(types, 0, -1)]
    return fc.Instance(
        bidders=bidders, weights=[1] * types, supplies=[supply], cap=1, allocation=[rule]
    )


@pytest.mark.parametrize(("bidders", "supply", "types"), [(60, 20, 7), (700, 200, 4), (3000, 5, 3)])
def test_the_sort_is_exact_on_the_boundary(bidders, supply, types):
    rule = highest_bids_win(bidders, supply, types)
    assert fc.check(rule, load=True).load == 1
    row, tiny = list(rule.allocation[0]), Fraction(1, types**bidders * bidders * 10)
    for t in random.Random(0).sample(range(types), 2):
        more = [*row[:t], row[t] + tiny, *row[t + 1 :]]
        assert fc.check(rule.with_rules([[more]])).verdict == "infeasible"


@pytest.mark.parametrize(
    ("weights", "allocation", "verdict"),
    [
        ([1, 1], ["0", "2e-6"], "infeasible"),  # all the units, though they can all be absent
        ([1, 1], ["1e-30", "1.999999e-6"], "feasible"),
        ([10**9, 1], [0, 1], "infeasible"),  # all of a cap, though there can be too many
        ([10**9, 1], [0, "0.999999999999999999999999"], "feasible"),
        ([10**6 - 1, 1], [0, "0.9873"], "feasible"),  # Poisson's limit gives 0.98739
        ([10**6 - 1, 1], [0, "0.9874"], "infeasible"),
    ],
)
def test_a_billion_bidders(weights, allocation, verdict):
    rule = fc.Instance(
        bidders=10**9, weights=weights, supplies=[1000], cap=1, allocation=[allocation]
    )
    assert fc.check(rule).verdict == verdict


def test_unequal_bidders_need_more_than_the_virtual_order():
    result = fc.check(gallery("caps-unequal"))
    assert (result.method, result.certificate.levels) == ("maxflow", ((1, 0), (1, 0), (1, 1)))
    assert reference.sides(result.instance, result.certificate.levels) == (
        Fraction("1.5500003"),
        Fraction("1.55"),
    )


def test_the_explanations_name_the_cap():
    too_often = fc.check(fc.Instance(**ONE_EACH, allocation=[[0, 1]]), load=True)
    assert too_often.load == Fraction(12, 11)
    assert too_often.repaired().allocation == ((0, Fraction(11, 12)),)
    assert "promised 3/2 units, but their caps and the supply allow only 11/8" in str(too_often)
    too_many = fc.check(fc.Instance(**ONE_EACH, allocation=[[0, 1.25]]))
    assert "1/4 more than its cap of 1" in str(too_many)


def test_noise_above_a_cap_gets_a_tolerance():
    rule = fc.Instance(**ONE_EACH | {"bidders": 2}, allocation=[[0, 1 + 1e-12]])
    assert fc.check(rule, tolerance=fc.check(rule).suggested_tolerance)


def test_a_cap_that_cannot_bind_changes_nothing():
    keys = {"bidders": 2, "weights": [1, 1], "allocation": [[0, 0], [0.5, 1.5]]}
    rule = fc.Instance(**keys, cap=2)
    assert fc.verify(rule, fc.check(fc.Instance(**keys)).certificate)
    assert isinstance(fc.extract(rule, "oracle"), fc.LotteryMechanism)


def test_the_network_has_the_caps_on_its_arcs():
    graph = fc.flow_network(gallery("one-unit-each"))
    assert graph["profile", 1, (1, 2, 2)]["bidder", 1, 3, 2]["capacity"] == Fraction(1, 8)


@pytest.mark.parametrize("supply", [2, 2.5])
def test_runs_keep_to_the_cap_and_the_promise(supply):
    rule = fc.Instance(**ONE_EACH | {"supplies": [supply]}, allocation=[["1/3", "11/12"]])
    auction = fc.extract(rule, table=True)
    runs = [list(auction.run([2, 1, 2], seed=seed))[-1] for seed in range(200)]
    assert max(map(max, runs)) == 1
    for stop in (1, 2):
        assert all(x.covered for x in fc.simulate(auction, 2000, seed=1, supply=stop).estimates)


def test_what_cannot_honour_a_cap_refuses(cli, write):
    rule, path = gallery("one-unit-each"), GALLERY / "one-unit-each.json"
    shares = fc.check(rule).certificate
    halves = fc.Instance(**ONE_EACH | {"cap": 1.5}, allocation=[[0, 1]])
    for words, call in {
        "offline optimum.*cap": lambda: fc.draw_revenue(rule, budget=9),
        "lottery cannot honour a cap": lambda: fc.LotteryMechanism(rule, 0, shares.shares),
        "cap: must be positive": lambda: fc.Instance(**ONE_EACH | {"cap": 0}, allocation=[[0, 0]]),
        "whole units": lambda: list(fc.extract(halves, table=True).run([1, 1, 2])),
    }.items():
        with pytest.raises(fc.InputError, match=words):
            call()
    assert "identical" in fc.check(gallery("caps-unequal"), "succinct").reason
    assert cli("extract", path, "-o", "auction.json").status == 0
    assert cli("extract", path, "--table", "table.csv", "-o", "auction.json").status == 0


def test_a_stored_auction_that_passes_a_cap_is_refused(write):
    keys = ONE_EACH | {"bidders": 1, "allocation": [[0, 1]]}
    rows = [{"profile": [t], "units": [[t]]} for t in (0, 1)]
    stored = {"format": "flowcheck-mechanism/1", "instance": keys}
    assert fc.load_mechanism(write("good.json", stored | {"table": rows})).instance.market.capped
    with pytest.raises(fc.InputError, match="more than the cap"):
        fc.load_mechanism(write("lottery.json", stored | {"shares": [[[0, 0.75]]]}))
    keys |= {"bidders": 2, "allocation": [[0, 1]]}
    units = {(0, 0): [0, 0], (0, 1): [0, 2], (1, 1): [0, 0]}
    rows = [{"profile": profile, "units": [row]} for profile, row in units.items()]
    with pytest.raises(fc.InputError, match="more than her cap"):
        fc.load_mechanism(write("bad.json", stored | {"table": rows}))


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize("long", [False, True])
def test_files_keep_the_caps(cli, write, suffix, long):
    groups = [{"weights": [1, 3], "allocation": [[0, 1]], "cap": cap} for cap in ("3/2", None)]
    path = write("rule.json", {"groups": groups, "supplies": [2]})
    options = ["--long"] if long and suffix != "json" else []
    assert cli("convert", path, f"copy.{suffix}", *options).status == 0
    assert [group.cap for group in fc.load(f"copy.{suffix}").groups] == [Fraction(3, 2), None]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("1", ""), "row 3.*must agree"),
        (("1", "2"), "must agree"),
        (("one", "one"), "row 2"),
        (("0", "0"), "positive"),
    ],
)
def test_a_table_s_bad_caps_are_named(write, cells, words):
    text = "bidders,Cap,type,weight,2\n3,{},1,1,0\n3,{},2,1,1\n".format(*cells)
    with pytest.raises(fc.InputError, match=words):
        fc.load(write("rule.csv", text))


def test_the_sums_and_the_picture_use_the_caps(cli, write):
    path = write("rule.json", ONE_EACH | {"allocation": [[0, 1]]})
    words = " ".join(cli("check", path, "--explain").out.split())
    assert "1 3/8 * 1 3/8 2 or more 1/2 * 2 1 total 11/8" in words
    legend = fc.draw_network(fc.load(path)).get_legend()
    assert "are due 3/2 units, but 11/8 can" in " ".join(x.get_text() for x in legend.get_texts())


def test_a_capped_sale_can_be_saved_and_resumed(tmp_path):
    rule = highest_bids_win(bidders=5, supply=3, types=2)
    for seed in range(20):
        sale = fc.extract(rule, table=True).start([2, 1, 2, 1, 1], seed=seed, charge="per-unit")
        sale.sell()
        fc.save(sale, tmp_path / f"{seed}.json")
        (sale := fc.load_sale(tmp_path / f"{seed}.json")).advance(2)
        assert (sale.held[0], sale.held[2], sum(sale.held)) == (1, 1, 3)


def test_stored_files_with_caps_open():
    folder = FIXTURES / "caps-1"
    rule = fc.load(folder / "rule.json")
    assert fc.load(folder / "rule.csv").groups == rule.groups
    assert fc.verify(rule, folder / "certificate.json", max_tolerance=0)
    auction = fc.load_mechanism(folder / "mechanism.json")
    runs = [list(auction.run([2, 2, 2], seed=seed))[-1] for seed in range(4)]
    assert runs == [(1, 1, 0), (1, 1, 0), (1, 0, 0), (1, 1, 0)]


def test_a_certificate_of_orders_is_checked_from_its_file(tmp_path, status):
    rule = gallery("slots-unequal").scaled("1/2")
    certificate = fc.check(rule, "oracle").certificate
    paths = tmp_path / "slots.json", tmp_path / "orders.json"
    for thing, path in zip((rule, certificate), paths, strict=True):
        fc.save(thing, path)
    assert certificate.orders
    assert fc.load_certificate(paths[1]) == certificate
    assert status(*(path.read_text() for path in paths)) == 0
