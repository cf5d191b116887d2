"""Designs that list every profile: known answers, `audit`, the LP, sizes and the command."""

import json
from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks import design_validation, profile_validation
from benchmarks.design_validation import in_floats, judged
from flowcheck.optimal.solvers import profile_rounding, profiles
from tests.support import FIXTURES

THREE = {"bidders": 2, "weights": [1, 1, 1]}
PAGES = THREE | {"bidders": 3, "slots": [1, "1/2"]}
SIX = {"budget": 4, "supplies": range(1, 7)}
CREMER_MCLEAN = fc.load_market(FIXTURES / "profiles-1" / "correlated.json")


@pytest.mark.parametrize(
    ("market", "objective", "incentives", "answers"),
    [
        (THREE | {"budget": "3/2"}, "revenue", "bayesian", ["11/6", "13/9"]),
        (THREE | {"budget": "3/2"}, "revenue", "dominant", ["47/27", "13/9"]),
        (THREE | {"budget": 4, "supplies": [3]}, "revenue", "bayesian", ["16/3", "5"]),
        (THREE | {"budget": 4, "supplies": [3]}, "revenue", "dominant", ["133/27", "44/9"]),
        (THREE | SIX, "ratio", "bayesian", ["41/42", "15/16"]),
        (THREE | SIX, "ratio", "dominant", ["133/144", "11/12"]),
        (THREE | SIX | {"perishable": True}, "ratio", "dominant", ["11/12"]),
        (THREE | {"bidders": 3, "cap": 1, "supplies": [2]}, "revenue", "dominant", ["98/27"]),
        (PAGES, "revenue", "dominant", ["3"]),
        (PAGES, "welfare", "dominant", ["11/3"]),
        (PAGES | SIX, "ratio", "dominant", ["3409/3564"]),
        (CREMER_MCLEAN, "revenue", "bayesian", ["5/3", "3/2"]),
        (CREMER_MCLEAN, "revenue", "dominant", ["3/2", "3/2"]),
    ],
)
def test_known_answers(market, objective, incentives, answers):
    market = fc.Market(**market) if isinstance(market, dict) else market
    for payments, answer in zip(("any", "ex-post"), map(Fraction, answers), strict=False):
        options = {"objective": objective, "incentives": incentives, "payments": payments}
        best = fc.design(market=market, **options)
        assert best.exact_value == best.exact_bound == answer
        near = in_floats(market, **options)
        assert answer * (1 - 1e-6) < near.exact_value <= answer <= near.exact_bound


@pytest.mark.parametrize("seed", range(37, 57))
def test_designs_pass_the_audit_and_agree_with_the_lp(seed):
    assert profile_validation.outcomes(seed)[1] == ["agree", "agree"]


@pytest.mark.parametrize(("seed", "goods"), [(22, "slots"), (94, "caps"), (286, "caps")])
def test_floats_settle_welfare_where_some_budgets_are_zero(seed, goods):
    assert design_validation.outcomes(seed, goods)[1] == ["agree", "agree"]


def test_floats_settle_it_where_those_types_see_different_odds():
    assert profile_validation.outcomes(24)[1] == ["agree", "agree"]


def test_floats_settle_it_where_only_some_of_them_see_the_same_odds():
    groups = [{"types": [1, 4, 9, 5], "budgets": [0, 0, 0, 3]}, {"types": [2, 3, 7]}]
    odds = {"1:0": [1, 2, 4], "4:0": [2, 4, 8], "9:0": [5, 1, 0], "5:3": [1, 1, 1]}
    joint = [
        {"profile": [own, rival], "probability": f"{weight}/30"}
        for own, weights in odds.items()
        for rival, weight in zip([2, 3, 7], weights, strict=True)
    ]
    market = fc.Market(groups=groups, joint=joint, supplies=[1, 3], supply_weights=[1, 1])
    for payments in "any", "ex-post":
        assert judged(market, objective="welfare", payments=payments) == ["agree", "agree"]


def test_a_vertex_that_bills_against_one_rare_profile_costs_no_digits():
    assert design_validation.outcomes(115, "slots")[1] == ["agree", "agree"]


@pytest.mark.parametrize("method", [fc.design, in_floats])
@pytest.mark.parametrize("incentives", ["bayesian", "dominant"])
def test_a_value_of_zero_is_not_served(method, incentives):
    market = fc.Market(bidders=2, types=[0, 2, 5], weights=[1, 1, 1], budget=3, supplies=[2])
    best = method(market=market, objective="welfare", payments="ex-post", incentives=incentives)
    assert [terms.reserve for terms in best.terms] == [2]


def test_the_trace_that_makes_an_auction_exact_is_no_part_of_its_terms():
    market = fc.Market(bidders=2, types=range(8), weights=[1] * 8, budget=5, supplies=[2])
    options = {"market": market, "objective": "revenue", "payments": "ex-post"}
    exact, near = fc.design(**options), in_floats(**options)
    assert 0 < near.instance.groups[0].allocation[0][1] < 1e-9
    assert near.terms[0].reserve == exact.terms[0].reserve > 1


def test_a_coarse_gap_is_the_default_only_for_large_programs(monkeypatch):
    market = fc.Market(bidders=3, weights=range(9, 0, -1), budget=25, supplies=[8])
    options = {"market": market, "objective": "revenue", "incentives": "dominant"}
    fine = fc.design(**options)
    monkeypatch.setattr(profiles, "FINE", 100)
    coarse = fc.design(**options)
    assert fine.bound / fine.value - 1 <= 1e-6 < coarse.bound / coarse.value - 1 <= 1e-3
    assert fc.audit(market, fc.extract(coarse)).holds["dominant"]


@pytest.mark.parametrize(
    ("market", "advice"),
    [
        ({"bidders": 5, "weights": [1] * 30}, "at most 20 values for each group"),
        ({"bidders": 5, "weights": [1] * 12, "supplies": range(1, 51)}, "at most 12 supplies"),
        ({"bidders": 10**9, "weights": [1] * 5_000}, "over 1e15 .* fewer bidders"),
    ],
)
def test_a_program_that_is_too_large_says_what_would_fit(market, advice):
    with pytest.raises(fc.LimitError, match=advice):
        fc.design(market=fc.Market(**market), objective="revenue", incentives="dominant")


def test_a_log_is_rounded_to_fit_unless_it_was_rounded_as_asked(monkeypatch):
    monkeypatch.setattr(profiles, "FINE", 500)
    options = {"bidders": 5, "objective": "revenue", "incentives": "dominant"}
    best = fc.design(prior=fc.load_prior(list(range(100))), **options)
    assert len(best.market.groups[0].types) == 5  # 350 seats, where 6 values have 756
    assert any("`quantiles=5` is assumed" in note for note in best.notes)
    with pytest.raises(fc.LimitError, match="quantiles=20"):
        fc.design(prior=fc.load_prior(list(range(100)), quantiles=50), **options)


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"supplies": ["3/2"]}, "must be whole"),
        ({"slots": [1, "1/2"], "budget": 2}, "budgets that cannot bind"),
    ],
)
def test_ex_post_payments_are_refused_where_holdings_are_not_whole(market, words):
    with pytest.raises(fc.InputError, match=words):
        fc.design(market=fc.Market(**THREE | market), payments="ex-post")


def test_the_report_shows_what_the_guarantee_costs():
    market = fc.Market(**THREE, budget=4, supplies=[3])
    best = fc.design(market=market, objective="revenue", incentives="dominant", payments="ex-post")
    assert "5.33333, so the guarantee costs 8.3%" in " ".join(best.summary().split())
    assert Fraction(best.to_dict()["bayesian_value"]) == Fraction(16, 3)


@pytest.mark.parametrize("promises", [[], ["--incentives", "dominant", "--payments", "ex-post"]])
def test_the_command_writes_the_auction_its_table_and_its_proof(promises, cli, tmp_path):
    market, auction, table, proof = (tmp_path / x for x in ("m.json", "a.json", "t.csv", "p.json"))
    fc.save(fc.Market(bidders=2, weights=[1, 0, 1], budget=4, supplies=[1, 3]), market)
    files = ["--mechanism", auction, "--table", table, "--certificate", proof]
    data = json.loads(cli("design", market, *promises, *files, "--json").out)
    assert (data["solver"] == "profiles") == bool(promises)
    assert cli("verify", market, proof).status == 0
    for written in auction, table:
        found = json.loads(cli("audit", market, written, "--json").out)
        assert found["revenue"] == data["revenue"]
        assert found["holds"]["bayesian"]
    sold = json.loads(cli("run", auction, "--bids", "3,1", "--quiet", "--json").out)
    assert ("largest_bills" in sold) == bool(promises)


def test_the_rule_of_a_correlated_design_with_budgets_passes_the_lone_checker(status, tmp_path):
    groups = [{"types": [1, 3, 3], "budgets": [2, 2, 7]}, {"types": [2, 5], "budget": 6}]
    joint = [{"profile": x, "probability": "1/3"} for x in (["1:2", 2], ["3:2", 5], ["3:7", 2])]
    rule = fc.design(market=fc.Market(groups=groups, joint=joint), objective="welfare").instance
    fc.save(rule, tmp_path / "designed.json")
    fc.save(fc.check(rule).certificate, tmp_path / "certificate.json")
    assert status(*((tmp_path / x).read_text() for x in ("designed.json", "certificate.json"))) == 0


def test_a_market_from_a_log_is_rounded_to_fit_unless_told_how(monkeypatch):
    for limit, entries in {"FINE": 100, "WHOLE": 200, "IN_STEPS": 200}.items():
        monkeypatch.setattr(profiles, limit, entries)
    log, options = range(1, 31), {"objective": "revenue", "incentives": "dominant"}
    design = fc.design(market=fc.Market.from_log(log, bidders=3, budget=20), **options)
    assert len(design.market.groups[0].types) == 5  # 75 seats, where 6 values have 126
    assert any("`quantiles=5` is assumed" in note for note in design.notes)
    assert fc.verify(design.market, design.proof)
    with pytest.raises(fc.LimitError, match="`quantiles=7`"):
        fc.design(market=fc.Market.from_log(log, bidders=3, quantiles=20), **options)


def test_showing_progress_changes_no_design():
    market = fc.Market(bidders=3, weights=[3, 1, 2, 1], budget=3, supplies=[2])
    options = {"objective": "revenue", "incentives": "dominant", "payments": "ex-post"}
    with fc.show_progress():
        shown = in_floats(market, **options)
    assert shown.exact_value == in_floats(market, **options).exact_value


def test_a_trace_of_another_auction_also_mends_dominant_strategies(monkeypatch):
    monkeypatch.setattr(profile_rounding, "with_largest_payments", lambda *_: None)
    groups = [
        {"types": [1, 4, 5], "budgets": [0, 0, 3], "weights": [1, 2, 1]},
        {"types": [2, 3], "weights": [1, 1]},
    ]
    market, options = fc.Market(groups=groups), {"payments": "any", "incentives": "dominant"}
    assert judged(market, objective="welfare", **options) == ["agree", "agree"]
