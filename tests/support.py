"""What the tests share."""

import random
from fractions import Fraction
from pathlib import Path

import flowcheck as fc
from benchmarks import reference
from flowcheck.checking.methods import METHODS

ROOT = Path(__file__).parent.parent
GALLERY = ROOT / "instances"
FIXTURES = ROOT / "tests" / "fixtures"
HAIR = Fraction(1, 10**25)
KINDS = ("identical", "unequal", "correlated")
RULE = {
    "bidders": 2,
    "probabilities": ["1/2", "1/2"],
    "allocation": [["1/4", "3/4"], ["1/2", "3/2"]],
}
FRACTIONAL = fc.Instance(
    bidders=3,
    weights=[2, 1, 1, 0],
    supplies=["3/2", 2, "7/2", 5],
    allocation=[
        [0, "1/10", "1/2", 1],
        [0, "1/5", 1, 1],
        ["1/2", "1/5", "3/2", 1],
        [1, 2, "5/2", 4],
    ],
)


def gallery(name):
    return fc.load(GALLERY / f"{name}.json")


def methods_for(instance):
    """The methods that must settle a small instance."""
    explicit = [name for name, method in METHODS.items() if method.explicit]
    if instance.joint is not None:
        return explicit
    return (
        list(METHODS)
        if instance.market.plain or len(instance.groups) == 1
        else [*explicit, "oracle"]
    )


def tight_rules(kind, count):
    """Seeded random rules, exactly on the boundary."""
    rng = random.Random(kind)
    return [reference.on_boundary(reference.random_rule(rng, kind)) for _ in range(count)]


def assert_on_boundary(rule, tolerance):
    """Every method accepts it, and a hair more only at the tolerance. Gives the last refusal."""
    for method in methods_for(rule):
        assert fc.check(rule, method)
        outside = fc.check(rule.scaled(1 + HAIR), method, load=True)
        assert (outside.verdict, outside.load) == ("infeasible", 1 + HAIR)
        assert fc.check(outside.instance, method, tolerance=tolerance)
    return outside


def assert_implements(instance, units):
    """`units(profile)[supply][bidder]` is a monotone, symmetric auction with this interim rule."""
    membership, listed = instance.market.membership, reference.profiles(instance)
    rows = {profile: units(profile) for profile, _ in listed}
    for profile, table in rows.items():
        before = [0] * len(profile)
        for supply, batch, row in zip(
            instance.supplies, instance.market.batches, table, strict=True
        ):
            if instance.perishable:
                gains = sorted((y - x for x, y in zip(before, row, strict=True)), reverse=True)
                for j in range(1, len(row) + 1):
                    assert sum(gains[:j]) <= batch * sum((instance.slots or [1])[:j])
            else:
                assert sum(row) <= supply
            assert all(x <= y for x, y in zip(before, row, strict=True))
            before = row
        for i in range(len(profile) - 1):
            if membership[i] == membership[i + 1]:
                other = rows[(*profile[:i], profile[i + 1], profile[i], *profile[i + 2 :])]
                assert [row[i] for row in table] == [row[i + 1] for row in other]
    for i, g in enumerate(membership):
        for t in range(len(instance.groups[g].types)):
            # The others' odds, which also give a type of probability zero its average.
            likely = next(u for u, count in enumerate(instance.groups[g].counts) if count)
            given = likely if instance.joint is None else t
            odds = [((*p[:i], t, *p[i + 1 :]), chance) for p, chance in listed if p[i] == given]
            for k, row in enumerate(instance.groups[g].allocation):
                total = sum(chance * rows[p][k][i] for p, chance in odds)
                assert total == row[t] * sum(chance for _, chance in odds)


def market_of(rule):
    """The market that a rule is for, without budgets."""
    groups = [{"types": group.types, "cap": group.cap} for group in rule.groups]
    keys = {"supplies": rule.supplies, "perishable": rule.perishable, "slots": rule.slots}
    if rule.joint is None:
        own = [{"bidders": group.bidders, "weights": group.weights} for group in rule.groups]
        return fc.Market(groups=list(map(dict.__or__, groups, own)), **keys)
    pairs = zip(rule.joint.profiles, rule.joint.weights, strict=True)
    joint = [{"profile": bids_of(rule, profile), "probability": w} for profile, w in pairs]
    return fc.Market(groups=groups, joint=joint, **keys)


def bids_of(instance, profile):
    return [
        instance.groups[g].types[t]
        for g, t in zip(instance.market.membership, profile, strict=True)
    ]


def feasible(**evidence):
    return {"verdict": "feasible", **evidence}


def infeasible(**evidence):
    return {"verdict": "infeasible", **evidence}
