import pickle
import random
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.model import fields
from flowcheck.model.numbers import exact, show, spell, spell_decimal
from flowcheck.polytope.border import power_above
from tests.support import RULE


@pytest.mark.parametrize(
    "value",
    [0.1, "0.1", " 1/10 ", "1e-1", ".1", "10%", Decimal("0.1"), np.float32(0.1), np.float64(0.1)],
)
def test_a_number_means_its_digits(value):
    assert exact(value) == Fraction(1, 10)


@pytest.mark.parametrize(
    "value",
    [
        True,
        np.True_,
        None,
        [],
        1j,
        float("nan"),
        float("inf"),
        "",
        ".",
        "1/0",
        "1_0",
        "\u0661",
        "0x1",
        "1/2/3",
    ],
)
def test_what_is_no_number(value):
    with pytest.raises(fc.InputError, match=r"^here: "):
        exact(value, "here")


@pytest.mark.parametrize(
    "value", ["1e3000000", "1e-100000", "1e-" + "9" * 5000, "1" * 100_001], ids=len
)
def test_numbers_past_the_limits(value):
    with pytest.raises(fc.LimitError):
        exact(value)


def test_numpy_integers_do_not_overflow():
    assert exact(np.int64(2**62)) * 4 == exact(Fraction(np.int64(2**62))) * 4 == 2**64


def test_long_numbers_need_no_change_to_the_interpreter():
    limit, number = sys.get_int_max_str_digits(), Fraction(-(10**10_000) - 1, 7**9000)
    assert exact(spell(number)) == exact(spell_decimal(number)) == number
    assert show(number).startswith("~-")
    assert sys.get_int_max_str_digits() == limit


def test_rounded_powers_are_never_below():
    for top in range(8):
        for exponent in (1, 2, 7, 300):
            assert (
                0 <= power_above(top, 7, exponent, 40) - Fraction(top, 7) ** exponent * 2**40 <= 2
            )


def test_lists_arrays_and_frames_give_one_instance():
    rule = np.array([[0.25, 0.75], [0.5, 1.5]], dtype=np.float32)
    plain = fc.Instance(**RULE)
    assert fc.Instance(bidders=np.int8(2), probabilities=np.full(2, 0.5), allocation=rule) == plain
    assert (
        fc.Instance(bidders=2, probabilities=pd.Series([0.5, 0.5]), allocation=pd.DataFrame(rule))
        == plain
    )
    assert fc.Instance(groups=plain.groups) == pickle.loads(pickle.dumps(plain)) == plain


@pytest.mark.parametrize("prior", [[0.33] * 3, [0.333] * 3, [1 / 3] * 3, ["33.3333333001%"] * 3])
def test_rounded_probabilities_are_rescaled_with_a_note(prior):
    instance = fc.Instance(bidders=2, probabilities=prior, allocation=[[0, 0, 0]])
    assert instance.probabilities == (Fraction(1, 3),) * 3
    assert "rescaled" in instance.notes[0]


@pytest.mark.parametrize("size", [3, 7, 1000])
def test_probabilities_in_single_precision(size):
    weights = np.random.default_rng(size).random(size).astype(np.float32)
    for prior in (np.full(size, 1 / size, dtype=np.float32), weights / weights.sum()):
        for given in (prior, prior.tolist()):
            instance = fc.Instance(bidders=2, probabilities=given, allocation=[[0] * size])
            assert np.array(instance.probabilities, dtype=float) == pytest.approx(prior, rel=1e-6)


GROUP = {"allocation": [[0, 0]]}
BOTH = [{"profile": [1], "probability": 0.5}, {"profile": [2], "probability": 0.5}]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (RULE | {"probabilities": [0.3, 0.6]}, "probabilities: they sum to 9/10, not 1.*'weights'"),
        (RULE | {"probabilities": [0.499, 0.499]}, "sum to 0.998"),
        (RULE | {"probabilities": ["1/2", "499999999999/1000000000000"]}, "sum to 1 - 1e-12"),
        (RULE | {"probabilities": ["0.500000012345", "0.500000012345"]}, "they sum to"),
        (RULE | {"budget": 1, "budgets": [1, 2]}, "either one 'budget', or 'budgets'"),
        (RULE | {"types": [1, 1], "budgets": [2, 2]}, "'1:2' is repeated"),
        (RULE | {"payments": [[0, 0]]}, "payments: expected one item for each supply"),
        (RULE | {"probabilities": [2, -1]}, r"probabilities\[1\]: must not be negative"),
        (RULE | {"probabilities": None, "weights": [0, 0]}, "weights: all are zero"),
        (RULE | {"weights": [1, 1]}, "either 'probabilities' or 'weights'"),
        (RULE | {"bidders": None}, "'bidders' is missing"),
        (RULE | {"bidders": 1.5}, "bidders: expected a whole number"),
        (RULE | {"bidders": 10**12}, "past the limit"),
        (RULE | {"allocation": []}, "allocation: the list is empty"),
        (RULE | {"allocation": [0, 1]}, r"allocation\[0\]: expected a list"),
        (RULE | {"allocation": [[0, 0], [0]]}, r"allocation\[1\]: expected one item for each type"),
        (RULE | {"allocation": [[0, "x"]]}, r"allocation\[0\]\[1\]: expected a number"),
        (RULE | {"supplies": [2, 2]}, r"supplies\[1\]"),
        (RULE | {"supplies": [1]}, "allocation: expected one item for each supply"),
        (RULE | {"types": [1, "1.0"]}, r"types\[1\]: the label 1 is repeated"),
        (RULE | {"name": 3}, "name: expected text"),
        (RULE | {"groups": [RULE]}, "belongs in each group"),
        (RULE | {"joint": BOTH}, "joint: needs 'groups'"),
        ({"groups": [RULE | {"suplies": 1}]}, r"groups\[0\]: unknown key 'suplies'"),
        ({"groups": [RULE], "joint": BOTH}, "no prior of its own"),
        ({"groups": [GROUP], "joint": [BOTH[0]] * 2}, "listed twice"),
        ({"groups": [GROUP], "joint": [BOTH[0] | {"probability": 1}]}, "type 2 has probability 0"),
        ({"groups": [GROUP], "joint": [BOTH[0] | {"profile": [3]}]}, "3 is no type"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(data, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Instance(**data)


@pytest.mark.parametrize("seed", range(20))
def test_a_list_reads_as_its_items_do(seed):
    """Plain runs of a long list are parsed at once, and an odd item is still found by its place."""
    rng = random.Random(seed)
    items = [f"{rng.randrange(10**5)}.{rng.randrange(10**4):04}"[: rng.randrange(1, 12)]] * 3
    items += [f"{rng.random():.{rng.randrange(20)}f}" for _ in range(2500)]
    items[rng.randrange(2500)] = rng.choice(["1/3", " 2", "-.5", "1e3", "007.", 4, "1" * 400])
    assert fields.row(items, "list") == tuple(map(Fraction, items))
    items[place := rng.randrange(2500)] = rng.choice(["1,5", "1.2.3", "", ".", "1_0", True, "٣"])
    with pytest.raises(fc.InputError, match=rf"list\[{place}\]: expected a number"):
        fields.row(items, "list")
