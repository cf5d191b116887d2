"""Words and pictures."""

from fractions import Fraction
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib import pyplot

import flowcheck as fc
from flowcheck.pictures.canvas import save_picture
from tests.support import gallery

matplotlib.use("Agg")
LABELS = ["<b>$5 & $\\oops", "[red]\x1b[2Jx"]
HOSTILE = fc.Instance(
    bidders=2,
    weights=[1, 1],
    types=LABELS,
    name="$\\no$",
    allocation=gallery("not-an-upper-set").allocation,
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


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


def test_labels_stay_text():
    result = fc.check(HOSTILE)
    assert "\x1b" not in result.summary()
    assert "[red]\\x1b[2Jx" in result.summary()
    cells = [cell.text for cell in ElementTree.fromstring(result._repr_html_()).iter("td")]
    assert LABELS[0] in cells


def test_every_result_shows_in_a_notebook():
    instance = gallery("unequal-groups")
    mechanism = fc.extract(instance)
    things = [
        mechanism,
        fc.simulate(mechanism, 5, 0),
        fc.payments(instance),
        fc.design([1, 1], bidders=2, budget=3),
    ]
    for thing in things:
        words = "".join(ElementTree.fromstring(thing._repr_html_()).itertext())
        assert "".join(words.split()) == "".join(str(thing).split())


def test_a_table_converts_to_a_data_frame():
    frame = fc.extract(gallery("highest-bid-wins"), table=True).table().to_frame()
    assert list(frame.columns) == ["type_1", "type_2", "supply", "units_1", "units_2"]
    assert frame.query("type_1 == 2 and type_2 == 1").units_1.tolist() == [1, 2]


@pytest.mark.parametrize("draw", [fc.draw_rule, fc.draw_network])
def test_pictures_keep_labels_as_text(draw, tmp_path):
    given = pyplot.subplots()[1]
    assert draw(HOSTILE, given) is given
    save_picture(given, tmp_path / "out.svg")
    assert LABELS[0] in "".join(ElementTree.parse(tmp_path / "out.svg").getroot().itertext())


def test_the_rule_s_picture_marks_the_chain():
    ax = fc.draw_rule(gallery("not-an-upper-set"))
    centres = {tuple(line.get_xydata()[:4].mean(axis=0).round()) for line in ax.lines}
    assert centres == {(2, 0), (1, 1)}


def test_the_revenue_s_picture_has_the_design_s_numbers():
    auction = fc.design([1, 1, 1], bidders=2, budget=100)
    for ax in (fc.draw_revenue(auction), fc.draw_revenue(auction.instance, budget=100)):
        offline, online, critical = ax.lines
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
