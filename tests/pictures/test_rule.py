"""The picture of a rule."""

import flowcheck as fc
from tests.support import gallery


def framed(ax):
    return {tuple(line.get_xydata()[:4].mean(axis=0).round()) for line in ax.lines}


def test_it_marks_the_chain():
    assert framed(fc.draw_rule(gallery("not-an-upper-set"))) == {(2, 0), (1, 1)}


def test_it_marks_the_report_s_chain_and_not_the_load_s():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "4/5"], [0, 2]])
    result = fc.check(rule, load=True)
    assert result.binding == ((0, 2),)
    assert framed(fc.draw_rule(result)) == framed(fc.draw_rule(fc.check(rule, "lp"))) == {(0, 1)}


def test_a_feasible_rule_has_its_binding_chain():
    ax = fc.draw_rule(fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "1/2"]]))
    assert framed(ax) == {(0, 1)}
    assert "binding" in ax.get_legend().get_texts()[0].get_text()


def test_it_marks_an_entry_that_falls():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "1/2"], [0, "1/4"]])
    assert framed(fc.draw_rule(rule)) == {(1, 1)}


def test_it_marks_a_perishable_set_in_its_own_batch():
    ax = fc.draw_rule(gallery("cannot-wait"))
    assert framed(ax) == {(1, 1)}
    assert "violated set" in ax.get_legend().get_texts()[0].get_text()


def test_the_title_says_which_question_was_answered():
    oversold = fc.Instance(bidders=2, weights=[1], allocation=[[1]])
    assert fc.draw_rule(fc.check(oversold, tolerance=1)).get_title() == "feasible at tolerance 1"
    narrow = fc.check(oversold, incentives="dominant")
    assert fc.draw_rule(narrow).get_title() == "infeasible with dominant strategies"
