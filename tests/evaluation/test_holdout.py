"""A holdout keeps its bids from the design, and says what a replay of them shows."""

import random
from collections import Counter

import pytest

import flowcheck as fc
from flowcheck.model.sample import pool


def log_of(auctions):
    rows = (f"{i},{bid}\n" for i, bids in enumerate(auctions) for bid in bids)
    return "lot,bid\n" + "".join(rows)


def independent(rng, turnout=lambda: 3):
    return [[rng.randint(1, 9) for _ in range(turnout())] for _ in range(300)]


def designed(path, bidders=3, budget=None, supply=1, payments="any", **options):
    market = fc.Market.from_log(path, bidders=bidders, budget=budget, supplies=[supply], **options)
    return fc.design(market=market, objective="revenue", payments=payments)


def counts(tally):
    return Counter({bid: int(times) for bid, times in zip(*tally.fractions(), strict=True)})


def warnings(design):
    return [note for note in design.notes if note.startswith("warning")]


@pytest.mark.parametrize("auction", [None, "lot"])
def test_the_two_parts_are_the_whole_log(write, auction):
    auctions = independent(random.Random(0))
    path = write("log.csv", log_of(auctions))
    prior = fc.load_prior(path, holdout="1/3", auction=auction, seed=5)
    seen, unseen = prior.sample.seen, prior.sample.held_out
    assert counts(pool([*seen.values(), *unseen.values()])) == Counter(
        x for y in auctions for x in y
    )
    assert dict(zip(prior.values, prior.weights, strict=True)) == counts(pool(seen.values()))
    assert sum(prior.weights) == 600
    assert auction is None or not set(seen) & set(unseen)
    assert fc.load_prior(path, holdout="1/3", auction=auction, seed=5) == prior
    assert fc.load_prior(path, holdout="1/3", auction=auction, seed=6) != prior


def test_the_gains_are_those_of_the_held_out_auctions(write):
    path = write("log.csv", log_of(independent(random.Random(1))))
    design = designed(path, auction="lot", holdout=0.5)
    unseen = design.market.samples[0].held_out.values()
    held = [sorted(counts(bids).elements()) for bids in unseen]
    second, posted = design.holdout.rivals
    paid = [max(x[-2], second.reserve) for x in held if x[-1] >= second.reserve]
    assert second.revenue == pytest.approx(float(sum(paid)) / 150)
    sold = sum(x[-1] >= posted.reserve for x in held)
    assert posted.revenue == pytest.approx(float(posted.reserve) * sold / 150)
    terms = zip(
        design.instance.types, design.payments[0], design.instance.allocation[0], strict=True
    )
    prices = {value: paid / units for value, paid, units in terms if units}
    ours = float(sum(prices.get(bids[-1], 0) for bids in held)) / 150  # only the winner pays
    assert (design.holdout.revenue, posted.gain) == pytest.approx((ours, ours - posted.revenue))
    assert not warnings(design)


def test_the_interval_allows_for_how_few_the_bids_are():
    covered = 0
    for seed in range(40):
        rng = random.Random(seed)
        design = designed([rng.choice([1, 2, 3]) for _ in range(160)], 2, holdout=0.5, seed=seed)
        truth = fc.audit(fc.Market(bidders=2, weights=[1, 1, 1]), design).revenue[0]
        covered += abs(design.holdout.revenue - truth) <= design.holdout.error
        assert design.holdout.runs == 40
    assert covered >= 35


def test_bids_that_move_together_draw_a_warning_and_lose(write):
    rng = random.Random(2)
    path = write("log.csv", log_of([[rng.randint(1, 9)] * 3 for _ in range(4000)]))
    design = designed(path, auction="lot", holdout=0.5, bidders=3, quantiles=2)
    assert "move together (rank correlation 1.00)" in warnings(design)[-1]
    assert design.holdout.advice.startswith("Do not switch")


def test_a_turnout_that_varies_draws_a_warning(write):
    rng = random.Random(3)
    path = write("log.csv", log_of(independent(rng, lambda: rng.randint(1, 5))))
    [warning] = warnings(designed(path, auction="lot"))
    assert "turnout varies from 1 to 5" in warning
    assert not warnings(designed(path))


def test_bids_that_are_dealt_at_random_are_no_reason_to_switch(cli, write):
    path = write("log.csv", "who,bid,count\nbig,8,9000\nbig,20,1000\nsmall,1,5000\nsmall,3,5000\n")
    options = (
        "--by",
        "who",
        "--objective",
        "revenue",
        "--budget",
        "big=16,small=none",
        "--supply",
        6,
    )
    ran = cli("design", path, *options, "--holdout", 0.2, "--seed", 1, "--json")
    own, *rivals = ran.objects[0]["holdout"]
    assert [x["name"] for x in (own, *rivals)] == ["design", "second-price", "posted-price"]
    assert all(x["gain"] == pytest.approx(own["revenue"] - x["revenue"]) for x in rivals)
    assert all(x["gain"] > x["gain_error"] > 0 for x in rivals)
    assert ran.objects[0]["advice"].startswith("There is no evidence for switching yet")
    assert [x["name"] for x in ran.objects[0]["yardsticks"]] == ["second-price", "posted-price"]


def test_bids_are_dealt_if_only_some_groups_name_their_auctions(write):
    path = write("log.csv", log_of([[5, 5]] * 40))
    named = fc.load_prior(path, auction="lot", holdout=0.5)
    unnamed = fc.load_prior(path, holdout=0.5)
    market = fc.Market(prior={"named": named, "unnamed": unnamed}, bidders=1)
    holdout = fc.design(market=market, objective="revenue").holdout
    assert (holdout.as_held, holdout.runs) == (False, 40)
    assert [rival.revenue for rival in holdout.rivals] == [5, 5]


def test_a_design_that_wins_on_real_auctions_says_so(write):
    rng = random.Random(4)
    rows = (
        f"{lot},big,{rng.choice([8] * 9 + [20])}\n{lot},small,{rng.choice([1, 3])}\n"
        for lot in range(2000)
    )
    path = write("log.csv", "lot,who,bid\n" + "".join(rows))
    options = {"by": "who", "auction": "lot", "holdout": 0.5}
    design = designed(path, 1, {"big": 16, "small": None}, 6, **options)
    assert design.holdout.advice.startswith("Switch")


RISING = (
    "auction,bidder,bid\n1,a,10\n1,a,11\n1,a,12\n1,a,20\n1,b,10\n2,c,10\n2,c,11\n2,c,20\n2,d,20\n"
)


def test_a_bidder_is_not_her_own_rival(cli, write):
    path = write("log.csv", RISING)
    design = "design", path, "--auction", "auction", "--bidders", 2, "--objective", "revenue"
    assert cli(*design, "--top-per", "auction,bidder", "--mechanism", "a.json").status == 0
    for command in design, ("simulate", "a.json", path, "--auction", "auction"):
        ran = cli(*command)
        assert ran.status == 2
        assert "row 3: 'a' bids again" in ran.err
        assert "--top-per auction,bidder" in ran.err
    assert fc.load_prior(path, auction="auction", top_per="auction,bidder").weights == (1, 3)
    assert sum(fc.load_prior(path, auction="auction", top_per="none").weights) == 9
    assert sum(fc.load_prior(path).weights) == 9


def test_auctions_with_no_bid_count(write):
    auctions = [[10, 20] if lot % 10 == 0 else ["", "NA"] for lot in range(1000)]
    path = write("log.csv", log_of(auctions))
    design = designed(path, 2, auction="lot", holdout=0.5)
    assert "turnout varies from 0 to 2" in warnings(design)[0]
    assert design.holdout.runs == 500
    found = fc.replay(fc.extract(design), path, auction="lot", seed=0)
    assert (found.runs, found.bids) == (1000, 200)
    assert found.yardsticks[1].revenue == 2
    assert "turnout varies from 0 to 2 (mean 0.2)" in warnings(found)[0]
    wide = write("wide.csv", "lot,a,b\n1,10,20\n2,,\n3,-,-\n4,20,\n")
    assert fc.replay(fc.extract(design), wide, column="a,b").runs == 4


def test_the_yardsticks_meet_the_unrounded_bids():
    design = designed([10, 19, 19, 19], bidders=1, bins=1)
    assert design.value == 10
    assert [(x.reserve, x.revenue) for x in design.yardsticks] == [(19, 19 * 0.75)] * 2
    assert "has the bids rounded down" in design.summary()
    assert "rounded down" not in designed([10, 19, 19, 19], bidders=1).summary()


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("bid\n1\n2\n3\n", ["--holdout", 30], "between 0 and 1"),
        ("bid\n1\n2\n3\n", ["--holdout", 0.01], "leaves one side empty"),
        ("bid\n1\n2\n3\n4\n", ["--holdout", 0.5], "an interval needs 2"),
        ("bid\n1\n2\n3\n", ["--seed", 1], "no effect without --holdout"),
        ("bid,weight\n1,0.5\n2,0.5\n", ["--holdout", 0.5], "counts that are whole"),
        ("lot,bid\n,1\na,2\n", ["--auction", "lot"], "some rows have no 'lot'"),
        (None, ["--weights", "1,1", "--holdout", 0.5], "no log of bids for --holdout"),
    ],
)
def test_refusals(cli, write, log, options, message):
    ran = cli("design", *([write("log.csv", log)] if log else []), "--bidders", 2, *options)
    assert (ran.status, message in ran.err) == (2, True), ran.err
