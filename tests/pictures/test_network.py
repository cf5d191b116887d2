"""The picture of the six-layer network."""

from itertools import product

import pytest
from matplotlib.colors import to_hex

import flowcheck as fc
from benchmarks import reference
from flowcheck.model.numbers import counted, show
from tests.report.samples import violating_rules
from tests.support import GALLERY, KINDS, gallery


def shaded(ax):
    """The labels of the shaded nodes."""
    boxes = ((text, text.get_bbox_patch()) for text in ax.texts)
    return {
        " ".join(text.get_text().split())
        for text, box in boxes
        if box is not None and to_hex(box.get_facecolor()) != "#ffffff"
    }


def legend(ax):
    return " ".join(" ".join(text.get_text() for text in ax.get_legend().get_texts()).split())


def test_an_over_allocated_rule_draws_with_its_shortfall(cli):
    rule = gallery("over-allocated")
    ax = fc.draw_network(rule)
    assert ax.get_title() == "Maximum flow 1 of 6/5, 1/5 units short: infeasible"
    assert "the violated chain" in legend(ax)
    drawn = cli("draw", GALLERY / "over-allocated.json", "--kind", "network", "-o", "x.svg")
    assert drawn.status == 0
    with pytest.raises(fc.InfeasibleError):
        fc.flow_network(rule)


@pytest.mark.parametrize(
    ("allocation", "title", "nodes"),
    [
        ([["1/4", "3/4"], [1, "1/2"]], "1/4 units would have to flow back", "s=2 bidder {}: 2"),
        ([["-1/2", "1/4"]], "1/2 units would have to flow back", "s=1 bidder {}: 1"),
        ([[0, "5/4"]], "1/2 units short", "s=1 bidder {}: 2"),
    ],
)
def test_a_bad_entry_draws_with_its_shortfall(allocation, title, nodes):
    result = fc.check(fc.Instance(bidders=2, weights=[1, 1], allocation=allocation))
    ax = fc.draw_network(result)
    assert title in ax.get_title()
    assert {node for node in shaded(ax) if "bidder" in node} == {nodes.format(1), nodes.format(2)}
    assert str(result).splitlines()[1] in legend(ax)


def test_a_type_that_never_occurs_can_spoil_a_full_flow():
    ax = fc.draw_network(gallery("null-type-too-much"))
    assert ax.get_title() == "Maximum flow 1 of 1: infeasible, through a type that never occurs"
    assert "never occurs" in legend(ax)


def test_a_feasible_rule_has_no_shade():
    ax = fc.draw_network(gallery("solver-noise"), tolerance="1e-9")
    assert ax.get_title().endswith(": feasible at tolerance 1e-9")
    assert not shaded(ax)


def test_it_shades_the_report_s_chain_and_not_the_minimum_cut():
    ax = fc.draw_network(fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "4/5"], [0, 2]]))
    profiles = {"s=1 (1, 2)", "s=1 (2, 1)", "s=1 (2, 2)"}
    assert shaded(ax) == {"s=1 bidder 1: 2", "s=1 bidder 2: 2", *profiles}
    assert "1/2 units short" in ax.get_title()
    assert "explain 1/20 of the shortfall" in legend(ax)


@pytest.mark.parametrize("kind", KINDS)
def test_its_amounts_are_those_of_enumeration(kind):
    for rule in violating_rules(kind, 4):
        result, levels = fc.check(rule), range(len(rule.supplies) + 1)
        chains = product(*(product(levels, repeat=len(group.types)) for group in rule.groups))
        shortfall = max(x - y for x, y in (reference.sides(rule, chain) for chain in chains))
        promised, available = reference.sides(rule, result.violation.levels)
        ax = fc.draw_network(result)
        assert f"{counted(shortfall, 'unit')} short" in ax.get_title()
        assert f"due {counted(promised, 'unit')}, but {show(available)} can reach" in legend(ax)


def test_a_large_network_is_refused():
    with pytest.raises(fc.LimitError, match="120 nodes"):
        fc.draw_network(gallery("million-bidders"))


def test_of_the_caps_only_those_in_the_cut_are_labelled():
    ax = fc.draw_network(gallery("caps-unequal"))
    labels = [text.get_text() for text in ax.texts]
    assert labels.count("0.315 of 0.315") == labels.count("0.135 of 0.135") == 1
    assert "due 1.5500003 units, but 1.55 can reach" in legend(ax)
