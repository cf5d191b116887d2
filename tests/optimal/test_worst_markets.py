"""The published markets with the lowest ratios."""

from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks.design_validation import over_all_profiles
from flowcheck.checking.gate import examine
from flowcheck.proof_checker import MAX_GAP
from tests.support import GALLERY

MARKETS = GALLERY / "markets"


@pytest.mark.parametrize(("name", "ratio"), [("unequal", 0.8889), ("identical", 0.9414)])
def test_the_proofs_hold_and_give_the_published_ratios(name, ratio):
    market = fc.load_market(MARKETS / f"worst-{name}.json")
    proof, objection = examine(market, MARKETS / f"worst-{name}.proof.json", MAX_GAP)
    assert (proof.objective, proof.payments, objection) == ("ratio", "any", None)
    assert round(float(proof.value), 4) == round(float(proof.bound), 4) == ratio


def test_eight_ninths():
    market = fc.load_market(MARKETS / "worst-unequal.json")
    assert fc.design(market=market).exact_bound == Fraction(8, 9)
    assert over_all_profiles(market, "ratio", "any") == pytest.approx(8 / 9)
