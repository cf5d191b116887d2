"""The bids behind a prior, as they were made, and the way to hold a part of them out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike, NDArray

from flowcheck.model.arrays import sums_by
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import counted, exact, fraction, show
from flowcheck.model.ratios import Row

Amount: TypeAlias = mpq | int  # Fractions sort and hash ten times slower
# Exact numbers: machine integers; doubles, each of which means its shortest decimal, and which
# therefore compare as those decimals do; or objects, where some number is neither.
Amounts: TypeAlias = NDArray[Any]

UNNAMED = ""  # the one auction of a log that does not tell them apart
_MOST_EXACT = 10**9  # numpy draws without replacement from fewer bids than this
_MOST_BIDS = 2**62
_LARGEST_DOUBLE = 10**308


def shortest(number: Fraction) -> float | mpq:
    """The double that means this number, if there is one, and else the number."""
    if abs(number) < _LARGEST_DOUBLE and exactly_one(float(number)) == number:
        return float(number)
    return mpq(number)


def exactly_one(amount: Any) -> Any:
    """One of some `Amounts`, in GMP's type. NaN and infinity stay as they are."""
    if not isinstance(amount, float):
        return mpq(int(amount) if isinstance(amount, np.integer) else amount)
    return mpq(float.__repr__(amount)) if math.isfinite(amount) else amount


def exactly(amounts: Amounts) -> Amounts:
    """The amounts as objects."""
    if amounts.dtype == object:
        return np.fromiter(map(exactly_one, amounts), object, len(amounts))
    distinct, places = np.unique(amounts, return_inverse=True)
    return np.fromiter(map(exactly_one, distinct.tolist()), object)[places]


def alike(parts: Sequence[Amounts]) -> Sequence[Amounts]:
    """Arrays of doubles or objects in one type, so that they can be compared or joined."""
    return list(map(exactly, parts)) if any(part.dtype == object for part in parts) else parts


@dataclass(frozen=True, eq=False, slots=True)
class Tally:
    """Distinct amounts, rising, and the weight of each: an integer, or an object."""

    amounts: Amounts
    weights: Amounts

    @classmethod
    def of(cls, amounts: ArrayLike, weights: Amounts) -> Self:
        """The tally of amounts that may come in any order, and more than once."""
        distinct, places = np.unique(amounts, return_inverse=True)
        return cls(distinct, sums_by(places, weights, len(distinct)))

    def __len__(self) -> int:
        return len(self.amounts)

    def weighted(self) -> Self:
        """Without the amounts of no weight."""
        has_weight = self.weights != 0
        return type(self)(self.amounts[has_weight], self.weights[has_weight])

    def fractions(self) -> tuple[Row, Row]:
        """The amounts and the weights, as users get numbers."""
        amounts = map(exactly_one, self.amounts.tolist())
        return tuple(map(fraction, amounts)), tuple(map(fraction, self.weights.tolist()))


NO_BIDS = Tally(np.zeros(0), np.zeros(0, np.int64))
Auctions: TypeAlias = Mapping[str, Tally]  # by the auction's name


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """One group's bids in a log, unrounded.

    Attributes:
        seen: those that the prior was made from.
        held_out: those that were kept from it, for a replay; None if none were.
        seed: of that split, and of the replay.
    """

    seen: Auctions
    held_out: Auctions | None = None
    seed: int | None = None

    @property
    def has_auctions(self) -> bool:
        """Whether it is known which bids met in one auction."""
        return UNNAMED not in self.seen

    @cached_property
    def pooled(self) -> Tally:
        """The seen bids of all auctions together."""
        return pool(self.seen.values())


def pool(tallies: Iterable[Tally]) -> Tally:
    """Several tallies as one."""
    listed = list(tallies)
    if len(listed) == 1:
        return listed[0]
    amounts = alike([NO_BIDS.amounts, *(tally.amounts for tally in listed)])
    weights = [NO_BIDS.weights, *(tally.weights for tally in listed)]
    return Tally.of(np.concatenate(amounts), np.concatenate(weights))


def part_held_out(holdout: object, seed: object) -> Fraction | None:
    """The user's part, between 0 and 1, or None."""
    if holdout is None:
        if seed is not None:
            raise InputError("`seed` has no effect without `holdout`")
        return None
    part = exact(holdout, "holdout")
    if not 0 < part < 1:
        raise InputError(f"holdout: expected a part between 0 and 1, such as 0.3; got {show(part)}")
    return part


def split(groups: Sequence[Auctions], part: Fraction, seed: int) -> list[Sample]:
    """Each group's bids with a random part held out: whole auctions, if the log names them."""
    rng = np.random.default_rng(seed)
    if any(UNNAMED in auctions for auctions in groups):
        halves = (_split_bids(auctions[UNNAMED], part, rng) for auctions in groups)
        return [Sample({UNNAMED: seen}, {UNNAMED: unseen}, seed) for seen, unseen in halves]
    names = list(dict.fromkeys(name for auctions in groups for name in auctions))
    chosen = {names[i] for i in rng.permutation(len(names))[: _size(len(names), part, "auction")]}
    return [
        Sample(
            {name: bids for name, bids in auctions.items() if name not in chosen},
            {name: bids for name, bids in auctions.items() if name in chosen},
            seed,
        )
        for auctions in groups
    ]


def _split_bids(bids: Tally, part: Fraction, rng: np.random.Generator) -> tuple[Tally, Tally]:
    counts = whole_counts(bids.weights.tolist(), "holdout")
    taken = np.array(take(counts, _size(sum(counts), part, "bid"), rng))
    return Tally(bids.amounts, counts - taken).weighted(), Tally(bids.amounts, taken).weighted()


def _size(total: int, part: Fraction, noun: str) -> int:
    size = round(total * part)
    if not 0 < size < total:
        raise InputError(f"holdout: {show(part)} of {counted(total, noun)} leaves one side empty")
    return size


def whole_counts(weights: Iterable[Amount | Fraction], argument: str) -> list[int]:
    """Weights as numbers of bids, which this argument needs."""
    listed = list(weights)
    if any(weight.denominator > 1 for weight in listed) or sum(listed) >= _MOST_BIDS:
        raise InputError(f'`{argument}` needs counts that are whole; try `counts="none"`')
    return list(map(int, listed))


def take(counts: Sequence[int], size: int, rng: np.random.Generator) -> list[int]:
    """How many of each bid are among so many that are drawn without replacement."""
    total = sum(counts)
    if total < _MOST_EXACT:
        drawn = rng.multivariate_hypergeometric(counts, size)
    else:  # among so many, replacement makes next to no difference
        drawn = np.minimum(rng.multinomial(size, np.array(counts) / total), counts)
    return [int(count) for count in drawn]
