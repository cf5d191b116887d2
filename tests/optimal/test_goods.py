"""Designs for caps, slots and perishable units: known answers, an LP, and forged proofs."""

from fractions import Fraction

import pytest
from scipy import stats

import flowcheck as fc
from benchmarks import design_validation
from flowcheck import checker, proof_checker
from flowcheck.files.markets import to_json
from tests.support import FIXTURES

THIRDS = {"weights": [1, 1, 1], "bidders": 3}
SLOTS = [1, "1/2"]
WAITING = {"bidders": 2, "types": [2, 6], "weights": [1, 2], "budget": 4, "supply": 4}
GROUPS = [{"bidders": 2, "weights": [3, 2, 1], "budget": 1}, {"types": [1, 4], "weights": [1, 1]}]


@pytest.mark.parametrize(
    ("arguments", "best"),
    [
        (THIRDS | {"bidders": 2, "budget": 4, "supply": 6, "perishable": True}, "41/42"),
        (WAITING, "1"),
        (WAITING | {"perishable": True}, "73/74"),
        (THIRDS | {"cap": 1, "supply": 2, "objective": "revenue"}, "98/27"),
        (THIRDS | {"slots": SLOTS, "objective": "revenue"}, "3"),
        (THIRDS | {"slots": SLOTS, "objective": "welfare"}, "11/3"),
        (THIRDS | {"slots": SLOTS, "budget": 4, "supply": 6}, "41/42"),
    ],
)
def test_known_answers(arguments, best):
    design = fc.design(**arguments)
    assert design.exact_value == design.exact_bound == Fraction(best)
    assert fc.check(design.instance)


@pytest.mark.parametrize(
    ("goods", "best"), [({"cap": 1, "supply": 2}, 23 / 32), ({"slots": SLOTS}, 5 / 8)]
)
def test_three_uniform_bidders(goods, best):
    prior = fc.load_prior(stats.uniform(), quantiles=300)
    design = fc.design(prior=prior, bidders=3, objective="revenue", **goods)
    assert best - 1e-5 < design.value <= best


@pytest.mark.parametrize("goods", design_validation.GOODS)
@pytest.mark.parametrize("seed", range(0, 24, 5))
def test_designs_agree_with_the_lp_over_ordered_profiles(seed, goods):
    assert design_validation.outcomes(seed, goods)[1] == ["agree", "agree"]


def objection(market, proof):
    try:
        proof_checker.check_proof(market.trusted, proof)
    except (checker.RejectedError, checker.MalformedError) as error:
        return str(error)
    return "none"


@pytest.fixture(scope="module", params=["slots", "caps"])
def by_orders(request):
    if request.param == "slots":
        market = fc.Market(groups=GROUPS, slots=SLOTS)
    else:
        market = fc.Market(groups=[group | {"cap": 1} for group in GROUPS], supplies=[2])
    return design_validation.in_floats(market, objective="revenue")


def test_orders_are_the_evidence_for_unequal_bidders_and_survive_a_file(by_orders, tmp_path):
    assert by_orders.proof.auction.orders
    fc.save(by_orders.proof, proof := tmp_path / "proof.json")
    fc.save(by_orders.market, market := tmp_path / "market.json")
    assert proof_checker.main([str(market), str(proof)]) == 0


def test_the_orders_are_the_auction(by_orders):
    auction = fc.extract(by_orders)
    assert [(x.weight, x.tiers) for x in auction.orders[0]] == by_orders.proof.auction.orders[0]
    assert auction.interim().rule == by_orders.instance.rule
    assert fc.audit(by_orders.market, auction).holds["feasible"]


@pytest.mark.parametrize(
    ("forge", "words"),
    [
        (lambda weight, tiers: (2 * weight, tiers), "no lottery"),
        (lambda weight, tiers: (-weight, tiers), "no lottery"),
        (lambda weight, tiers: (weight * Fraction(999_999, 10**6), tiers), "wins too little"),
        (lambda weight, tiers: (weight, [row[::-1] for row in tiers]), "wins too little"),
        (lambda weight, tiers: (weight, [[1] * len(row) for row in tiers]), "two groups"),
        (lambda weight, tiers: (weight, [row[1:] for row in tiers]), "expected 3 items"),
    ],
)
def test_forged_orders(by_orders, forge, words):
    auction = by_orders.proof.auction
    forged = auction._replace(orders=[[forge(*order) for order in auction.orders[0]]])
    assert words in objection(by_orders.market, by_orders.proof._replace(auction=forged))


def test_shares_are_no_evidence_for_unequal_bidders(by_orders):
    auction = by_orders.proof.auction
    forged = auction._replace(orders=(), shares=auction.allocation)
    assert "prove nothing" in objection(by_orders.market, by_orders.proof._replace(auction=forged))


@pytest.mark.parametrize(
    ("arguments", "other_goods", "words"),
    [
        (WAITING, {"perishable": True}, "wins too little"),
        (WAITING | {"perishable": True}, {"perishable": False}, "do not prove the bound"),
        (THIRDS | {"slots": SLOTS, "objective": "revenue"}, {"slots": [1, 0.49]}, "slots allow"),
        (THIRDS | {"slots": SLOTS, "objective": "revenue"}, {"slots": [1, 0.51]}, "the bound"),
        (THIRDS | {"objective": "revenue"}, {"slots": [1, 0.01]}, "the bound"),
    ],
)
def test_a_proof_holds_only_for_its_own_goods(arguments, other_goods, words):
    design = fc.design(**arguments)
    assert words in objection(fc.Market(**to_json(design.market) | other_goods), design.proof)


@pytest.mark.parametrize("goods", ["slots", "caps", "perishable"])
def test_stored_proofs_hold(goods):
    stored = FIXTURES / "market-goods-1"
    assert fc.verify(fc.load_market(stored / f"{goods}.json"), stored / f"{goods}.proof.json")


@pytest.mark.parametrize(("cap", "words"), [(1, "none"), (0.99, "cap"), (1.01, "the bound")])
def test_a_proof_holds_only_for_its_own_cap(cap, words):
    proof = fc.design(**THIRDS, cap=1, supply=2, objective="revenue").proof
    assert words in objection(fc.Market(**THIRDS, cap=cap, supplies=[2]), proof)


def test_an_interim_proof_is_refused_where_profiles_matter():
    proof = fc.design(market=fc.Market(**THIRDS, supplies=[1, 2]), objective="revenue").proof
    assert "several supplies" in objection(fc.Market(**THIRDS, supplies=[1, 2], cap=1), proof)
    plain = fc.Market(**THIRDS, supplies=[1, 2])
    for promise in {"incentives": "dominant"}, {"payments": "ex-post"}:
        assert "only in expectation" in objection(plain, proof._replace(**promise))


def first_multipliers(**keys):
    return lambda proof: {"prices": [proof_checker.Multipliers(**keys), *proof.prices[1:]]}


@pytest.mark.parametrize(
    ("forge", "words"),
    [
        (lambda proof: {"objective": "profit"}, "objective: expected one of"),
        (lambda proof: {"objective": "revenue"}, "only the ratio"),
        (lambda proof: {"payments": "each"}, "payments: expected one of"),
        (lambda proof: {"bound": float("nan")}, "exact numbers"),
        (lambda proof: {"prices": proof.prices[:-1]}, "prices: expected"),
        (lambda proof: {"offline": proof.offline[:-1]}, "offline: expected"),
        (lambda proof: {"offline": [x._replace(weight=-1) for x in proof.offline]}, "negative"),
        (lambda proof: {"auction": proof.auction._replace(payments=[[]])}, "auction.payments"),
        (first_multipliers(budget=[(0, 1, Fraction(-1))]), "must not be negative"),
        (first_multipliers(budget=[(0, 1, 0.5)]), "exact numbers"),
        (first_multipliers(lie=[(0, -1, 0, Fraction(1))]), "prices.lie"),
        (first_multipliers(lie=[(1, 1, 0, Fraction(1))]), "prices.lie"),
    ],
)
def test_a_proof_that_was_never_a_file_is_checked_as_closely(forge, words):
    design = fc.design(**WAITING | {"perishable": True})
    assert words in objection(design.market, design.proof._replace(**forge(design.proof)))
