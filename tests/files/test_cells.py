"""Numbers as people write them."""

from fractions import Fraction

import pandas as pd
import pytest

import flowcheck as fc


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        ("1,250;0,5", None, ["1.25", "0.5"]),
        ("1.250;0,5", None, ["1250", "0.5"]),
        ("1,250;0.5", None, ["1250", "0.5"]),
        ("1,250;2", None, ["1.25", "2"]),
        ("1.250;2", ".", ["1.25", "2"]),
        ("1.250;2", ",", ["1250", "2"]),
        ("1.250,5;2 500", None, ["1250.5", "2500"]),
    ],
)
def test_thousands_are_told_from_decimals(write, cells, decimal, values):
    path = write("rule.csv", f"type;weight;1;2\n1;1;{cells}\n")
    assert fc.load(path, bidders=1, decimal=decimal).allocation == tuple(
        (Fraction(x),) for x in values
    )


def test_only_text_in_columns_of_numbers_shows_the_decimal_mark(write):
    assert fc.load_prior(write("log.csv", "host,bid\n10.100.100.100,1.250\n")).values == (1.25,)
    frame = pd.DataFrame({"type": [1, 2, 3], "probability": [0.333] * 3, 1: [0.5, 1.25, "1,250"]})
    with pytest.raises(fc.InputError, match="`decimal"):
        fc.load(frame, bidders=2)
    assert fc.load(frame, bidders=2, decimal=",").allocation == ((0.5, 1.25, 1.25),)


def test_a_rule_has_one_currency(write):
    rule = "type,weight,1\n$1,1,0\n{},1,0\n"
    assert fc.load(write("rule.csv", rule.format("$2")), bidders=1).types == (1, 2)
    assert fc.load(write("rule.csv", rule.format("2 USD")), bidders=1).types == (1, "2 USD")
    with pytest.raises(fc.InputError, match=r"different currencies \(\$, €\)"):
        fc.load(write("rule.csv", rule.format("€2")), bidders=1)
