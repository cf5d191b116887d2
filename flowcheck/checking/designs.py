"""The gate for designs: put a proof to the proof checker."""

import os
from fractions import Fraction

from flowcheck import checker, profile_checker, proof_checker
from flowcheck.files import jsontext
from flowcheck.files.source import Source, naming
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.proof_checker import Proof


def is_proof(source: Source) -> bool:
    """Whether a file is a design's proof. A certificate has no such word, and no free text."""
    with naming(source.name):
        text = source.text(None, [])
    return '"auction"' in text or "flowcheck-proof" in text


def examine(market: Market, stated: object, max_gap: Fraction) -> tuple[Proof | None, str | None]:
    """A proof, its JSON or its file as read; and the checker's objection, if there is one."""
    if isinstance(stated, str | os.PathLike | Source):
        source = Source.read(stated)
        with naming(source.name):
            return _examine(market, jsontext.read(source), max_gap)
    if isinstance(getattr(stated, "proof", None), Proof):
        raise InputError("expected a proof, got a design; give its `.proof`")
    if not isinstance(stated, Proof):
        return _examine(market, stated, max_gap)
    try:  # one that is in another market's shape is wrong, but is no bad input
        return _examine(market, stated, max_gap)
    except InputError as error:
        return None, str(error)


def _examine(market: Market, stated: object, max_gap: Fraction) -> tuple[Proof | None, str | None]:
    proof = None
    try:
        proof = (
            stated
            if isinstance(stated, Proof)
            else profile_checker.read_proof(market.trusted, stated)
        )
        proof_checker.check_proof(market.trusted, proof, max_gap)
    except checker.MalformedError as error:
        raise InputError(str(error)) from None
    except checker.RejectedError as error:
        return proof, str(error)
    return proof, None
