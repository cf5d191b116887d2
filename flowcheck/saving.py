"""One function that writes anything that flowcheck makes."""

from itertools import chain

from flowcheck.auctions.extraction import Designed
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.files import certificates, grids, jsontext, markets, proofs
from flowcheck.files.atomic import write_text
from flowcheck.files.graphs import save_graph
from flowcheck.files.instances import save_instance
from flowcheck.files.source import PathLike
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import describe
from flowcheck.model.table import Table
from flowcheck.proof_checker import Proof
from flowcheck.selling.sale import Sale
from flowcheck.selling.storage import save_mechanism, save_sale


def save(thing: object, path: PathLike, *, long: bool = False) -> None:
    """Write a file atomically. Where there is a choice of format, the name's ending makes it.

    A file that holds a sale is replaced only by the same sale, at the same or a later supply.

    Args:
        thing: an Instance (.json, .csv, .tsv, .xlsx), a Table (.csv, .tsv, .xlsx), the graph of
            `flow_network` (.graphml, .dimacs); or as JSON a Certificate, Mechanism, Sale, Market or
            a design's proof.
        path: where to write.
        long: write an instance's table with a row for each type and supply.
    """
    if isinstance(thing, Instance):
        save_instance(thing, path, long)
    elif isinstance(thing, Market):
        write_text(path, jsontext.dumps(markets.to_json(thing)))
    elif isinstance(thing, Proof):
        write_text(path, jsontext.dumps(proofs.to_json(thing)))
    elif isinstance(thing, Certificate):
        write_text(path, jsontext.dumps(certificates.to_json(thing)))
    elif isinstance(thing, Mechanism):
        save_mechanism(thing, path)
    elif isinstance(thing, Sale):
        save_sale(thing, path)
    elif isinstance(thing, Table):
        grids.write_grid(path, chain([thing.columns], thing.rows()))
    elif "full_flow" in getattr(thing, "graph", ()):
        save_graph(thing, path)
    else:
        parts = "; save its .instance, .proof or .market, or the auction from flowcheck.extract"
        raise InputError(f"cannot save {describe(thing)}{parts * isinstance(thing, Designed)}")
