"""The six-layer network, with a maximum flow and whatever keeps it from being full.

`diagram` gives the graph, its flow and the violation. Here each layer becomes a column of boxes, as
wide as its labels need; then come the arcs between the boxes, and a legend that explains the cut.
"""

import textwrap
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flowcheck.checking.checking import check, require_instance
from flowcheck.checking.graphs import Diagram, diagram, tallest_layer
from flowcheck.checking.result import Result, qualified_verdict
from flowcheck.model.display import group_name, shown
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, counted, show
from flowcheck.pictures.canvas import BLUE, GREY, LITERAL, RED, axes
from flowcheck.report.explanation import explain_entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MAX_LAYER = 120  # nodes; beyond this the labels cannot be read
_SHADE = "#fde3cf"  # the nodes of the violation
_INK = "#444444"
_SHORT = "#7b1fa2"  # an arc that falls short of its promise
_LEGEND_LETTERS = 90  # in a line
# Layers count from 1, which has the source.
_ARRIVALS = 2
_PROFILES = 3
_BIDDERS = 4
_TITLES = ("", "units arrive", "profile of types", "bidder: type", "units are due", "")
_SPACE = "\N{NO-BREAK SPACE}"  # SVG viewers drop plain ones
_LETTER = 0.075  # inches
_ROW = 0.42  # inches
_GAPS = (0.6, 1.9, 2.3, 2.3, 0.6, 0)  # the least inches after each layer; wide where arcs cross
_LETTER_GAP = 0.1  # of a gap for each letter of an arc's label, which sits off centre


@dataclass(frozen=True)
class _Box:
    """A node as it is drawn. Across, the unit is about an inch; down, each layer spans 1."""

    text: "Text"
    left: float
    right: float
    y: float


def draw_network(
    instance: Instance | Result, ax: "Axes | None" = None, *, tolerance: Number = 0
) -> "Axes":
    """The network of Theorem 3.1 with a maximum flow, and the report's violation shaded.

    An instance is checked first. A result has its own tolerance.
    """
    rule = instance.instance if isinstance(instance, Result) else instance
    require_instance(rule)
    if tallest_layer(rule) > MAX_LAYER:
        raise LimitError(
            f"a layer of the network is past the limit of {MAX_LAYER} nodes for a picture; "
            "draw the rule, or convert to GraphML"
        )
    result = instance if isinstance(instance, Result) else check(rule, tolerance=tolerance)
    network = diagram(result)
    layers: list[dict[Hashable, str]] = [{} for _ in _TITLES]
    for node, layer in network.graph.nodes(data="layer"):
        layers[layer - 1][node] = _label(rule, network, node)
    widths = [_LETTER * max(map(len, labels.values())) for labels in layers]
    gaps = _gaps(network)
    width = sum(widths) + sum(gaps)
    ax = axes(ax, width + 0.6, max(4.5, 2 + _ROW * max(map(len, layers))))
    boxes = dict(_draw_nodes(ax, layers, widths, gaps, network.marked))
    for tail, head in network.graph.edges:
        _draw_arc(ax, network, boxes, tail, head)
    _draw_legend(ax, result, network)
    ax.set_title(_title(result, network), pad=16)
    ax.set(xlim=(-0.2, width + 0.2), ylim=(-1.01, 0.04))
    ax.set_axis_off()
    return ax


def _label(instance: Instance, network: Diagram, node: Hashable) -> str:
    """The text in a node's box."""
    if not isinstance(node, tuple):
        return str(node)
    supply = f"s={show(instance.supplies[node[1] - 1])}"
    if node[0] == "profile":
        lot = f"  best {node[3]}" if instance.slots else ""
        return f"{supply}  ({', '.join(map(shown, node[2]))}){lot}"
    if node[0] == "bidder":
        return f"{supply}  {_bidder(instance, network.places[node][1])}: {shown(node[3])}"
    return supply


def _bidder(instance: Instance, i: int) -> str:
    """A bidder, by the name that the report has for her group."""
    if len(instance.groups) == 1:
        return f"bidder {i + 1}"
    g = instance.market.membership[i]
    if instance.groups[g].bidders == 1:
        return group_name(instance, g)
    return f"{group_name(instance, g)} #{i - instance.market.membership.index(g) + 1}"


def _reading(network: Diagram, tail: Hashable, head: Hashable) -> tuple[str, str]:
    """An arc's colour and its label, which is empty for no capacity or for a cap off the cut."""
    layer = network.graph.nodes[tail]["layer"]
    flow = network.graph[tail][head]["flow"]
    capacity = network.graph[tail][head].get("capacity")
    amounts = "" if capacity is None else f"{show(flow)} of {show(capacity)}"
    if tail in network.negative:
        return _SHORT, f"would be {show(network.negative[tail])}"
    if layer == _BIDDERS and flow < capacity:
        return _SHORT, f"{amounts}: {show(capacity - flow)} short"
    entering = head in network.marked and tail not in network.marked
    if capacity and entering and not network.negative:
        return RED, amounts
    colour = BLUE if flow else GREY
    if layer == _PROFILES:  # there, labels would pile up
        return colour, ""
    return colour, amounts


def _gaps(network: Diagram) -> list[float]:
    """`[layer]`: the inches after it, which leave room for the labels of its arcs."""
    gaps = list(_GAPS)
    for tail, head in network.graph.edges:
        i = network.graph.nodes[tail]["layer"] - 1
        _, amounts = _reading(network, tail, head)
        gaps[i] = max(gaps[i], _LETTER_GAP * len(amounts))
    return gaps


def _draw_nodes(
    ax: "Axes",
    layers: list[dict[Hashable, str]],
    widths: list[float],
    gaps: list[float],
    marked: frozenset[Hashable],
) -> Iterator[tuple[Hashable, _Box]]:
    """Draw each layer as a column, and give each node with its box."""
    left = 0.0
    for labels, title, width, gap in zip(layers, _TITLES, widths, gaps, strict=True):
        x = left + width / 2
        ax.text(x, 0.02, title, ha="center", va="bottom", color=_INK, style="italic")
        letters = max(map(len, labels.values()))  # boxes of one width keep the arcs in the open
        for i, (node, label) in enumerate(labels.items()):
            y = -(i + 0.5) / len(labels)
            fill = _SHADE if node in marked else "white"
            frame = {"boxstyle": "round,pad=0.3", "fc": fill, "ec": _INK}
            text = ax.text(x, y, label.ljust(letters, _SPACE), ha="center", va="center", bbox=frame)
            text.set(family="monospace", size=9, zorder=3, **LITERAL)
            yield node, _Box(text, left, left + width, y)
        left += width + gap


def _draw_arc(
    ax: "Axes", network: Diagram, boxes: Mapping[Hashable, _Box], tail: Hashable, head: Hashable
) -> None:
    graph = network.graph
    start = boxes[tail]
    end = boxes[head]
    flow = graph[tail][head]["flow"]
    layer = graph.nodes[tail]["layer"]
    colour, amounts = _reading(network, tail, head)
    waits = graph.nodes[head]["layer"] == layer
    style = {
        "arrowstyle": "-|>",
        "color": colour,
        "lw": 0.6 if colour == GREY else 1.1 + 3 * float(flow / graph.graph["full_flow"]),
        "ls": ":" if colour == GREY else "-",
        "connectionstyle": f"arc3,rad={-0.35 if waits else 0}",
        "patchA": None,
        "shrinkA": 3,
        "shrinkB": 3,
    }
    # Each end is the middle of a box's side. Units that wait for a later supply stay on the right.
    arrow = ax.annotate(
        "",
        xy=(1 if waits else 0, 0.5),
        xycoords=end.text,
        xytext=(1, 0.5),
        textcoords=start.text,
        arrowprops=style,
        zorder=1,
    )
    arrow.set_in_layout(False)
    if amounts:
        # The label sits so far along the arc, near the end where arcs do not crowd.
        part = {_ARRIVALS: 0.68, _PROFILES: 0.14}.get(layer, 0.36)
        x = start.right + part * (end.left - start.right)
        y = start.y + part * (end.y - start.y)
        ground = {"fc": "white", "ec": "none", "pad": 0.6}
        ax.text(
            x, y, amounts, ha="center", va="center", size=8, color=colour, bbox=ground, zorder=2
        )


def _title(result: Result, network: Diagram) -> str:
    flow = network.graph.graph["flow"]
    full = network.graph.graph["full_flow"]
    short = f", {counted(full - flow, 'unit')} short" if flow < full else ""
    verdict = qualified_verdict(result)
    if network.negative:
        verdict += f"; {counted(-sum(network.negative.values()), 'unit')} would have to flow back"
    elif flow == full and result.violation is not None:
        verdict += ", through a type that never occurs"
    return f"Maximum flow {show(flow)} of {show(full)}{short}: {verdict}"


def _draw_legend(ax: "Axes", result: Result, network: Diagram) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    keys: list[Patch | Line2D] = []
    for colour, meaning in _meanings(result, network):
        if colour == _SHADE:
            keys.append(Patch(fc=colour, ec=_INK, label=textwrap.fill(meaning, _LEGEND_LETTERS)))
        else:
            dashes = ":" if colour == GREY else "-"
            keys.append(Line2D([], [], color=colour, ls=dashes, label=meaning))
    legend = ax.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False
    )
    for text in legend.get_texts():
        text.set(size=9, **LITERAL)


def _meanings(result: Result, network: Diagram) -> Iterator[tuple[str, str]]:
    """What each colour stands for. The amounts are those of the arcs that are drawn."""
    graph = network.graph
    marked = network.marked
    promises = graph.out_edges(marked & network.places.keys(), "capacity")
    promised = sum(capacity for _, _, capacity in promises)
    entering = graph.in_edges(marked, "capacity")
    reaching = sum(capacity or 0 for tail, _, capacity in entering if tail not in marked)
    shortfall = graph.graph["full_flow"] - graph.graph["flow"]
    entry = None if result.violation is None else result.violation.entry
    if entry is not None:
        unseen = "" if promised or network.negative else " It never occurs, so no arc shows this."
        yield _SHADE, explain_entry(result.instance, entry) + unseen
    elif marked and result.instance.market.capped:
        yield _SHADE, "the violated set, and the profiles where its caps cover the supply"
    elif marked and result.instance.slots:
        yield _SHADE, "the violated set, and the lots that it has enough bidders to take whole"
    elif marked:
        what = "set" if result.instance.perishable else "chain"
        yield _SHADE, f"the violated {what}, and the profiles that can serve it"
    if promised > reaching:
        due = counted(promised, "unit")
        yield RED, f"the cut: shaded bidders are due {due}, but {show(reaching)} can reach them"
    if network.negative:
        yield _SHORT, "negative or short; the flow is for the rule raised until it never falls"
    elif 0 < promised - reaching < shortfall:
        part = show(promised - reaching)
        yield _SHORT, f"a promise left short; the shaded bidders explain {part} of the shortfall"
    elif shortfall:
        yield _SHORT, "a promise left short"
    if result.instance.market.capped:
        yield BLUE, "flow; to a bidder, at most her cap times the profile's probability"
    elif result.instance.slots:
        yield BLUE, 'flow; "best j" is j times the lead of slot j over the next, one part a bidder'
    else:
        yield BLUE, "flow, of a capacity if there is one"
    yield GREY, "no flow"
