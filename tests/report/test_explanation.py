"""Why a rule is infeasible, in words and in sums that a reader can work out."""

import re
from fractions import Fraction
from xml.etree import ElementTree

import pytest

import flowcheck as fc
from benchmarks import reference
from tests.report.samples import violating_rules
from tests.support import GALLERY, KINDS, gallery, tight_rules


def test_an_infeasible_report_speaks_in_the_user_s_labels():
    instance = fc.Instance(
        bidders=2,
        weights=[1, 1],
        types=["low", "high"],
        supplies=[10, 20, 30],
        allocation=[[0, 0], [0, 15], [15, 15]],
    )
    lines = [line.split() for line in str(fc.check(instance)).splitlines()]
    assert lines[3:5] == [["20", "high"], ["30", "low"]]
    assert "promised 30 units, but only 55/2 can exist" in " ".join(lines[5])


@pytest.mark.parametrize(
    "instance",
    [
        gallery("solver-noise"),
        gallery("thirds-as-floats"),
        fc.Instance(bidders=2, weights=[1, 1, 1], allocation=[[0.1667, 0.5, 0.8334]]),
        fc.generate(bidders=3, types=6, supplies=6).scaled("1.0000000003"),
    ],
)
def test_rounding_gets_a_tolerance_that_works(instance):
    result = fc.check(instance)
    assert "looks like rounding" in result.summary()
    assert result.suggested_tolerance <= Fraction(1, 10**4)
    assert fc.check(instance, tolerance=result.suggested_tolerance)


@pytest.mark.parametrize(
    "name", ["over-allocated", "takes-units-back", "not-an-upper-set", "thirds-exact"]
)
def test_nothing_else_gets_one(name):
    assert fc.check(gallery(name)).suggested_tolerance is None


def test_the_load_brings_no_second_chain():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "4/5"], [0, 2]])
    plain, loaded = (str(fc.check(rule, load=load)).splitlines()[1:] for load in (False, True))
    assert loaded[:-2] == plain
    assert loaded[-2].startswith("The load is 4/3")
    assert loaded[-1].startswith("The chain above is promised 16/15 times")


def worked_out(text):
    exact = re.sub(r"\d[\d.]*(e-?\d+)?", r"Fraction('\g<0>')", text.replace("~", ""))
    return eval(exact.replace("^", "**"), {"Fraction": Fraction})


def totals(result):
    """The total of each table of terms, once every line of it has been worked out."""
    found = []
    for table in list(ElementTree.fromstring(result.explain()._repr_html_()).iter("table"))[1:]:
        _, *rows, total = ([cell.text for cell in row] for row in table.iter("tr"))
        terms = [worked_out(row[-2]) for row in rows]
        printed = [worked_out(row[-1]) for row in (*rows, total)]
        assert printed == pytest.approx([*terms, sum(terms)], rel=1e-4)  # ~ means six digits
        found.append(printed[-1])
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_the_terms_sum_to_the_two_sides_of_the_violated_chain(kind):
    for rule in violating_rules(kind, 25):
        result = fc.check(rule)
        sides = reference.sides(rule, result.violation.levels)
        assert totals(result) == pytest.approx(sides, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_feasible_rule_s_sums_give_its_load(kind):
    for rule in tight_rules(kind, 15):
        result = fc.check(rule.scaled("1/2"))
        if sums := totals(result):
            assert sums[0] / sums[1] == pytest.approx(0.5, rel=1e-4)
        else:
            assert "never occurs" in str(result.explain())


def test_under_a_tolerance_the_terms_are_the_lowered_rule_s():
    result = fc.check(gallery("over-allocated"), tolerance="1/20")
    assert totals(result) == [Fraction(11, 10), 1]
    assert "lowered by the tolerance" in str(result.explain())


def test_an_entry_or_an_empty_rule_has_no_sums():
    for rule in (gallery("takes-units-back"), gallery("over-allocated").scaled(0)):
        assert totals(fc.check(rule)) == []


def test_the_command_explains_in_words_and_in_json(cli):
    for name, status in (("not-an-upper-set", 1), ("needs-deferral", 0)):
        path = GALLERY / f"{name}.json"
        words, data = cli("check", path, "--explain"), cli("check", path, "--explain", "--json")
        assert words.status == data.status == status
        assert "2 * 1/2 * 3/2" in words.out
        assert data.objects[0]["explanation"] in words.out


def test_an_entry_above_its_supply_shows_the_sums_of_its_load():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0.1, 1.2]])
    text = str(fc.check(rule, load=True).explain())
    assert all(words in text for words in ("load is 8/5", "2 * 1/2 * 6/5", "1 * (1 - (1 - 1/2)^2)"))


def test_a_tiny_mass_stays_in_the_sums():
    rule = fc.Instance(bidders=2, weights=[1, 10**12 - 1], allocation=[[0, 0.6]])
    text = str(fc.check(rule).explain())
    assert "2 * (1 - 1e-12) * 3/5" in text
    assert "(1 - 1e-12^2)" in text
