"""The picture of revenue."""

import pytest

import flowcheck as fc


def test_the_revenue_s_picture_has_the_design_s_numbers():
    auction = fc.design([1, 1, 1], bidders=2, budget=100)
    for ax in (fc.draw_revenue(auction), fc.draw_revenue(auction.instance, budget=100)):
        offline, online, critical = ax.lines[:3]
        assert list(critical.get_xdata()) == list(map(float, auction.critical_supplies))
        assert min(online.get_ydata()[1:] / offline.get_ydata()[1:]) == pytest.approx(
            41 / 42, abs=1e-3
        )


def test_the_revenue_s_picture_claims_only_a_true_ratio():
    def title(instance, budget):
        return fc.draw_revenue(instance, budget=budget).get_title()

    flat = fc.Instance(bidders=2, weights=[1, 1, 1], supplies=[200], allocation=[[100] * 3])
    assert title(flat, 100).endswith("ratio 0.5000")  # at supply 50, which the rule does not state
    assert title(flat, 99).endswith("breaks the budget")
    assert title(flat.scaled("1.01"), 200).endswith("is infeasible")
    assert title(flat.scaled("1.01"), 200).startswith("No auction has this rule")
    greedy = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0.5, 0.5]], payments=[[9, 9]])
    assert title(greedy, 100).endswith("is not individually rational")
