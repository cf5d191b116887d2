"""The picture of a design."""

import pytest

import flowcheck as fc
from tests.support import GALLERY


def marks(ax, marker):
    return [x for line in ax.lines if line.get_marker() == marker for x in line.get_xdata()]


def test_the_picture_marks_the_terms_and_has_the_revenues():
    market = fc.load_market(GALLERY / "markets" / "brands-and-shops.json")
    design = fc.design(market=market, objective="revenue")
    terms, revenues = fc.draw_design(design).child_axes
    assert terms.get_title() == "At supply 3"
    assert (marks(terms, "^"), marks(terms, "s")) == ([2, 1, 1], [6, 3])
    assert list(revenues.lines[0].get_ydata()) == list(map(float, design.revenue))
    assert len(fc.draw_revenue(design).lines) == 2
    with pytest.raises(fc.InputError, match="not one of the market's"):
        fc.draw_design(design, supply=5)


def test_one_supply_has_bars(cli, tmp_path):
    assert cli("design", "--weights", "1,1", "--bidders", 2, "--picture", "x.svg").status == 0
    assert "second price" in (tmp_path / "x.svg").read_text()
