"""Rules whose reports and pictures are worth testing."""

import random

import flowcheck as fc
from benchmarks import reference
from tests.support import gallery

LABELS = ["<b>$5 & $\\oops", "[red]\x1b[2Jx"]
HOSTILE = fc.Instance(
    bidders=2,
    weights=[1, 1],
    types=LABELS,
    name="$\\no$",
    allocation=gallery("not-an-upper-set").allocation,
)


def violating_rules(kind, count):
    """Seeded small rules that violate some chain, and often many, with no entry at fault."""
    rng, rules = random.Random(kind), []
    while len(rules) < count:
        rule = reference.on_boundary(reference.random_rule(rng, kind))
        rule = rule.scaled(rng.choice(["1.001", "1.1", "1.4"]))
        if fc.check(rule).certificate.levels:
            rules.append(rule)
    return rules
