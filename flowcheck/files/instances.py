"""Read and write instances, in every format."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flowcheck.files import grids, jsontext
from flowcheck.files.atomic import write_text
from flowcheck.files.source import PathLike, Reading, Source, is_frame, naming, source_name
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.group import GroupRule, Joint
from flowcheck.model.instance import Instance
from flowcheck.runtime.memory import check_room_for_arrow
from flowcheck.runtime.progress import stage, track

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "flowcheck-instance/1"
SUFFIXES = (".json", *grids.SUFFIXES)
_BYTES_EACH = 20  # about what a number takes in a file
_KEYS = (
    *("format", "name", "description", "bidders", "types", "probabilities", "weights"),
    *("supplies", "allocation", "groups", "joint", "payments", "budget", "budgets", "cap"),
    *("perishable", "slots"),
)


def load(
    source: "PathLike | Source | pd.DataFrame",
    *,
    bidders: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Instance:
    """The instance in a JSON file, or in a table: a file of any format, or a data frame.

    Args:
        source: the file's contents say which format it has; its name does not matter.
        bidders: how many there are (in each group), where a table has no such column.
        encoding: the code page of a file that is not Unicode.
        decimal: "." or ",", where a table leaves 1,234 or 1.234 in doubt.
        sheet: which sheet to read, where a workbook has several rules.
    """
    reading = Reading(encoding, decimal, sheet)
    notes: list[str] = []
    bidders = None if bidders is None else fields.whole(bidders, "bidders", least=1)
    file = None if is_frame(source) else Source.read(source)
    with naming(source_name(file or source)):
        text = file.text(encoding, notes) if file and file.is_text else ""
        if file and text and _is_json(text, file.name):
            content = jsontext.parse(text)
            with stage("reading the numbers", len(text) // _BYTES_EACH):
                instance = from_json(content)
        else:
            check_room_for_arrow()
            from flowcheck.files.rule_tables import read_rule  # JSON needs no Arrow

            with stage("reading the table", len(text) // _BYTES_EACH):
                instance, notes = read_rule(file or source, bidders, reading)
        for group in instance.groups:
            if bidders not in (None, group.bidders):
                raise InputError(f"bidders: the file says {group.bidders}, but {bidders} was given")
    return instance.with_notes(*notes, *instance.notes)


def _is_json(text: str, name: str) -> bool:
    """Whether the text is one JSON value. A list of records, or one on each line, is a table."""
    start = text[:100_000].lstrip()
    is_json = Path(name).suffix.lower() == ".json" or start.startswith("{")
    return is_json and not re.match(r"\[\s*[{\[]|\{.*\}[ \t\r]*\n\s*\{", start)


def from_json(data: object) -> Instance:
    """The instance that a JSON value states."""
    if isinstance(data, dict):
        if _is_market(data):
            raise InputError("this is a market; `flowcheck design -o` makes a rule from it")
        fields.version(data.get("format"), FORMAT)
    given = fields.record(data, "", (), _KEYS)
    return Instance(**{key: value for key, value in given.items() if key != "format"})


def _is_market(data: dict[str, object]) -> bool:
    """Whether it says so, or has a key that only markets have and no rule anywhere."""
    if "format" in data:
        return str(data["format"]).startswith("flowcheck-market/")
    return "supply_weights" in data and lacks_rule(data)


def lacks_rule(data: dict[str, object]) -> bool:
    """Whether it states bidders, as an instance does, but no allocation for any of them."""
    groups = data.get("groups")
    parts = [data, *groups] if isinstance(groups, list) else [data]
    has_rule = any(isinstance(part, dict) and "allocation" in part for part in parts)
    return bool(data.keys() & {"bidders", "groups"}) and not has_rule


def to_json(instance: Instance) -> dict[str, object]:
    """The instance as a JSON value, with every digit."""
    data: dict[str, object] = {
        "format": FORMAT,
        "name": instance.name,
        "description": instance.description,
        "supplies": jsontext.values(instance.supplies),
        "slots": jsontext.optional(instance.slots),
        "perishable": True if instance.perishable and instance.slots is None else None,
    }
    groups = [_group_json(group, instance.joint is None) for group in instance.groups]
    if len(groups) == 1 and instance.groups[0].name is None and instance.joint is None:
        data |= groups[0]
    else:
        data["groups"] = groups
    if instance.joint is not None:
        data["joint"] = joint_json(instance.joint, [group.types for group in instance.groups])
    return jsontext.present(data)


def joint_json(joint: Joint, labels: Sequence[Sequence[Label]]) -> list[dict[str, object]]:
    """A correlated prior as a JSON value, in each bidder's labels."""
    total = sum(joint.weights)
    return [
        {
            "profile": jsontext.values(own[t] for own, t in zip(labels, profile, strict=True)),
            "probability": jsontext.scalar(weight / total),
        }
        for profile, weight in zip(joint.profiles, joint.weights, strict=True)
    ]


def _group_json(group: GroupRule, independent: bool) -> dict[str, object]:
    prior = "probabilities" if independent and group.prior.sum() == 1 else "weights"
    data = {
        "name": group.name,
        "bidders": group.bidders,
        "types": jsontext.values(group.types if group.budgets is None else group.values),
        prior: jsontext.values(group.weights) if independent else None,
        "cap": jsontext.scalar(group.cap),
        "budget": jsontext.scalar(group.budget),
        "budgets": jsontext.optional(group.budgets),
        "allocation": [jsontext.values(row.row()) for row in track(group.rule, "writing", "rows")],
    }
    if group.paid is not None:
        data["payments"] = [jsontext.values(row.row()) for row in group.paid]
    return jsontext.present(data)


def save_instance(instance: Instance, path: PathLike, long: bool = False) -> None:
    """Write a table if the name ends in .csv, .tsv or .xlsx, and JSON otherwise."""
    if Path(path).suffix.lower() in grids.SUFFIXES:
        from flowcheck.files.rule_tables import to_rows

        grids.write_grid(path, to_rows(instance, long))
    elif long:
        raise InputError(f"{path}: the long form is for .csv, .tsv and .xlsx files")
    else:
        write_text(path, jsontext.dumps(to_json(instance)))
