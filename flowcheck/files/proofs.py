"""Write proofs. The proof checker is their one reader."""

from fractions import Fraction

from flowcheck import profile_checker
from flowcheck.checker import Row
from flowcheck.files import jsontext
from flowcheck.model.certificate import BAYESIAN
from flowcheck.model.numbers import spell, spell_decimal
from flowcheck.proof_checker import Auction, Dual, Multipliers, Offline, Primal, Proof

FORMAT = "flowcheck-proof/1"


def to_json(proof: Proof) -> dict[str, object]:
    """The proof as a JSON value."""
    data: dict[str, object] = {
        "format": FORMAT,
        "objective": proof.objective,
        "payments": proof.payments,
        "supplies": jsontext.values(proof.supplies),
        "value": spell(proof.value),
        "bound": spell(proof.bound),
        "auction": _auction_json(proof.auction),
        "prices": list(map(_multipliers_json, proof.prices)),
    }
    if proof.incentives != BAYESIAN:
        data["incentives"] = proof.incentives
    if proof.offline:
        data["offline"] = list(map(_offline_json, proof.offline))
    return data


def _auction_json(auction: Primal) -> dict[str, object]:
    if isinstance(auction, profile_checker.Auction):
        by_key = auction._asdict().items()
        return {key: [list(map(_row_json, rows)) for rows in table] for key, table in by_key}
    assert isinstance(auction, Auction)
    tables = {
        "allocation": auction.allocation,
        "payments": auction.payments,
        "shares": auction.shares,
    }
    data: dict[str, object] = {
        key: [[list(map(spell_decimal, row)) for row in rows] for rows in table]
        for key, table in tables.items()
        if table
    }
    if auction.orders:
        data["orders"] = [
            [
                {"weight": spell_decimal(weight), "tiers": list(map(list, tiers))}
                for weight, tiers in lottery
            ]
            for lottery in auction.orders
        ]
    return data


def _multipliers_json(multipliers: Dual) -> dict[str, object]:
    if isinstance(multipliers, profile_checker.Multipliers):
        sizes = {name: _row_json(row) for name, row in multipliers.sizes.items()}
        return multipliers.promises._asdict() | {"multipliers": sizes}
    assert isinstance(multipliers, Multipliers)
    return {
        key: [[*place, spell_decimal(size)] for *place, size in listed]
        for key, listed in multipliers._asdict().items()
        if listed
    }


def _row_json(row: Row) -> list[str]:
    """Most numbers of a row over profiles repeat, so each is spelled once."""
    pairs = list(zip(*row, strict=True))
    return list(map({x: spell_decimal(Fraction(*x)) for x in set(pairs)}.__getitem__, pairs))


def _offline_json(offline: Offline) -> dict[str, object]:
    data: dict[str, object] = {"prices": _multipliers_json(offline.prices)}
    if offline.auction is not None:
        data |= {"weight": spell_decimal(offline.weight), "auction": _auction_json(offline.auction)}
    return data
