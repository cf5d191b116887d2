"""Where goods, priors and promises meet: what is said must hold, and advice must work."""

from fractions import Fraction

import pytest

import flowcheck as fc

PLAIN = {"bidders": 2, "weights": [1, 1, 1], "budget": 4, "supplies": [1, 3]}
CHANCES = {(1, 1): "1/3", (1, 3): "1/6", (3, 3): "1/2"}
JOINT = {
    "groups": [{"types": [1, 3], "budget": 4, "cap": 1}, {"types": [1, 3]}],
    "joint": [{"profile": bids, "probability": chance} for bids, chance in CHANCES.items()],
    "supplies": [1, 3],
}


@pytest.mark.parametrize("payments", ["any", "per-unit"])
@pytest.mark.parametrize(
    "keys", [{}, {"slots": [1]}, {"slots": [1], "budget": 9}, {"supplies": [2.5]}]
)
def test_ex_post_payments_are_suggested_just_where_they_can_be_had(cli, write, keys, payments):
    design = ["design", write("m.json", PLAIN | keys), "--objective", "revenue", "--payments"]
    report, stronger = cli(*design, payments).out, cli(*design, "ex-post")
    assert ("--payments ex-post rules that out" in report) == (stronger.status == 0)
    assert ("only winners pay" in report) == (payments == "per-unit")
    assert stronger.status == 0 or "--payments per-unit" in stronger.err


def test_correlated_bidders_are_billed_per_unit_under_dominant_strategies(cli, write):
    design = ["design", write("m.json", JOINT), "--payments", "per-unit", "--mechanism", "a.json"]
    run = ["run", "a.json", "--bids", "3,1", "--charge", "per-unit"]
    assert "billing per unit needs --incentives dominant" in cli(*design).out
    assert "a design with --payments per-unit and --incentives dominant can" in cli(*run).err
    assert "only winners pay" in cli(*design, "--incentives", "dominant").out
    assert cli(*run).status == 0


def test_a_correlated_design_has_a_price_list_and_can_be_replayed(write):
    market = fc.Market(**JOINT)
    auction = fc.extract(best := fc.design(market, objective="revenue", payments="ex-post"))
    prices = {
        (row["group"], row["bid"]): Fraction(row["payment"])
        for row in auction.to_dict()["prices"]
        if Fraction(row["supply"]) == 3
    }
    paid = sum(Fraction(p) * (prices["1", a] + prices["2", b]) for (a, b), p in CHANCES.items())
    assert paid == best.exact_value

    rows = [
        f"{i},{seat},{bid}"
        for i, bids in enumerate([(1, 1)] * 2 + [(1, 3)] + [(3, 3)] * 3)
        for seat, bid in enumerate(bids, 1)
    ]
    log = write("log.csv", "\n".join(["sale,seat,bid", *rows]))
    found = fc.replay(auction, log, auction="sale", by="seat", charge="expected", seed=1)
    assert found.promised_revenue == best.exact_value
    assert found.delivered.revenue == pytest.approx(best.value)


def test_a_rule_does_not_pass_for_the_auction_that_it_averages(cli, write):
    market = write("m.json", PLAIN)
    design = ["design", market, "--incentives", "dominant", "--payments", "ex-post", "-o", "r.json"]
    assert "--mechanism writes the auction itself" in cli(*design).err
    assert "averages" not in cli(*design, "--mechanism", "a.json").err
    assert "averages" not in cli("design", market, "-o", "s.json").err


def test_extract_says_when_a_profiles_payment_passes_the_budget(cli, write):
    rule = write("r.json", {"bidders": 2, "weights": [1, 1], "allocation": [[0.25, 0.75]]})
    extract = ["extract", rule, "--incentives", "dominant", "-o", "a.json", "--budget"]
    report = cli(*extract, "5/4").out
    market = fc.Market(bidders=2, weights=[1, 1], budget="5/4")
    over = fc.audit(market, fc.load_mechanism("a.json")).counterexamples["ex_post_budget"].amount
    assert "The budget of 5/4 holds in expectation" in report
    assert f"pays {over + Fraction(5, 4)}, above her budget of 5/4" in report
    assert "above her budget" not in cli(*extract, 2).out


@pytest.mark.parametrize("charge", ["expected", "per-unit"])
@pytest.mark.parametrize("incentives", ["bayesian", "dominant"])
def test_a_statement_says_whether_the_rivals_bids_set_the_bill(incentives, charge):
    best = fc.design(fc.Market(**PLAIN), payments="per-unit", incentives=incentives)
    sale = fc.extract(best).start({"ann": 3, "bob": 1}, seed=1, charge=charge)
    sale.advance(3)
    assert ("your rivals'" in sale.statement("ann")) == (incentives == "dominant")


def test_too_few_bids_lead_to_the_option_that_takes_them(cli, write):
    cli("design", write("m.json", PLAIN), "--mechanism", "a.json")
    assert "--round lets bidders be absent" in cli("run", "a.json", "--bids", "ann=2").err
    assert cli("run", "a.json", "--bids", "ann=2", "--round").status == 0


def test_an_option_that_a_market_states_itself_is_named(cli, write):
    ran = cli("design", write("m.json", PLAIN), "--cap", 1, "--perishable")
    assert ran.status == 2
    assert "leave out --cap and --perishable, or change the market" in ran.err


def test_a_design_is_audited_as_it_is_and_elsewhere_leads_to_its_parts(tmp_path):
    best = fc.design(market := fc.Market(**PLAIN), incentives="dominant")
    assert all(fc.audit(market, best).holds.values())
    for needs_a_rule in fc.check, fc.payments:
        with pytest.raises(fc.InputError, match=r"its \.instance is one"):
            needs_a_rule(best)
    with pytest.raises(fc.InputError, match=r"save its \.instance, \.proof or \.market"):
        fc.save(best, tmp_path / "best.json")
