"""Test a user's word that her auction treats the bidders of a group alike."""

import random
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from flowcheck.auditing.outcomes import Coded, Outcomes
from flowcheck.model.errors import InputError
from flowcheck.model.profiles import Profile

SHUFFLES = 200
NOTE = (
    "the auction is taken to be symmetric, as declared, so each profile was audited in one order "
    "of each group's bidders"
)


def check_ties(outcomes: Outcomes) -> None:
    """Refuse an auction in which equal bidders of a group fare differently, in any profile."""
    profiles = outcomes.profiles
    stated = [
        (k, codes[k], tolerance)
        for k, both in enumerate(outcomes.tolerances)
        for codes, tolerance in zip((outcomes.units, outcomes.payments), both, strict=True)
        if codes is not None
    ]
    for p, peers in enumerate(profiles.peers):
        is_tie = np.diff(np.array(peers.multisets), axis=1) == 0  # [digit][bidder], with the next
        for chunk in profiles.chunks() if is_tie.any() else ():
            numbers = np.arange(len(profiles))[chunk]
            ties = is_tie[numbers // profiles.stride(p) % len(is_tie)]
            for k, codes, tolerance in stated:
                own = outcomes.amounts[codes[chunk, peers.bidders]]
                gaps = np.where(ties, abs(np.diff(own, axis=1)), 0)
                row, place = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
                if outcomes.scale.number(gaps[row, place]) > tolerance:
                    i, supply = peers.bidders[place] + 1, outcomes.market.supplies[k]
                    raise InputError(
                        f"{profiles.place(profiles.types(chunk.start + row), supply)}: bidders {i} "
                        f"and {i + 1} tie but fare differently, so the auction is not `symmetric`"
                    )


def check_shuffles(outcomes: Outcomes, codes_of: Callable[[Profile, Fraction], Coded]) -> None:
    """Refuse an auction whose outcome depends on the bidders' order, in a sample of profiles.

    Args:
        codes_of: runs the auction, and gives the codes of the units and of the payments.
    """
    profiles = outcomes.profiles
    rng = random.Random(0)
    for _ in range(SHUFFLES):
        k, number = rng.randrange(len(outcomes.units)), rng.randrange(len(profiles))
        supply, types = outcomes.market.supplies[k], profiles.types(number)
        order = [i for x in profiles.peers for i in rng.sample(x.bidders, len(x.bidders))]
        shuffled = tuple(types[i] for i in order)
        if not outcomes.agrees(k, number, codes_of(shuffled, supply), order):
            raise InputError(
                f"{profiles.place(shuffled, supply)}: the outcome depends on the order of a "
                "group's bidders, so the auction is not `symmetric`"
            )
