"""The six-layer network as GraphML or DIMACS, for other tools and solvers."""

import math
from collections.abc import Hashable, Iterator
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

GRAPHML = (".graphml",)
DIMACS = (".dimacs", ".max")

_DOUBLE_DIGITS = 17


def save_graph(graph: "nx.DiGraph", path: PathLike) -> None:
    """Write the graph of `flow_network` in the format that the name ends with."""
    suffix = Path(path).suffix.lower()
    if suffix in GRAPHML:
        _write_graphml(graph, path)
    elif suffix in DIMACS:
        write_text(path, "".join(f"{line}\n" for line in _dimacs(graph)))
    else:
        raise InputError(f"{path}: a network's file ends with {', '.join(GRAPHML + DIMACS)}")


def _name(node: Hashable) -> str:
    """A name on one line that no other node has: text labels are quoted and escaped."""
    if isinstance(node, str):
        return node
    assert isinstance(node, tuple)
    layer, *parts = node
    words = [layer]
    for part in parts:
        labels = part if isinstance(part, tuple) else [part]
        words += [repr(label) if isinstance(label, str) else spell_label(label) for label in labels]
    return " ".join(words)


def _write_graphml(graph: "nx.DiGraph", path: PathLike) -> None:
    """Write a copy of the graph that has only names and values of GraphML's types."""
    import networkx as nx

    plain = nx.DiGraph(**_graphml_attributes(graph.graph))
    for node, attributes in graph.nodes(data=True):
        plain.add_node(_name(node), **attributes)
    for tail, head, attributes in graph.edges(data=True):
        plain.add_edge(_name(tail), _name(head), **_graphml_attributes(attributes))
    with writing(path) as file:
        nx.write_graphml_xml(plain, file)


def _graphml_attributes(attributes: dict[str, object]) -> dict[str, object]:
    """The attributes with each amount as a double and as exact text: GraphML has no rationals."""
    typed = dict(attributes)
    for key, amount in attributes.items():
        if isinstance(amount, Fraction):
            typed[key] = float(approximate(amount, _DOUBLE_DIGITS))
            typed[f"{key}_exact"] = spell(amount)
    return typed


def _dimacs(graph: "nx.DiGraph") -> Iterator[str]:
    """The lines of a DIMACS file. It has whole capacities only, and no infinite one."""
    arcs = list(graph.edges(data="capacity"))  # the capacity is None where it is infinite
    scale = math.lcm(*{capacity.denominator for _, _, capacity in arcs if capacity is not None})
    full_flow = graph.graph["full_flow"] * scale
    unbounded = full_flow + 1
    numbers = {node: number for number, node in enumerate(graph, 1)}
    tolerance = graph.graph.get("tolerance")
    within = f" at tolerance {spell(tolerance)}" if tolerance else ""

    yield f"c capacities are units times {spell(scale)}"
    yield f"c the rule is feasible{within} exactly when the maximum flow is {spell(full_flow)}"
    if unbounded >= 2**63:
        yield "c these numbers do not fit in 64 bits"
    for node, number in numbers.items():
        yield f"c node {number} is {_name(node)}"
    yield f"p max {len(numbers)} {len(arcs)}"
    yield f"n {numbers['source']} s"
    yield f"n {numbers['sink']} t"
    for tail, head, capacity in arcs:
        scaled = unbounded if capacity is None else capacity * scale
        yield f"a {numbers[tail]} {numbers[head]} {spell(scaled)}"
