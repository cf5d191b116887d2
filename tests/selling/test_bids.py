"""Real bids play as the types that they reach, and a note says if a lie then pays."""

import random
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.model.numbers import show

HIGHEST = {"bidders": 2, "types": [20, 10], "weights": [1, 1], "allocation": [["3/4", "1/4"]]}
PRIVATE = fc.Instance(
    bidders=1,
    types=[1, 3, 1, 3],
    budgets=[2, 2, 9, 9],
    weights=[1, 1, 1, 1],
    allocation=[[0, "2/3", 0, 1]],
    payments=[[0, 2, 0, 3]],
)


@pytest.mark.parametrize(
    ("bids", "types", "held", "owed"),
    [
        ([83.5, "19.99"], (20, 10), (1, 0), (12.5, 2.5)),
        (np.array([10, 20]), (10, 20), (0, 1), (2.5, 12.5)),
        ([20], (20,), (1,), (12.5,)),
        ([None, 25], (None, 20), (0, 1), (0, 12.5)),
        (iter([9.99, -4]), (None, None), (0, 0), (0, 0)),
        ([], (), (), ()),
    ],
)
def test_any_amounts(bids, types, held, owed):
    sale = fc.extract(fc.Instance(**HIGHEST)).start(bids, seed=0, charge="expected")
    sale.sell()
    assert (sale.types, sale.held, sale.owed) == (types, held, owed)
    assert not any("truthful" in note for note in sale.notes)


def test_the_others_lose_nothing_by_an_absent_bidder():
    """The lowest type has probability zero here, and would be served first."""
    rule = fc.Instance(bidders=2, weights=[0, 1, 1], supplies=[80], allocation=[[0, 20, 60]])
    mechanism = fc.extract(rule)
    for bids in ([2], [2, 0.5]):
        sale = mechanism.start(bids, seed=3)
        sale.advance(80)
        assert sum(sale.held) == sale.held[0] == list(mechanism.run([2, 2], 3))[-1][0]


@pytest.mark.parametrize(
    ("bid", "kind"),
    [((5, 8.5), "3:2"), ("2.5:100", "1:9"), ({"value": 3, "budget": 9}, "3:9"), ([5, 1], None)],
)
def test_a_value_and_a_budget(bid, kind):
    assert fc.extract(PRIVATE).start([bid], charge="expected").types == (kind,)


@pytest.mark.parametrize(
    ("rule", "bids", "message"),
    [
        (HIGHEST, [1, 2, 3], "there are 3, and the auction is for 2 bidders"),
        (HIGHEST, [1, "x"], "bid 2: expected a number"),
        (HIGHEST, [float("nan")], "bid 1: expected a number"),
        (HIGHEST, [(20, 5)], "bid 1: expected a number"),
        (HIGHEST, 12, "expected a list"),
        (None, [3], "a value and a budget"),
        (None, [(3, -1)], "must not be negative"),
    ],
)
def test_bad_bids(rule, bids, message):
    with pytest.raises(fc.InputError, match=message):
        fc.extract(PRIVATE if rule is None else fc.Instance(**rule)).start(bids)


@pytest.mark.parametrize("seed", range(40))
def test_the_largest_gain_agrees_with_trying_every_bid(seed):
    draw = random.Random(seed)
    values = [1, 2, 4, 1, 2, 4] if seed % 2 else [1, 2, 4]
    units = [Fraction(x, 4) for _ in values[::3] for x in [*sorted(draw.choices(range(4), k=2)), 4]]
    paid = [
        draw.randint(0, int(4 * v * x)) / Fraction(4) for v, x in zip(values, units, strict=True)
    ]
    private = {"budgets": [5, 5, 5, 9, 9, 9]} if seed % 2 else {}
    rule = fc.Instance(
        bidders=1, types=values, weights=values, allocation=[units], payments=[paid], **private
    )
    mechanism, hair = fc.extract(rule), Fraction(1, 10**12)

    def worth(value, *bid):
        t = mechanism.start([bid if private else bid[0]]).roster.bids[0].type
        return 0 if t is None else value * units[t] - paid[t]

    gain = max(
        worth(value, lie, shown) - worth(value, value, budget)
        for value in (0.5, 1 - hair, 1, 1.5, 2 - hair, 2, 3, 4 - hair, 4, 50)
        for lie in (0, 1, 2, 4)
        for shown, budget in [(5, 5), (5, 9), (9, 9)]
    )
    said = re.findall(r"not truthful.* gains (\S+) by", "\n".join(mechanism.start([]).notes))
    gain = Fraction(gain).limit_denominator(1000)
    assert said == ([show(gain)] if gain else [])


def test_a_rule_that_falls_with_the_value_tempts_without_bound():
    note, _ = (
        fc.extract(fc.Instance(bidders=1, weights=[1, 1], allocation=[[1, 0]]))
        .start([2], charge="expected")
        .notes
    )
    assert note.startswith("warning: rounding bids down is not truthful")
    assert note.endswith("gains ever more, the higher her value, by bidding 1")


def test_a_gift_tempts_those_just_under_the_lowest_value():
    gift = fc.Instance(bidders=1, types=[6], weights=[1], allocation=[[1]], payments=[[0]])
    (note,) = fc.extract(gift).start([6]).notes
    assert note.endswith("a bidder whose value is just under 6 gains 6 by bidding 6")


@pytest.mark.parametrize(
    ("units", "payments", "ending"),
    [
        ([0, 1, 2], [0, 4, 7], "whose value is just under 6 gains 3 by bidding 6"),
        ([0, 1, 1], [0, 3, 3], "whose value is just under 4 gains 1 by bidding 6"),  # pooled
        ([0, 1, 2], [0, 4, 11], "whose value is 6 gains 1 by bidding 4"),
    ],
)
def test_the_warning_says_at_which_end_the_value_lies(units, payments, ending):
    rule = {"types": [2, 4, 6], "weights": [1, 1, 1], "allocation": [units], "payments": [payments]}
    notes = fc.extract(fc.Instance(bidders=1, supplies=[2], **rule)).start([6]).notes
    assert notes[0].endswith(ending)


@pytest.mark.parametrize("seed", range(12))
def test_under_a_joint_prior_the_gain_agrees_with_trying_every_bid(seed):
    draw, values, hair = random.Random(seed), [1, 2, 4], Fraction(1, 10**12)
    profiles = [(a, b) for a in values for b in values]
    counts = {x: draw.randint(x[0] == x[1], 5) for x in profiles}
    joint = [
        {"profile": x, "probability": Fraction(n, sum(counts.values()))} for x, n in counts.items()
    ]
    market = fc.Market(groups=[{"types": values}] * 2, joint=joint)
    incentives = "dominant" if seed % 4 == 3 else "bayesian"
    mechanism = fc.extract(fc.design(market=market, objective="revenue", incentives=incentives))
    table = mechanism.table()

    def worth(i, value, bid):
        believer = max(x for x in values if x <= max(value, 1))
        named, total, weight = sum(x <= bid for x in values) - 1, 0, 0
        for profile, count in counts.items():
            if profile[i] == believer and named >= 0:
                types = tuple(named if j == i else values.index(x) for j, x in enumerate(profile))
                total += count * (value * table.units(types)[0][i] - table.payments(types)[0][i])
                weight += count
        return total / weight if weight else 0

    def best_gain(*tried):
        cases = [(i, value, lie) for i in (0, 1) for value in tried for lie in (0, *values)]
        return max(worth(i, value, lie) - worth(i, value, value) for i, value, lie in cases)

    notes = "\n".join(mechanism.start([1.5, 4], charge="expected").notes)
    if best_gain(10**30) > best_gain(10**29):
        assert "gains ever more" in notes
    else:
        said = re.findall(r"not truthful.* gains ~?(\S+) by", notes)
        gain = best_gain(0, 1 - hair, 1, 2 - hair, 2, 4 - hair, 4)
        assert [float(Fraction(x)) for x in said] == pytest.approx([gain] * (gain > 0), rel=1e-4)
    assert "not truthful" not in "".join(
        mechanism.start([1, 4], charge="expected", round=False).notes
    )


def test_side_bets_on_a_rival_tempt_a_bidder_between_two_types():
    chances = {(1, 1): "1/3", (1, 2): "1/6", (2, 1): "1/6", (2, 2): "1/3"}
    joint = [{"profile": x, "probability": p} for x, p in chances.items()]
    market = fc.Market(groups=[{"types": [1, 2]}] * 2, joint=joint)
    mechanism = fc.extract(fc.design(market=market, objective="revenue"))
    warning = mechanism.start([1.9, 2], charge="expected").notes[-1]
    assert warning.startswith("warning: rounding bids down is not truthful here: in expectation")
    assert warning.endswith("with the beliefs of the type that she plays as")
    assert (
        warning
        in fc.replay(mechanism, pd.DataFrame({"bid": [1.9, 2], "who": [1, 2]}), 2, by="who").notes
    )
