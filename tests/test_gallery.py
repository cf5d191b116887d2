import re
from fractions import Fraction

import pytest

import flowcheck as fc
from tests.support import GALLERY, methods_for

ROWS = re.findall(
    r"^\| \[(.+?)\].*?\| (.+?) \| (\w+) \| (.*?) ?\| ", (GALLERY / "README.md").read_text(), re.M
)


def test_every_file_is_described():
    files = {path.name for path in GALLERY.iterdir() if path.suffix in (".json", ".csv")}
    assert files == {row[0] for row in ROWS}


@pytest.mark.parametrize(("name", "tolerance", "verdict", "load"), ROWS)
def test_every_method_gives_the_known_verdict(name, tolerance, verdict, load):
    instance, settled = fc.load(GALLERY / name), []
    for method in ["auto", *methods_for(instance)]:
        try:
            result = fc.check(instance, method, tolerance, load=bool(load) and instance.bidders < 9)
        except fc.LimitError:
            assert instance.bidders >= 60
            continue
        assert result.verdict == verdict
        assert fc.verify(instance, result.certificate, max_tolerance=result.tolerance)
        assert method in ("auto", result.method)
        assert result.load in (None, load and Fraction(load))
        settled.append(method)
    assert len(settled) >= 3
    if load:
        assert fc.check(instance, tolerance=tolerance, load=True).load == Fraction(load)
