from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks import reference
from flowcheck.generation import RULES, SIDES


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("groups", [1, 2])
def test_generated_rules_lie_where_they_say(rule, groups):
    for seed in range(3):
        options = {
            "bidders": 2,
            "types": 4 // groups,
            "supplies": 2,
            "groups": groups,
            "seed": seed,
        }
        inside, on, outside = (reference.load(fc.generate(rule, side, **options)) for side in SIDES)
        assert inside < on == 1 < outside
    assert fc.generate(rule, seed=1) == fc.generate(rule, seed=1) != fc.generate(rule, seed=2)


def test_textbook_rules_are_the_textbook_s():
    highest, reserve, lottery = (fc.generate(x, bidders=2, types=2, supplies=1) for x in RULES[2:])
    low, high = highest.probabilities
    assert highest.allocation == ((low / 2, low + high / 2),)
    assert reserve.allocation == ((0, low + high / 2),)
    assert lottery.allocation == ((Fraction(1, 2), Fraction(1, 2)),)
