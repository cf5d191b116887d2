"""Payments say when no auction has their rule."""

import flowcheck as fc
from tests.support import RULE

FIVE_OF_ONE = {"bidders": 2, "weights": [1, 1], "allocation": [[0, 5]]}


def test_five_units_of_one_earn_nothing(cli, write):
    path = write("rule.json", FIVE_OF_ONE)
    ran = cli("payments", path)
    assert ran.status == 0
    assert ran.out.startswith("Infeasible: no auction has this rule")
    for flags in ([], ["--tolerance", "9"]):  # that tolerance is for money
        assert cli("payments", path, "--json", *flags).objects[0]["feasible"] is False
    paid = fc.payments(fc.Instance(**FIVE_OF_ONE))
    assert (paid.feasible, paid.truthful, paid.revenue) == (False, True, (10,))
    assert "infeasible" in repr(paid)
    assert "no auction has this rule" in paid._repr_html_()


def test_a_feasible_rule_needs_no_remark():
    paid = fc.payments(fc.Instance(**RULE))
    assert paid.feasible is True
    assert str(paid).startswith("Truthful")


def test_a_rule_too_large_to_check_is_not_called_feasible():
    rows = [["1/1000"] * 30] * 2
    paid = fc.payments(fc.Instance(bidders=200, weights=[1] * 30, allocation=rows, cap=1))
    assert paid.feasible is None
    assert str(paid).startswith("It is undecided")
