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
    assert terms.get_title() == "Who gets what at supply 3"
    assert (marks(terms, "^"), marks(terms, "s")) == ([2, 1, 1], [6, 3])
    assert list(revenues.lines[0].get_ydata()) == list(map(float, design.revenue))
    rivals = fc.draw_revenue(design).containers
    assert [x.get_label() for x in rivals] == ["second price (not truthful)", "posted price"]
    assert [max(x.lines[0].get_ydata()) for x in rivals] == [x.revenue for x in design.yardsticks]
    with pytest.raises(fc.InputError, match="not one of the market's"):
        fc.draw_design(design, supply=5)


def test_one_supply_has_bars(cli, tmp_path):
    assert cli("design", "--weights", "1,1", "--bidders", 2, "--picture", "x.svg").status == 0
    assert "second price" in (tmp_path / "x.svg").read_text()


def test_any_number_of_groups_are_told_apart():
    groups = [{"name": f"${i}", "types": [i], "weights": [1]} for i in range(1, 31)]
    design = fc.design(market=fc.Market(groups=groups), objective="revenue")
    terms, _ = fc.draw_design(design).child_axes
    labels = [text.get_text() for text in terms.get_legend().get_texts()]
    assert labels[:30] == [f"({i}) ${i}" for i in range(1, 31)]
    assert [text.get_text() for text in terms.texts] == [f"{i}" for i in range(1, 31)]
