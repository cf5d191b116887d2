"""Perishable units and slots, against every set of every batch and the LP over ordered profiles."""

import random
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import goods, reference
from flowcheck.checking.methods import oracle
from flowcheck.polytope import Polytope, winners
from tests.support import HAIR, assert_on_boundary, tight_rules

RULES = [*tight_rules("perishable", 12), *tight_rules("slots", 24)]
PAGE = {"bidders": 3, "weights": [1, 1], "slots": [1, 0.5]}
# Feasible only if the second unit's winner was kept waiting for the first.
WAITING = {"bidders": 2, "weights": [1, 1], "allocation": [[0, 0], [0, 1.5]]}


@pytest.mark.parametrize("rule", RULES)
def test_every_method_finds_the_boundary(rule):
    outside = assert_on_boundary(rule, tolerance=2000 * HAIR)
    assert str(outside.explain())
    if outside.violation.levels is not None:
        promised, available = reference.sides(outside.instance, outside.violation.levels)
        assert promised > available


def test_the_boundary_is_that_of_the_lp_over_ordered_profiles():
    rules = [x for x in [*RULES, *tight_rules("capped", 12)] if x.kinds.weights.all()]
    assert len(rules) > 20
    for rule in rules:
        assert reference.load_by_assignments(rule) == pytest.approx(1)


def test_a_unit_that_cannot_wait_is_lost():
    assert fc.check(fc.Instance(**WAITING))
    result = fc.check(fc.Instance(**WAITING, perishable=True), load=True)
    assert result.load == 2
    assert "a gain of 3/2, which is 1/2 more than there are in that batch" in str(result)


def test_a_tolerance_applies_to_each_gain():
    rule = fc.Instance(bidders=1, weights=[1], allocation=[[0.9], [2], [3.1]], perishable=True)
    assert not fc.check(rule, tolerance=0.09)
    assert fc.check(rule, tolerance=0.1).repaired().allocation == tuple(
        (Fraction(x, 10),) for x in (8, 18, 28)
    )
    falling = rule.with_rules([[[1], [0.9], [0.8]]])
    assert fc.check(falling, tolerance=0.1)
    assert not fc.check(falling, tolerance=0.09)
    assert "at tolerance 0.09 on each batch's gain" in str(fc.check(falling, tolerance=0.09))
    noisy = rule.with_rules([[[0.5], [1.5 + 1e-12], [2]]])
    assert fc.check(noisy, tolerance=fc.check(noisy).suggested_tolerance)


def test_the_explanation_counts_slots():
    result = fc.check(fc.Instance(**PAGE, allocation=[[0, 0.8]]), load=True)
    assert result.load == Fraction(6, 5) / Fraction(9, 8)
    words = " ".join(str(result.explain()).split())
    assert "1 3/8 * 1 3/8 2 or more 1/2 * 3/2 3/4 total 9/8" in words
    assert "promised a quality of 6/5, but the slots allow only 9/8" in words
    assert "1/4 more than the best slot" in str(
        fc.check(fc.Instance(**PAGE, allocation=[[0, 1.25]]))
    )


def test_the_network_has_a_node_for_each_lot_and_nothing_waits():
    graph = fc.flow_network(fc.Instance(**PAGE, allocation=[[0, 0.75], [0.25, 1.5]]))
    assert graph.graph["flow"] == graph.graph["full_flow"] == 3
    both = ("profile", 1, (1, 2, 2), 2)
    assert graph["source", 1][both]["capacity"] == Fraction(1, 8)
    assert graph[both]["bidder", 1, 3, 2]["capacity"] == Fraction(1, 16)
    assert {node if node == "noSell" else node[0] for node in graph[both]} == {"bidder", "noSell"}


def test_pictures_and_graph_files_honour_slots_or_refuse(tmp_path):
    rule = fc.Instance(**PAGE | {"bidders": 2}, allocation=[[0.25, 0.5], [0.5, 1.45]])
    legend = " ".join(x.get_text() for x in fc.draw_network(rule).get_legend().get_texts())
    assert "are due 0.95 units, but 7/8 can reach them" in legend
    fc.save(fc.flow_network(rule), tmp_path / "network.graphml")
    assert '"profile 2 1 2 2"' in (tmp_path / "network.graphml").read_text()
    with pytest.raises(fc.InputError, match="cannot honour a cap or slots"):
        fc.draw_revenue(rule, budget=2)


def test_caps_at_several_supplies_have_no_network():
    rule = fc.Instance(**WAITING, cap=1.5)
    for call in fc.flow_network, fc.draw_network:
        with pytest.raises(fc.InputError, match="no network can show"):
            call(rule)


@pytest.mark.parametrize("groups", [1, 2])
def test_too_many_winners_are_refused_at_once(groups):
    group = {"bidders": 10**8, "weights": [1], "cap": 1, "allocation": [[0.1]]}
    with pytest.raises(fc.LimitError, match="state fewer bidders"):
        fc.check(fc.Instance(groups=[group] * groups, supplies=[10**8 // 2]), "oracle")


@pytest.mark.parametrize("keys", [{"slots": [1, 0.6, 0.3]}, {"cap": 1}])
def test_groups_too_large_to_enumerate_get_priority_orders(keys):
    rng, cap = random.Random(1), keys.get("cap")
    groups = [
        {
            "bidders": 8,
            "weights": rng.choices(range(1, 9), k=5),
            "allocation": [[0] * 5],
            "cap": cap,
        }
        for _ in range(3)
    ]
    blank = fc.Instance(groups=groups, supplies=[3], slots=keys.get("slots"))
    rank = Polytope.of(blank).exact()
    shares = sum(rank.shares_by_tiers(np.array(rng.sample(range(1, 16), 15))) for _ in range(3))
    rule = blank.with_rules([[Fraction(x) for x in row]] for row in shares.reshape(3, 5))
    result = fc.check(rule)
    assert (result.method, len(result.certificate.orders[0]) <= 16) == ("oracle", True)
    assert fc.check(rule.scaled(1 + HAIR)).verdict == "infeasible"


def test_too_many_types_to_peel_can_still_be_refuted(monkeypatch):
    monkeypatch.setattr(oracle, "MAX_KINDS", 3)
    rule = goods.on_the_boundary(goods.THREE_SLOTS, bidders=10, types=8, groups=2)
    assert fc.check(rule.scaled(1 + HAIR), "oracle").verdict == "infeasible"
    monkeypatch.setattr(oracle, "cover", lambda *_: None)
    with pytest.raises(fc.LimitError, match="state fewer types"):
        fc.check(rule, "oracle")


def test_a_search_of_too_many_groups_says_what_to_reduce(monkeypatch):
    monkeypatch.setattr(winners, "MAX_LINES", 20)
    rule = goods.on_the_boundary(goods.THREE_SLOTS, bidders=1, types=3, groups=6)
    with pytest.raises(fc.LimitError, match="state fewer groups"):
        fc.check(rule)
    assert fc.check(rule.scaled(1.001)).verdict == "infeasible"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slots": [0.5, 1]}, "must not rise"),
        ({"slots": [1, 0]}, "positive"),
        ({"cap": 1}, "cannot come with a cap"),
        ({"perishable": False}, "cannot wait"),
        ({"perishable": "yes"}, "true or false"),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(fc.InputError, match=words):
        fc.Instance(**PAGE | keys, allocation=[[0, 0]])


@pytest.mark.parametrize("name", ["rule.json", "rule.csv", "rule.tsv", "rule.xlsx"])
@pytest.mark.parametrize("keys", [{"slots": [1, "1/3"]}, {"slots": [0.5]}, {"perishable": True}])
def test_files_keep_what_is_for_sale(tmp_path, name, keys):
    fc.save(rule := fc.Instance(**WAITING | keys), tmp_path / name)
    assert fc.load(tmp_path / name) == rule


@pytest.mark.parametrize(
    ("column", "cells", "found"),
    [
        ("Slots", ('"1,0.5"', ""), (1, Fraction(1, 2))),
        ("slots", ("100%; 50%", "1;1/2"), (1, Fraction(1, 2))),
        ("slots", ('"2,1"', ""), "one number or several"),
        ("slots", ("1;0.5", "1;0.4"), "row 3.*in row 2, with which it must agree"),
        ("slots", ("two", "two"), "row 2"),
        ("slots", ("0.5;1", ""), "must not rise"),
        ("Perishable", ("Yes", "TRUE"), None),
        ("perishable", ("soon", ""), "true or false"),
    ],
)
def test_a_table_s_goods_are_read_or_refused(write, column, cells, found):
    path = write(
        "rule.csv", "bidders,{},type,weight,2\n3,{},1,1,0\n3,{},2,1,1\n".format(column, *cells)
    )
    if isinstance(found, str):
        with pytest.raises(fc.InputError, match=found):
            fc.load(path)
    else:
        assert (fc.load(path).slots, fc.load(path).perishable) == (found, True)


def test_one_number_of_slots_is_said_to_be_a_quality(write):
    rule = fc.load(write("rule.csv", "bidders,slots,type,weight,1\n3,2,1,1,0\n"))
    assert "one slot, of quality 2" in rule.notes[0]


def test_the_benchmark_runs(capsys):
    goods.main(["--quick"])
    assert capsys.readouterr().out.count("on the boundary") == 4
