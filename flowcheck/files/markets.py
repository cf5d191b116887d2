"""Read and write markets."""

from fractions import Fraction

from flowcheck.files import jsontext
from flowcheck.files.instances import joint_json
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.group import Group
from flowcheck.model.market import FORMAT, KEYS, Market


def load_market(path: PathLike | Source) -> Market:
    """The market in a JSON file."""
    source = Source.read(path)
    with naming(source.name):
        guesses: list[str] = []
        text = source.text(None, guesses)
        note = "not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8"
        return from_json(jsontext.parse(text)).noting([note] if guesses else [])


def from_json(value: object) -> Market:
    """The market that a JSON value states."""
    if isinstance(value, dict):
        if "allocation" in value or str(value.get("format")).startswith("flowcheck-instance/"):
            raise InputError("this is an instance; a market has no 'allocation'")
        fields.version(value.get("format"), FORMAT)
    return Market(**fields.record(value, "", (), ("format", *KEYS)))


def to_json(market: Market) -> dict[str, object]:
    """The market as a JSON value, with every digit."""
    joint = market.joint
    slots = market.slots
    data = {
        "format": FORMAT,
        "name": market.name,
        "description": market.description,
        "groups": [_group_json(group, independent=joint is None) for group in market.groups],
        "supplies": jsontext.values(market.supplies),
        "supply_weights": jsontext.values(market.supply_weights),
        "perishable": True if market.perishable and slots is None else None,
        "slots": jsontext.optional(slots),
        "joint": None if joint is None else joint_json(joint, [x.types for x in market.groups]),
    }
    return jsontext.present(data)


def _group_json(group: Group, independent: bool) -> dict[str, object]:
    data = group.stated()
    if not independent:
        del data["weights"]
    for key, value in data.items():
        if isinstance(value, tuple):
            data[key] = jsontext.values(value)
        elif isinstance(value, Fraction):
            data[key] = jsontext.scalar(value)
    return data
