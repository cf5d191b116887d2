"""Seeded markets of every kind: `design` against one LP over all profiles, and against `audit`.

Each market is designed twice, in exact arithmetic and as a large one would be, in floats.
"""

import random
import sys
from collections import Counter
from itertools import combinations, pairwise, product
from unittest import mock

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

import flowcheck as fc
from benchmarks.measuring import quick_mode, table
from flowcheck.optimal import gate
from flowcheck.optimal.solvers import profiles as profile_solver
from flowcheck.optimal.solvers.simplex import Simplex

OBJECTIVES, PAYMENTS = ("ratio", "revenue", "welfare"), ("any", "per-unit")
KINDS = ("identical", "unequal", "no budget", "private budgets")
GOODS = ("perishable", "slots", "caps")


def random_case(seed, goods=None):
    """A kind, a market of it, an objective and a kind of payments. Units are plain by default."""
    rng = random.Random(seed)
    kind, objective, payments = list(product(KINDS, OBJECTIVES, PAYMENTS))[seed % 24]
    sizes = [[1], [2], [3]] if kind == "identical" else [[1, 1], [2, 1], [1, 1, 1], [1, 1], [2]]
    supplies = sorted(rng.sample([0.5, 1, 2, 3, 4, 6, 9, 20], rng.randint(1, 4)))
    weights = [rng.choice([0, 1, 1, 5]) for _ in supplies]
    keys = {
        "groups": [random_group(rng, kind, bidders) for bidders in rng.choice(sizes)],
        "supplies": supplies,
        "supply_weights": weights if any(weights) else None,
    }
    market = fc.Market(**keys | ({} if goods is None else random_goods(rng, goods, keys)))
    return kind, market, objective, payments


def random_goods(rng, goods, keys):
    """The keys that change. Half of the markets with caps or slots have one supply."""
    if goods == "perishable":
        return {"perishable": True}
    changed = (
        {"supplies": keys["supplies"][-1:], "supply_weights": None} if rng.random() < 0.5 else {}
    )
    if goods == "slots":
        return changed | {"slots": rng.choice([[1, 0.5], [1, 1], [3, 2, 0.25], [0.5]])}
    caps = [0.25, 1, 1, 2, 5, None]
    return changed | {"groups": [group | {"cap": rng.choice(caps)} for group in keys["groups"]]}


def random_group(rng, kind, bidders):
    values, count = [0, 1, 2, 2.5, 3, 5, 8, 20], rng.randint(1, 4)
    if kind == "private budgets":
        pairs = list(product(rng.sample(values, 3), rng.sample([0, 1, 2, 5, 9, 30], 3)))
        types, budgets = zip(*rng.sample(pairs, count + 1), strict=True)
        group = {"types": list(types), "budgets": list(budgets)}
    else:
        group = {"types": rng.sample(values, count)}
        if kind == "identical" or (kind == "unequal" and rng.random() < 0.8):
            group["budget"] = rng.choice([1, 3, 7, 12])
    weights = [rng.choice([0, 1, 1, 2, 3, 9, 100]) for _ in group["types"]]
    weights[rng.randrange(len(weights))] += 1
    return group | {"bidders": bidders, "weights": weights}


def over_all_profiles(market, objective, payments, incentives="bayesian"):
    """The optimum, from the definition: who holds and pays what in every ordered profile."""
    supplies = list(map(float, market.supplies))
    if objective != "ratio":
        weights = np.array(market.supply_weights, dtype=float)
        return _solve(market, supplies, objective, weights / weights.sum(), payments, incentives)
    offline = [_solve(market, [supply], "revenue", [1], "any", "bayesian") for supply in supplies]
    if min(offline) < 1e-9:
        return 0
    return _solve(market, supplies, "ratio", offline, payments, incentives)


def most_gained(market, scores, objective, payments, incentives="bayesian"):
    """The most that an auction gains on these scores, if it loses at no supply.

    The gains at all supplies are summed, each as a part of the best score at that supply alone.
    """
    supplies = list(map(float, market.supplies))
    score = "welfare" if objective == "welfare" else "revenue"
    alone = np.array([_solve(market, [x], score, [1], "any", "bayesian") for x in supplies])
    if alone.min() < 1e-9:
        return 0
    floors = np.array(scores, dtype=float)
    best = _solve(market, supplies, score, 1 / alone, payments, incentives, floors * (1 - 1e-11))
    return best - (floors / alone).sum()


def _solve(market, supplies, objective, figures, payments, incentives, floors=()):
    bidders = [group for group in market.groups for _ in range(group.bidders)]
    priors = [np.array(group.counts) / sum(group.counts) for group in bidders]
    profiles = list(product(*(range(len(prior)) for prior in priors)))
    columns, entries, bounds = {}, [], []

    def at_most(bound, *terms):
        """Each term is a factor, and a linear form as a list of (variable, coefficient)."""
        for factor, form in terms:
            for name, coefficient in form:
                column = columns.setdefault(name, len(columns))
                entries.append((len(bounds), column, float(factor) * coefficient))
        bounds.append(float(bound))

    def held(k, profile, i):
        return [(("held", k, profile, i), 1)] if k >= 0 else []

    def odds(i, t):
        """The chance of each profile, given that bidder i has type t."""
        own = [profile for profile in profiles if profile[i] == t]
        if market.joint is None:
            return {x: np.prod([priors[j][u] for j, u in enumerate(x) if j != i]) for x in own}
        listed = dict(zip(market.joint.profiles, market.joint.counts, strict=True))
        total = sum(listed.get(profile, 0) for profile in own)
        return {profile: listed.get(profile, 0) / total for profile in own}

    def mean(what, k, i, view, named):
        """What she holds or has paid by naming a type, on average over the view's profiles."""
        lies = (((*x[:i], named, *x[i + 1 :]), chance) for x, chance in view.items())
        return [((what, k, profile, i), chance) for profile, chance in lies] if k >= 0 else []

    goal, scores = [("goal", 1)], []
    for k, supply in enumerate(supplies):
        since = k - 1 if market.perishable else -1  # the last supply whose units are all gone
        arrived = supply - (supplies[since] if since >= 0 else 0)
        for profile in profiles:
            for size in range(1, len(bidders) + 1):
                for some in combinations(range(len(bidders)), size):
                    now = [(1, held(k, profile, i)) for i in some]
                    before = [(-1, held(since, profile, i)) for i in some]
                    at_most(arrived * sum((market.slots or [1])[:size]), *now, *before)
            for i, group in enumerate(bidders):
                at_most(0, (1, held(k - 1, profile, i)), (-1, held(k, profile, i)))
                if group.cap is not None:
                    at_most(group.cap, (1, held(k, profile, i)))
        scores.append([])
        for i, group in enumerate(bidders):
            for t, (value, limit) in enumerate(zip(group.values, group.limits, strict=True)):
                each = [{profile: 1} for profile in odds(i, t)]
                for view in each if incentives == "dominant" else [odds(i, t)]:
                    now, before = (mean("held", x, i, view, t) for x in (k, k - 1))
                    paid, owed = (mean("paid", x, i, view, t) for x in (k, k - 1))
                    at_most(0, (1, paid), (-value, now))
                    if limit is not None:
                        at_most(limit, (1, paid))
                    if payments == "per-unit":
                        at_most(0, (1, paid), (-1, owed), (-value, now), (value, before))
                        at_most(0, (-1, paid), (1, owed))
                    for u, named in enumerate(group.limits):
                        if u != t and (named or 0) <= (limit or 0):
                            gets, pays = (mean(x, k, i, view, u) for x in ("held", "paid"))
                            at_most(0, (value, gets), (-1, pays), (-value, now), (1, paid))
                for view in each:
                    now, paid = (mean(x, k, i, view, t) for x in ("held", "paid"))
                    if market.joint is not None and limit is not None:
                        at_most(limit, (1, paid))
                    if payments == "ex-post":
                        for start, slope in _lines_above(value, limit, market):
                            at_most(start, (1, paid), (-slope, now))
                what, factor = ("held", value) if objective == "welfare" else ("paid", 1)
                scores[k].append((priors[i][t] * float(factor), mean(what, k, i, odds(i, t), t)))
    for floor, score in zip(floors, scores, strict=False):
        at_most(-floor, *((-factor, form) for factor, form in score))
    pairs = list(zip(figures, scores, strict=True))
    if objective == "ratio":
        for offline, score in pairs:
            at_most(0, (offline, goal), *((-factor, form) for factor, form in score))
    else:
        at_most(0, (1, goal), *((-w * x, form) for w, score in pairs for x, form in score))

    rows, places, coefficients = zip(*entries, strict=True)
    matrix = coo_array((coefficients, (rows, places)), shape=(len(bounds), len(columns)))
    cost = -1.0 * (np.arange(len(columns)) == columns["goal"])
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return -linprog(cost, matrix, bounds, options=options).fun


def _lines_above(value, budget, market):
    """The line through the largest bills for u and u + 1 units, for every whole u."""
    if budget is None or (market.slots and budget):  # then no budget may bind
        return [(0, value)]
    bills = [min(budget, value * u) for u in range(int(market.supplies[-1]) + 2)]
    return {(low - u * (high - low), high - low) for u, (low, high) in enumerate(pairwise(bills))}


def in_floats(market, **options):
    """The design, made as a large one is, with no exact arithmetic to fall back on."""
    with (
        mock.patch.object(gate, "SMALL", (0, 0)),
        mock.patch.object(Simplex, "accepts", return_value=False),
        mock.patch.object(profile_solver, "LAST_RESORT", 0),
    ):
        return fc.design(market=market, **options)


def brackets(design, best):
    """Whether the value and the bound are within a millionth, and on either side of the optimum."""
    noise = 1e-8 * best + 1e-12  # of the reference
    tight = (design.exact_bound - design.exact_value) * 10**6 <= design.exact_value
    return tight and design.value - noise <= best <= design.bound + noise


def promised(market, payments, incentives="bayesian", **_):
    """The properties of `audit` that such a design must have."""
    names = ["feasible", "bayesian", "interim_rational", "interim_budget"]
    if len(market.supplies) > 1:  # an audit cannot tell from one
        names += ["supply_monotone"]
    if incentives == "dominant":
        names += ["dominant"]
    if incentives == "dominant" or payments == "ex-post":
        names += ["ex_post_rational", "ex_post_budget"]
    return names + ["ex_post_budget"] * (market.joint is not None)


def judged(market, **options):
    """In exact arithmetic and in floats: whether the design meets the LP and passes its audit."""
    best, found = over_all_profiles(market, **options), []
    for method in fc.design, in_floats:
        try:
            design = method(market=market, **options)
        except fc.UndecidedError:
            found.append("undecided")
        except fc.InputError:  # there is no revenue, and so no ratio
            found.append("agree" if best < 1e-9 else "disagree")
        else:
            audit = fc.audit(market, fc.extract(design))
            holds = all(audit.holds[name] for name in promised(market, **options))
            earns = (audit.revenue, audit.welfare) == (design.revenue, design.welfare)
            found.append("agree" if holds and earns and brackets(design, best) else "disagree")
    return found


def outcomes(seed, goods=None):
    """A market's kind, and how its designs are judged."""
    kind, market, objective, payments = random_case(seed, goods)
    return goods or kind, judged(market, objective=objective, payments=payments)


def report(cases, kinds):
    """Print each failure and the counts, from seeds with their outcomes; and give the status."""
    counts = Counter()
    for seed, (kind, found) in cases:
        counts.update((kind, outcome) for outcome in found)
        if set(found) != {"agree"}:
            print(f"seed {seed}, {kind}: {found}", file=sys.stderr)
    words = ["agree", "disagree", "undecided"]
    rows = ([kind, *(counts[kind, word] for word in words)] for kind in kinds)
    table(["Markets", "Designs that agree", "Disagree", "Undecided"], rows)
    return int(any(word != "agree" for _, word in counts))


def main(arguments=None):
    count = 8 if quick_mode(__doc__, arguments) else 2000
    cases = [*product(range(count), [None]), *product(range(count // 4), GOODS)]
    return report(((seed, outcomes(seed, goods)) for seed, goods in cases), KINDS + GOODS)


if __name__ == "__main__":
    sys.exit(main())
