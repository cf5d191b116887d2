"""Mechanisms and sales in files. Nothing in a file is trusted without a check."""

from flowcheck.decision.proof import objection
from flowcheck.files import jsontext, mechanisms, sales
from flowcheck.files.atomic import write_text
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.bidding import Bid
from flowcheck.mechanisms.extraction import checked
from flowcheck.mechanisms.lottery import LotteryMechanism
from flowcheck.mechanisms.sale import Sale
from flowcheck.model.certificate import Certificate, Verdict
from flowcheck.model.errors import InputError
from flowcheck.model.table import Table


def load_mechanism(path: PathLike | Source) -> Mechanism:
    """The mechanism in a file, after checking that it delivers the rule that the file states."""
    source = Source.read(path)
    with naming(source.name):
        return _mechanism(mechanisms.from_json(jsontext.read(source)))


def save_mechanism(mechanism: Mechanism, path: PathLike) -> None:
    """Write the mechanism as JSON."""
    write_text(path, jsontext.dumps(mechanisms.to_json(_stored(mechanism))))


def load_sale(path: PathLike | Source) -> Sale:
    """The sale in a file. It goes on exactly as if it had never stopped."""
    source = Source.read(path)
    with naming(source.name):
        stored = sales.from_json(jsontext.read(source))
        bids = list(map(Bid, stored.bids, stored.types))
        sale = Sale(_mechanism(stored.mechanism), bids, stored.seed, stored.charge)
        return sale.resumed(stored.supply, stored.counts)


def save_sale(sale: Sale, path: PathLike) -> None:
    """Write the sale as JSON, with its mechanism."""
    types = tuple(bid.type for bid in sale.entries)
    stored = sales.Stored(
        _stored(sale.mechanism),
        sale.bids,
        types,
        sale.seed,
        sale.charge,
        sale.supply,
        sale.counts(),
    )
    write_text(path, jsontext.dumps(sales.to_json(stored)))


def _mechanism(stored: mechanisms.Stored) -> Mechanism:
    if isinstance(stored.content, Table):
        return checked(stored.content, stored.tolerance)
    if reason := objection(stored.instance, Certificate(Verdict.FEASIBLE, shares=stored.content)):
        raise InputError(f"the shares do not deliver the rule: {reason}")
    return LotteryMechanism(stored.instance, stored.tolerance, stored.content)


def _stored(mechanism: Mechanism) -> mechanisms.Stored:
    content = (
        mechanism.held_shares if isinstance(mechanism, LotteryMechanism) else mechanism.table()
    )
    return mechanisms.Stored(mechanism.instance, mechanism.tolerance, content)
