"""JSON numbers and errors."""

from fractions import Fraction

import pytest

import flowcheck as fc


def test_json_decimals_are_their_digits(write):
    path = write(
        "rule.json",
        '{"bidders": 1, "weights": [1e999, 1], "allocation": [[0.10000000000000000001, 1'
        + "0" * 9999
        + "]]}",
    )
    assert fc.load(path).allocation == ((Fraction(10**19 + 1, 10**20), 10**9999),)


def test_an_error_names_its_line(write):
    with pytest.raises(fc.InputError, match=r"line 3, column \d+: not valid JSON"):
        fc.load(write("rule.json", '{\n"bidders": 2,\n"weights": oops\n}'))
