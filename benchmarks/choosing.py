"""Where `oracle` overtakes `maxflow` for unequal bidders, and whether `auto` takes the faster."""

import flowcheck as fc
from benchmarks.measuring import generated, quick_mode, table, timed
from flowcheck.decision.comparison import load_solvers
from flowcheck.methods import AUTO, choose

SHAPES = [  # bidders in each of two groups, types, supplies
    (1, 40, 40),
    (1, 200, 5),
    (1, 500, 1),
    (2, 4, 100),
    (2, 8, 20),
    (2, 16, 40),
    (3, 4, 40),
    (8, 4, 10),
]


def rows(shapes):
    for bidders, types, supplies in shapes:
        rule = generated("planted", "on", types, supplies, bidders, groups=2)
        by_flow, flow_seconds = timed(fc.check, rule, "maxflow")
        by_oracle, oracle_seconds = timed(fc.check, rule, "oracle")
        assert by_flow.verdict == by_oracle.verdict == "feasible"
        yield (
            f"2 groups of {bidders}",
            f"{types} by {supplies}",
            by_flow.size["arcs"] / rule.entries,
            flow_seconds,
            oracle_seconds,
            f"`{choose(AUTO, rule).name}`",
        )


def main(arguments=None):
    shapes = [(1, 3, 3), (2, 3, 3), (3, 3, 3)] if quick_mode(__doc__, arguments) else SHAPES
    load_solvers()
    header = ["Bidders", "Size", "Arcs per entry", "`maxflow` (s)", "`oracle` (s)", "`auto` takes"]
    table(header, rows(shapes))


if __name__ == "__main__":
    main()
