"""The proof file: an auction that attains a value, and multipliers that bound every other.

`ProofDocument` states the format, and `to_json` writes it. There is no reader here, because a proof
is read only by the checkers that judge it (`profile_checker.read_proof`).

Auctions and multipliers have two forms: interim, as in `proof_checker.py`, and over profiles, as in
`profile_checker.py`. Their numbers are spelled as decimals where those end, which is shorter.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from flowcheck import checker, profile_checker, proof_checker
from flowcheck.files import documents, jsontext
from flowcheck.files.documents import Document
from flowcheck.files.jsontext import Scalar
from flowcheck.model.certificate import BAYESIAN
from flowcheck.model.numbers import spell_decimal

FORMAT = "flowcheck-proof/1"

SpelledTable: TypeAlias = list[list[list[str]]]
SpelledMultipliers: TypeAlias = list[list[int | str]]  # each is a constraint's indices, then a size


class ProofOrderDocument(Document):
    """A priority order and its chance."""

    weight: str
    tiers: Sequence[Sequence[int]]  # [group][type]


class InterimAuctionDocument(Document):
    """An interim rule and its payments, with shares or orders to show that it is feasible."""

    allocation: SpelledTable  # [group][supply][type]
    payments: SpelledTable  # [group][supply][type]
    shares: SpelledTable | None = None  # [group][supply][type]
    orders: list[list[ProofOrderDocument]] | None = None  # [supply][order]


class ProfileAuctionDocument(Document):
    """What each bidder gets and pays in every profile."""

    units: SpelledTable  # [supply][kind][rivals]
    payments: SpelledTable  # [supply][kind][rivals]


class InterimMultipliersDocument(Document):
    """The Lagrange multipliers of one supply's interim constraints. Those left out are zero."""

    lie: SpelledMultipliers | None = None  # group, type, the type she names
    budget: SpelledMultipliers | None = None  # group, type
    refund: SpelledMultipliers | None = None  # group, type
    overcharge: SpelledMultipliers | None = None  # group, type


class ProfileMultipliersDocument(Document):
    """The Lagrange multipliers of one supply's constraints over profiles, under these promises."""

    payments: str
    incentives: str
    multipliers: dict[str, list[str]]  # [constraint's name][rivals]


AuctionDocument: TypeAlias = InterimAuctionDocument | ProfileAuctionDocument
PricesDocument: TypeAlias = InterimMultipliersDocument | ProfileMultipliersDocument


class OfflineDocument(Document):
    """The best revenue at one supply alone: its bound, and perhaps an auction with its weight."""

    prices: PricesDocument
    weight: str | None = None
    auction: AuctionDocument | None = None


class ProofDocument(Document):
    """A proof file."""

    format: str
    objective: str
    payments: str
    supplies: list[Scalar | None]
    value: Fraction
    bound: Fraction
    auction: AuctionDocument
    prices: list[PricesDocument]  # [supply]
    incentives: str | None = None
    offline: list[OfflineDocument] | None = None  # [supply], for the competitive ratio


def to_json(proof: proof_checker.Proof) -> dict[str, object]:
    """The proof as a JSON value."""
    document = ProofDocument(
        format=FORMAT,
        objective=proof.objective,
        payments=proof.payments,
        supplies=jsontext.values(proof.supplies),
        value=Fraction(proof.value),
        bound=Fraction(proof.bound),
        auction=_auction(proof.auction),
        prices=[_prices(multipliers) for multipliers in proof.prices],
        incentives=None if proof.incentives == BAYESIAN else proof.incentives,
        offline=[_offline(offline) for offline in proof.offline] or None,
    )
    return documents.encode(document)


def _offline(offline: proof_checker.Offline) -> OfflineDocument:
    """The document of one supply's offline optimum."""
    prices = _prices(offline.prices)
    if offline.auction is None:
        return OfflineDocument(prices)
    return OfflineDocument(prices, spell_decimal(offline.weight), _auction(offline.auction))


def _auction(auction: proof_checker.Primal) -> AuctionDocument:
    """The document of an auction in either form."""
    if isinstance(auction, profile_checker.Auction):
        return ProfileAuctionDocument(
            units=[list(map(_spelled_row, rows)) for rows in auction.units],
            payments=[list(map(_spelled_row, rows)) for rows in auction.payments],
        )
    assert isinstance(auction, proof_checker.Auction)
    return InterimAuctionDocument(
        allocation=_spelled_table(auction.allocation),
        payments=_spelled_table(auction.payments),
        shares=_spelled_table(auction.shares) or None,
        orders=[_lottery(lottery) for lottery in auction.orders] or None,
    )


def _lottery(orders: Sequence[checker.Order]) -> list[ProofOrderDocument]:
    """The documents of one batch's priority orders."""
    return [ProofOrderDocument(spell_decimal(weight), tiers) for weight, tiers in orders]


def _prices(multipliers: proof_checker.Dual) -> PricesDocument:
    """The document of one supply's multipliers in either form."""
    if isinstance(multipliers, profile_checker.Multipliers):
        return ProfileMultipliersDocument(
            payments=multipliers.promises.payments,
            incentives=multipliers.promises.incentives,
            multipliers={name: _spelled_row(row) for name, row in multipliers.sizes.items()},
        )
    assert isinstance(multipliers, proof_checker.Multipliers)
    spelled = {}
    for name, listed in multipliers._asdict().items():
        spelled[name] = [[*indices, spell_decimal(size)] for *indices, size in listed] or None
    return InterimMultipliersDocument(**spelled)


def _spelled_table(table: proof_checker.Table) -> SpelledTable:
    """The numbers of a `[group][supply][type]` table as text."""
    spelled = []
    for rows in table:
        spelled.append([list(map(spell_decimal, row)) for row in rows])
    return spelled


def _spelled_row(row: checker.Row) -> list[str]:
    """The numbers of a row over profiles as text. Most repeat, so each is spelled once."""
    pairs = list(zip(*row, strict=True))  # of a numerator and a denominator
    spelled = {pair: spell_decimal(Fraction(*pair)) for pair in set(pairs)}
    return [spelled[pair] for pair in pairs]
