"""What all pictures share."""

from xml.etree import ElementTree

import pytest
from matplotlib import pyplot

import flowcheck as fc
from flowcheck.pictures.canvas import save_picture
from tests.report.samples import HOSTILE, LABELS


@pytest.mark.parametrize("draw", [fc.draw_rule, fc.draw_network])
def test_pictures_keep_labels_as_text(draw, tmp_path):
    given = pyplot.subplots()[1]
    assert draw(HOSTILE, given) is given
    save_picture(given, tmp_path / "out.svg")
    assert LABELS[0] in "".join(ElementTree.parse(tmp_path / "out.svg").getroot().itertext())


def test_a_label_in_a_legend_stays_text(tmp_path):
    ax = fc.draw_network(HOSTILE.with_rules([[[-1, 0]] * 3]))
    save_picture(ax, tmp_path / "out.png")
    assert LABELS[0] in ax.get_legend().get_texts()[0].get_text()
