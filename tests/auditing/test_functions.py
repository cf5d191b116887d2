"""Functions and yardsticks as auctions: how they are called, the examples, and bad ones."""

import json
import runpy
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from tests.support import GALLERY

THREE = GALLERY / "markets" / "three-bidders.json"
PAIR = fc.Market(bidders=2, types=[1, "3/2"], weights=[1, 1], supplies=[1, "5/2"])


def example(name):
    return f"{GALLERY / 'auctions' / name}.py:auction"


def failing(found):
    return [name for name, holds in found.holds.items() if not holds]


def test_a_function_gets_ints_fractions_and_private_budgets():
    calls = []

    def record(bids, supply, **more):
        calls.append(repr((bids, supply, more)))
        return np.zeros(2), (False, Decimal(0))

    fc.audit(PAIR, record)
    assert len(set(calls)) == 8
    assert "([1, Fraction(3, 2)], 1, {})" in calls
    groups = [{"weights": [1], "budgets": [0]}, {"weights": [1]}]
    fc.audit(fc.Market(groups=groups), record)
    assert calls[-1] == "([1, 1], 1, {'budgets': [0, None]})"


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, r"expected a pair \(units, payments\), got null"),
        (([0, 0], [0, 0], [0, 0]), "got 3 items and not 2"),
        (([0], [0, 0]), "units: expected one number for each bidder, got 1 item"),
        (([0, 0], 5), "payments: expected one number for each bidder, got 5"),
        (({0: 1, 1: 0}, [0, 0]), "units: .* got an object"),
        (("10", "00"), "units: .* got '10'"),
        (([0, float("nan")], [0, 0]), "units: expected a number .* got 'nan'"),
        (([0, 0], [0, [1]]), "payments: expected a number, got a list"),
        (([0, None], [0, 0]), "units: expected a number, got null"),
    ],
)
def test_nonsense_names_the_profile(returned, message):
    def auction(bids, supply):
        return returned if bids[0] > bids[1] and supply > 1 else ([0, 0], [0, 0])

    with pytest.raises(fc.InputError, match=rf"^profile \(1.5, 1\) at supply 5/2: .*{message}"):
        fc.audit(PAIR, auction)


def test_an_exception_names_the_profile_and_the_line():
    def auction(bids, supply):
        return [1 / (bids[0] - bids[1]), 0], [0, 0]

    message = r"profile \(1, 1\) at supply 1: .*ZeroDivisionError.*test_functions.py, line \d+"
    with pytest.raises(fc.InputError, match=message) as caught:
        fc.audit(PAIR, auction)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("bidders", "message"),
    [(12, "about 1e12 profiles .*`symmetric=True`, which leaves 293,930"), (10**9, "use fewer")],
)
@pytest.mark.parametrize("auction", [lambda bids, supply: 1 / 0, "second-price"])
def test_too_many_profiles_are_refused_before_any_call(auction, bidders, message):
    with pytest.raises(fc.LimitError, match=message):
        fc.audit(fc.Market(bidders=bidders, weights=[1] * 10), auction)


def test_symmetry_reaches_many_bidders():
    market = fc.Market(bidders=40, types=[1, 4], weights=[1, 1])
    found = fc.audit(market, example("second_price"), symmetric=True)
    alone, nobody = Fraction(40, 2**40), Fraction(1, 2**40)
    assert failing(found) == []
    assert found.revenue == (3 * alone + 4 * (1 - alone - nobody),)


@pytest.mark.parametrize(
    ("auction", "message"),
    [
        ("posted-price", "depends on the order|tie but fare differently"),
        (lambda bids, supply: ([bids[0] > bids[1], 0], [0, 0]), "depends on the order"),
    ],
)
def test_a_false_symmetry_is_refused(auction, message):
    with pytest.raises(fc.InputError, match=message):
        fc.audit(PAIR, auction, symmetric=True)


def test_a_false_symmetry_in_one_rare_tie_is_refused():
    def auction(bids, supply):
        return [bids == [60, 60], 0], [0, 0]

    with pytest.raises(fc.InputError, match=r"profile \(60, 60\)"):
        fc.audit(fc.Market(bidders=2, weights=[1] * 99), auction, symmetric=True)


def test_clinching_sells_as_in_its_paper():
    clinching = runpy.run_path(example("clinching").removesuffix(":auction"))["auction"]
    assert clinching([3, 3], 3, [5, 6]) == ([1, 2], [Fraction(13, 6), Fraction(5 * 2 + 17, 6)])


@pytest.mark.parametrize(
    ("name", "fails"),
    [
        ("clinching", ["supply_monotone"]),
        ("second_price", ["ex_post_budget", "interim_budget"]),
        ("first_price", ["dominant", "bayesian", "ex_post_budget", "interim_budget"]),
    ],
)
def test_where_the_examples_stand(name, fails):
    found = fc.audit(fc.load_market(THREE), example(name))
    assert failing(found) == fails
    assert fc.check(found.instance)  # even clinching's interim rule has an auction that never falls


def test_a_yardstick_takes_the_best_reserve_unless_given_one():
    market = fc.Market(bidders=2, types=[1, 2, 6], weights=[1, 1, 1])
    best, low = fc.audit(market, "second-price"), fc.audit(market, "second-price", reserve=0)
    assert (best.reserve, best.revenue, low.revenue) == (6, (Fraction(10, 3),), (Fraction(17, 9),))
    assert failing(best) == []
    with pytest.raises(fc.InputError, match="`reserve` is for the yardsticks"):
        fc.audit(market, example("first_price"), reserve=1)


def test_the_command_prints_what_to_dict_gives(cli, write):
    fc.save(PAIR, "market.json")
    write("beside.py", "WINNER = 1")
    lines = "import beside\ndef f(bids, supply):\n    print(1)\n    return [0, beside.WINNER], bids"
    auction = f"{write('mine.py', lines)}:f"
    ran = cli("audit", "market.json", auction, "--json", "-o", "rule.json")
    found = fc.audit(PAIR, auction)
    assert (ran.status, ran.objects) == (0, [json.loads(json.dumps(found.to_dict()))])
    lie = {"supply": "1", "amount": "1/2", "bidder": 1, "type": "3/2", "lie": 1}
    assert ran.objects[0]["counterexamples"]["bayesian"] == lie
    assert fc.load("rule.json") == found.instance
    assert found.to_frame().loc["bayesian", "amount"] == Fraction(1, 2)
    assert ">FAILS<" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["mine.py:f", "--require", "feasible,supply-monotone"], 0, ""),
        (["mine.py:f", "--require", "feasible,dominant"], 1, ""),
        (["mine.py:f", "--require", "truthful"], 2, "'truthful' is none of"),
        (["mine.py:f", "-o", "mine.py"], 2, "input"),
        (["mine.py:g"], 2, "no function 'g'; its functions are f"),
        (["mine.py"], 2, "name the function"),
        (["broken.py:f"], 2, "broken.py: running it raised SyntaxError"),
        (["leaves.py:f"], 2, "raised SystemExit"),
        (["absent.py:f"], 2, "absent.py"),
    ],
)
def test_exit_statuses(arguments, status, message, cli, write):
    fc.save(PAIR, "market.json")
    write("mine.py", "def f(bids, supply): return [0, 0], bids")
    write("broken.py", "def f(")
    write("leaves.py", "import sys\nsys.exit(0)")
    ran = cli("audit", "market.json", *arguments)
    assert (ran.status, message in ran.err) == (status, True), ran
