"""The six-layer network as GraphML or DIMACS, for other tools and solvers."""

import math
from collections.abc import Hashable
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from flowcheck.files.atomic import write_text, writing
from flowcheck.files.source import PathLike
from flowcheck.model.errors import InputError
from flowcheck.model.fields import spell_label
from flowcheck.model.numbers import approximate, spell

if TYPE_CHECKING:
    import networkx as nx

GRAPHML, DIMACS = (".graphml",), (".dimacs", ".max")


def save_graph(graph: "nx.DiGraph", path: PathLike) -> None:
    """Write the format that the name ends with."""
    suffix = Path(path).suffix.lower()
    if suffix in GRAPHML:
        _write_graphml(graph, path)
    elif suffix in DIMACS:
        write_text(path, "".join(f"{line}\n" for line in _dimacs(graph)))
    else:
        raise InputError(f"{path}: a network's file ends with {', '.join(GRAPHML + DIMACS)}")


def _name(node: Hashable) -> str:
    """One line that no other node has: text labels are quoted and escaped."""
    if isinstance(node, str):
        return node
    assert isinstance(node, tuple)
    parts = [x for part in node[1:] for x in (part if isinstance(part, tuple) else [part])]
    return " ".join([node[0], *(repr(x) if isinstance(x, str) else spell_label(x) for x in parts)])


def _write_graphml(graph: "nx.DiGraph", path: PathLike) -> None:
    import networkx as nx

    def typed(data: dict[str, object]) -> dict[str, object]:
        # GraphML has no rationals, so each amount comes as a double and, exactly, as text.
        amounts = {key: x for key, x in data.items() if isinstance(x, Fraction)}
        doubles = {key: float(approximate(x, 17)) for key, x in amounts.items()}
        return data | doubles | {f"{key}_exact": spell(x) for key, x in amounts.items()}

    plain = nx.DiGraph(**typed(graph.graph))
    plain.add_nodes_from((_name(node), data) for node, data in graph.nodes(data=True))
    plain.add_edges_from((_name(u), _name(v), typed(x)) for u, v, x in graph.edges(data=True))
    with writing(path) as file:
        nx.write_graphml_xml(plain, file)


def _dimacs(graph: "nx.DiGraph") -> list[str]:
    """DIMACS has whole capacities only, and no infinite one."""
    capacities = [x for _, _, x in graph.edges(data="capacity") if x is not None]
    scale = math.lcm(*{x.denominator for x in capacities})
    full, number = graph.graph["full_flow"] * scale, {node: i + 1 for i, node in enumerate(graph)}
    tolerance = graph.graph.get("tolerance")
    within = f" at tolerance {spell(tolerance)}" if tolerance else ""
    return [
        f"c capacities are units times {spell(scale)}",
        f"c the rule is feasible{within} exactly when the maximum flow is {spell(full)}",
        *(["c these numbers do not fit in 64 bits"] if full + 1 >= 2**63 else []),
        *(f"c node {i} is {_name(node)}" for node, i in number.items()),
        f"p max {len(number)} {graph.number_of_edges()}",
        f"n {number['source']} s",
        f"n {number['sink']} t",
        *(
            f"a {number[u]} {number[v]} {spell(full + 1 if x is None else x * scale)}"
            for u, v, x in graph.edges(data="capacity")
        ),
    ]
