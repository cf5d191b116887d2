"""What results say of themselves at a prompt, and the rarer sentences of their reports."""

import flowcheck as fc

KEYS = {"bidders": 2, "weights": [1, 1]}
RULE = fc.Instance(**KEYS, allocation=[["1/4", "3/4"]])
SIZE = "2 bidders, 2 types, 1 supply"


def test_results_at_a_prompt():
    result, auction = fc.check(RULE, "succinct"), fc.extract(RULE)
    design = fc.design([1, 1], bidders=2, objective="revenue")
    assert repr(result) == "<Result: feasible by succinct>"
    assert repr(result.certificate) == "<Certificate: feasible by shares>"
    assert repr(auction) == f"<LotteryMechanism for <Instance: {SIZE}>>"
    assert repr(auction.table()) == f"<Table: 3 distinct profiles of <Instance: {SIZE}>>"
    assert repr(auction.start([1, 2])) == "<Sale: 2 bids, at supply 0>"
    assert repr(fc.payments(RULE)) == "<Payments: truthful>"
    assert repr(fc.simulate(auction, runs=3, seed=0)) == "<Simulation: 3 runs>"
    assert repr(fc.replay(auction, [1, 2], runs=3, seed=0)) == "<Replay: 3 auctions>"
    assert repr(fc.RuleVariable(**KEYS, supplies=[1])) == f"<RuleVariable: {SIZE}; not solved>"
    assert repr(design) == f"<Design: revenue 1.5 for <Instance: {SIZE}>>"


def test_a_rule_says_what_is_for_sale():
    pages = fc.Instance(**KEYS, slots=[1, 0.5], allocation=[[0, 0]])
    assert repr(pages) == f"<Instance: {SIZE} of pages with 2 slots>"
    assert "the qualities 1, 1/2" in pages._repr_html_()
    perishable = fc.Instance(**KEYS, perishable=True, allocation=[[0, 0]])
    assert repr(perishable) == f"<Instance: {SIZE} of perishable units>"
    assert "A unit is lost unless" in perishable._repr_html_()


def test_a_cap_binds_only_at_supplies_above_it():
    market = fc.Market(**KEYS, cap=2, supplies=[1, 3])
    assert market.capped
    assert [market.at(k).capped for k in range(2)] == [False, True]


def test_payments_say_which_promise_fails():
    rule = fc.Instance(**KEYS, budgets=[1, 2], allocation=[["1/4", "3/4"]], payments=[[0, 3]])
    words = str(fc.payments(rule))
    assert "Not individually rational" in words
    assert "an expected payment passes it by 1." in words


def test_a_guarantee_that_costs_nothing_is_said_to():
    design = fc.design([1, 1], bidders=2, objective="revenue", incentives="dominant")
    assert "the revenue would be 1.5, so the guarantee costs nothing" in str(design)


def test_verify_gives_json(cli):
    fc.save(RULE, "rule.json")
    fc.save(RULE.scaled(2), "twice.json")
    fc.save(fc.check(RULE).certificate, "proof.json")
    for name, is_valid in (("rule.json", True), ("twice.json", False)):
        [found] = cli("verify", name, "proof.json", "--json").objects
        assert (found["valid"], found["verdict"]) == (is_valid, "feasible")
        assert (found["reason"] is None) == is_valid
