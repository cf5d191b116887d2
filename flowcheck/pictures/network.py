"""The six-layer network, with its flow or its minimum cut."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from flowcheck.decision.graphs import flow_network
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.pictures.canvas import BLUE, GREY, LITERAL, RED, axes
from flowcheck.report.layout import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LAYER = 120  # nodes; beyond this the labels cannot be read
_X = {1: 0, 2: 0.9, 3: 2.5, 4: 4.7, 5: 6.4, 6: 7.3}
_TITLES = ("", "supply", "profile", "bidder: type", "supply", "")


def draw_network(instance: Instance, ax: "Axes | None" = None, *, tolerance: Number = 0) -> "Axes":
    """The network of Theorem 3.1. Arcs show flow / capacity; if infeasible, the cut is marked."""
    graph = flow_network(instance, tolerance)
    layers: dict[int, list[Any]] = defaultdict(list)
    for node, layer in graph.nodes(data="layer"):
        layers[layer].append(node)
    if (tallest := max(map(len, layers.values()))) > MAX_LAYER:
        raise LimitError(
            f"a layer of {tallest:,} nodes is past the limit of {MAX_LAYER} for a picture; "
            "draw the rule, or convert to GraphML"
        )
    ax = axes(ax, 12, max(4.5, 1.6 + 0.42 * tallest))
    place = {
        node: (_X[layer], -(i + 0.5) / len(nodes))
        for layer, nodes in layers.items()
        for i, node in enumerate(nodes)
    }
    flow, full = graph.graph["flow"], graph.graph["full_flow"]
    boxes = {}
    for node, data in graph.nodes(data=True):
        starved = flow < full and data["side"] == "sink"
        box = {"boxstyle": "round,pad=0.3", "fc": "#fde3cf" if starved else "white", "ec": "#444"}
        text = ax.text(
            *place[node],
            _label(instance, node),
            ha="center",
            va="center",
            size=9,
            bbox=box,
            zorder=3,
            **LITERAL,
        )
        boxes[node] = text.get_bbox_patch()
    for u, v, arc in graph.edges(data=True):
        cut, waits = flow < full and arc["cut"], place[u][0] == place[v][0]
        colour = RED if cut else BLUE if arc["flow"] else GREY
        style = {
            "arrowstyle": "-|>",
            "color": colour,
            "lw": 0.6 + (0.5 + 3 * float(arc["flow"] / full) if arc["flow"] or cut else 0),
            "ls": "-" if arc["flow"] or cut else ":",
            "connectionstyle": f"arc3,rad={-0.8 if waits else 0}",
            "patchA": boxes[u],
            "patchB": boxes[v],
        }
        ax.annotate("", place[v], place[u], arrowprops=style, zorder=1)
        if "capacity" in arc:  # the label sits near the end where arcs do not crowd
            part = 0.62 if graph.nodes[u]["layer"] == 2 else 0.38
            x, y = (a + part * (b - a) for a, b in zip(place[u], place[v], strict=True))
            amounts = f"{show(arc['flow'])} of {show(arc['capacity'])}"
            ground = {"fc": "white", "ec": "none", "pad": 0.6}
            ax.text(
                x, y, amounts, ha="center", va="center", size=8, color=colour, bbox=ground, zorder=2
            )
    for layer, title in enumerate(_TITLES, 1):
        ax.text(_X[layer], 0.02, title, ha="center", va="bottom", color="#444", style="italic")
    verdict = "feasible" if flow == full else "infeasible; the minimum cut is orange"
    ax.set_title(f"Maximum flow {show(flow)} of {show(full)}: {verdict}", pad=16)
    ax.set(xlim=(-0.4, _X[6] + 0.4), ylim=(-1.01, 0.04))
    ax.set_axis_off()
    return ax


def _label(instance: Instance, node: Any) -> str:
    if isinstance(node, str):
        return node
    supply = f"s={show(instance.supplies[node[1] - 1])}"
    if node[0] == "profile":
        return f"{supply}  ({', '.join(map(shown, node[2]))})"
    return f"{supply}  {node[2]}: {shown(node[3])}" if node[0] == "bidder" else supply
