import pytest

import flowcheck as fc
from tests.support import FRACTIONAL, gallery


@pytest.mark.parametrize("name", ["needs-deferral", "unequal-groups", "correlated", "null-type"])
def test_simulation_finds_the_promises(name):
    found = fc.simulate(fc.extract(gallery(name)), runs=1500, seed=0)
    drawn = [x for x in found.estimates if x.delivered is not None]
    assert len(drawn) == len(found.estimates) - (name == "null-type")
    assert sum(not x.covered for x in drawn) <= 1
    assert all(x.interval[1] - x.interval[0] < 0.15 for x in drawn)


def test_between_stated_supplies_runs_follow_the_straight_line():
    found = fc.simulate(fc.extract(FRACTIONAL), runs=3000, seed=0)
    assert {x.supply for x in found.estimates} == {1, 2, 3, 5}
    assert all(abs(x.delivered - x.promised) < 0.06 for x in found.estimates if x.type != 4)
