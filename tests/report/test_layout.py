"""Reports in a terminal and in a notebook."""

from xml.etree import ElementTree

import flowcheck as fc
from tests.report.samples import HOSTILE, LABELS
from tests.support import gallery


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
        fc.check(instance).explain(),
        mechanism,
        fc.simulate(mechanism, 5, 0),
        fc.payments(instance),
        fc.design([1, 1], bidders=2, budget=3),
    ]
    for thing in things:
        words = "".join(ElementTree.fromstring(thing._repr_html_()).itertext())
        assert "".join(words.split()).startswith("".join(str(thing).replace("`", "").split()))


def test_a_table_converts_to_a_data_frame():
    frame = fc.extract(gallery("highest-bid-wins"), table=True).table().to_frame()
    assert list(frame.columns) == ["type_1", "type_2", "supply", "units_1", "units_2"]
    assert frame.query("type_1 == 2 and type_2 == 1").units_1.tolist() == [1, 2]
