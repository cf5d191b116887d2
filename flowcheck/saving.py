"""One function that writes anything that flowcheck makes."""

from itertools import chain
from typing import Any

from flowcheck.files import certificates, jsontext
from flowcheck.files.atomic import write_text
from flowcheck.files.graphs import save_graph
from flowcheck.files.grids import write_grid
from flowcheck.files.instances import save_instance
from flowcheck.files.source import PathLike
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.sale import Sale
from flowcheck.mechanisms.storage import save_mechanism, save_sale
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe
from flowcheck.model.table import Table


def save(thing: Any, path: PathLike, *, long: bool = False) -> None:
    """Write a file atomically. Where there is a choice of format, the name's ending makes it.

    Args:
        thing: an Instance (.json, .csv, .tsv, .xlsx), a Certificate, Mechanism or Sale (JSON), a
            Table (.csv, .tsv, .xlsx), or the graph of `flow_network` (.graphml, .dimacs).
        path: where to write.
        long: write an instance's table with a row for each type and supply.
    """
    if isinstance(thing, Instance):
        save_instance(thing, path, long)
    elif isinstance(thing, Certificate):
        write_text(path, jsontext.dumps(certificates.to_json(thing)))
    elif isinstance(thing, Mechanism):
        save_mechanism(thing, path)
    elif isinstance(thing, Sale):
        save_sale(thing, path)
    elif isinstance(thing, Table):
        write_grid(path, chain([thing.columns], thing.rows()))
    elif "full_flow" in getattr(thing, "graph", ()):
        save_graph(thing, path)
    else:
        raise InputError(f"cannot save {describe(thing)}")
