"""All five methods and the baseline, as the bidders, the types and the supplies each grow.

The same bidders then have slots, or unit demand, at one supply.
It writes scaling.csv and a plot for each measure. A series ends at the first size that its method
refuses, or does not finish within the time limit.
"""

import argparse
import csv
from functools import cache, partial
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

import flowcheck as fc
from benchmarks import baseline, goods
from benchmarks.measuring import generated, timed
from flowcheck.checking.comparison import Trial, load_solvers, peak_bytes
from flowcheck.checking.methods import METHODS
from flowcheck.runtime.isolation import isolated

BASE = {"bidders": 4, "types": 4, "supplies": 4}
SIZES = {
    "bidders": [2, 4, 6, 8, 16, 32, 64, 256, 1024, 10**6],
    "types": [2, 4, 8, 16, 32, 64, 256, 1024, 4096],
    "supplies": [1, 4, 16, 64, 256, 1024, 4096],
}
GROUPS = {"identical": 1, "unequal": 2}
GOODS = {"units": {}, "slots": goods.THREE_SLOTS, "cap": {"cap": 1, "supplies": [3]}}
SIDES = {"inside": ":", "on": "-", "outside": "--"}
CONTENDERS = [*METHODS, "baseline"]
MEASURES = {
    "seconds": "seconds",
    "peak_bytes": "peak memory (bytes)",
    "size": "arcs, or LP variables",
    "certificate_bytes": "certificate (bytes)",
}


def run_baseline(instance):
    verdict, seconds = timed(baseline.decide, instance)
    return Trial("baseline", verdict, None, seconds, peak_bytes())


def attempt(contender, instance, limit):
    if contender != "baseline":
        return fc.compare(instance, [contender], time_limit=limit).methods[0]
    try:
        return isolated(partial(run_baseline, instance), limit)
    except fc.UndecidedError as error:
        return Trial(contender, "undecided", str(error))


def rule(sold, side, groups, bidders, types, supplies):
    if sold == "units":
        return generated("planted", side, types, supplies, bidders, groups)
    return goods.on_the_boundary(GOODS[sold], bidders, types, groups)


def measure(sizes, sides, limit):
    for sold, axis, bidders, side in product(GOODS, sizes, GROUPS, sides):
        if sold != "units" and (axis == "supplies" or side != "on"):
            continue

        @cache
        def make(size, sold=sold, axis=axis, groups=GROUPS[bidders], side=side):
            shape = BASE | {axis: size}
            shape["bidders"] //= groups
            # Apart, or the memory that it leaves behind would count towards every later trial.
            return isolated(partial(rule, sold, side, groups, **shape), 600)

        # A million bidders exactly on the boundary would need numbers of millions of digits.
        series = [x for x in sizes[axis] if side != "on" or x < 10**6]
        for contender in CONTENDERS if sold == "units" else METHODS:
            for size in series:
                trial = attempt(contender, make(size), limit)
                settled = trial.verdict in ("feasible", "infeasible")
                right = (trial.verdict == "infeasible") == (side == "outside")
                assert right or not settled or contender == "baseline"
                yield {
                    "goods": sold,
                    "axis": axis,
                    "value": size,
                    "bidders": bidders,
                    "side": side,
                    "method": contender,
                    "outcome": ("right" if right else "wrong") if settled else trial.verdict,
                    "seconds": round(trial.seconds, 4) if settled else None,
                    "peak_bytes": trial.peak_bytes,
                    "size": trial.size.get("arcs") or trial.size.get("variables"),
                    "certificate_bytes": trial.certificate_bytes,
                }
                if not settled:
                    break


def plot(rows, measure, path):
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True)
    for ax, (bidders, axis) in zip(panels.flat, product(GROUPS, SIZES), strict=True):
        for (i, method), (side, style) in product(enumerate(CONTENDERS), SIDES.items()):
            key = {"goods": "units", "axis": axis, "bidders": bidders, "method": method}
            key["side"] = side
            points = [
                (x["value"], x[measure]) for x in rows if key.items() <= x.items() and x[measure]
            ]
            if points:
                label = method if side == "on" else None
                ax.loglog(
                    *zip(*points, strict=True),
                    style,
                    color=f"C{i}",
                    marker=".",
                    lw=1.8 if label else 1,
                    label=label,
                )
        ax.set(xlabel=axis, title=f"{bidders} bidders")
        ax.grid(alpha=0.3)
    figure.supylabel(MEASURES[measure])
    title = "solid: on the boundary    dotted: 1% inside    dashed: 1e-6 outside"
    figure.legend(
        *panels[0, 1].get_legend_handles_labels(), loc="outside upper center", ncols=6, title=title
    )
    figure.savefig(path, dpi=110)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two sizes, on the boundary only")
    parser.add_argument("--time-limit", type=float, default=5, help="seconds for each check")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out")
    options = parser.parse_args(arguments)
    sizes = {axis: values[:2] for axis, values in SIZES.items()} if options.quick else SIZES
    load_solvers()
    rows = []
    for row in measure(sizes, ["on"] if options.quick else SIDES, options.time_limit):
        print(*row.values(), flush=True)
        rows.append(row)
    options.out.mkdir(parents=True, exist_ok=True)
    with (options.out / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    for name in MEASURES:
        plot(rows, name, options.out / f"scaling-{name}.png")


if __name__ == "__main__":
    main()
