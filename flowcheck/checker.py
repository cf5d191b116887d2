"""The certificate checker: the only code that a flowcheck verdict asks you to trust.

    python checker.py INSTANCE.json CERTIFICATE.json

Exit status 0: the certificate proves its verdict. 1: it does not. 2: a file is malformed.

It needs the standard library alone, and no float decides anything. The theorems are those of Deng
and Panigrahi, "Multi-unit Supply-monotone Auctions with Bayesian Valuations". The first half of
this file is the proof; the second half reads JSON.
"""

import json
import math
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from itertools import pairwise
from operator import mul
from pathlib import Path
from typing import Any, NamedTuple

Row = Sequence[Fraction]
Absence = Sequence[tuple[int, int, int]]  # the product of (weight / total) ** bidders


class RejectedError(Exception):
    """The certificate does not prove its verdict."""


class MalformedError(Exception):
    """A file is not what it should be, or is past a limit."""


class Group(NamedTuple):
    bidders: int
    weights: Sequence[int]  # under a joint prior, the marginal
    rule: Sequence[Row]  # [supply][type]


class Problem(NamedTuple):
    supplies: Row
    groups: Sequence[Group]
    joint: Sequence[tuple[Sequence[int], int]] | None  # each profile's type indices and weight


def verify(problem: Problem, certificate: Any) -> str:
    """Say what the certificate proves, or raise RejectedError or MalformedError."""
    checks = {"shares": check_shares, "table": check_table, "levels": check_levels}
    keys(certificate, "certificate", {"verdict"}, {"format", "tolerance", "entry", *checks})
    version(certificate, "flowcheck-certificate/1")
    verdict, kinds = certificate["verdict"], certificate.keys() & {"entry", *checks}
    expect(verdict in ("feasible", "infeasible"), "verdict: expected feasible or infeasible")
    expect(len(kinds) == 1, "certificate: expected one of shares, table, levels and entry")
    tolerance = number(certificate.get("tolerance", 0), "tolerance")
    expect(tolerance >= 0, "tolerance: must not be negative")
    (kind,) = kinds
    if (verdict == "feasible") != (kind in ("shares", "table")):
        raise RejectedError(f"'{kind}' is no evidence that a rule is {verdict}")

    # A feasible rule lies within the tolerance exactly when the lowest monotone one is feasible.
    low = [group._replace(rule=lowest(group.rule, tolerance)) for group in problem.groups]
    if kind == "entry":
        check_entry(problem, low, tolerance, certificate[kind])
    else:
        checks[kind](problem._replace(groups=low), certificate[kind])
    if verdict == "feasible":
        for g, (group, lowered) in enumerate(zip(problem.groups, low, strict=True)):
            for k, rows in enumerate(zip(group.rule, lowered.rule, strict=True)):
                if any(x is not a and x > a + tolerance for a, x in zip(*rows, strict=True)):
                    raise RejectedError(f"the rule of group {g} falls at level {k + 1}")
    return str(verdict)


def lowest(rule: Sequence[Row], tolerance: Fraction) -> list[Row]:
    """The least rule that starts at zero, never falls, and is at least `rule - tolerance`."""
    rows: list[Row] = [[Fraction(0)] * len(rule[0])]
    for row in rule:
        floor = [a - tolerance for a in row] if tolerance else row
        rows.append(list(map(larger, floor, rows[-1])))
    return rows[1:]


def larger(x: Fraction, y: Fraction) -> Fraction:
    """`max(x, y)`, several times faster."""
    (p, q), (r, s) = x.as_integer_ratio(), y.as_integer_ratio()
    return x if p * s >= r * q else y


def check_entry(problem: Problem, low: Sequence[Group], tolerance: Fraction, entry: Any) -> None:
    """No monotone rule comes within the tolerance of this entry without passing its supply."""
    keys(entry, "entry", {"group", "level", "type"}, set())
    g = whole(entry["group"], "entry.group", 0, len(low) - 1)
    k = whole(entry["level"], "entry.level", 1, len(problem.supplies)) - 1
    t = whole(entry["type"], "entry.type", 0, len(low[g].weights) - 1)
    if low[g].rule[k][t] <= min(problem.groups[g].rule[k][t] + tolerance, problem.supplies[k]):
        raise RejectedError("the entry is not negative, below an earlier one or above its supply")


def check_levels(problem: Problem, levels: Any) -> None:
    """Bidders who leave at their levels take more than has arrived (Theorems 3.1 and A.1)."""
    supplies, chains = [Fraction(0), *problem.supplies], []
    promised, weight_at = Fraction(0), [Counter[int]() for _ in problem.groups]
    for g, given in enumerate(sized(levels, "levels", len(problem.groups))):
        bidders, weights, rule = problem.groups[g]
        given = sized(given, f"levels[{g}]", len(weights))
        chains.append([whole(x, f"levels[{g}][{t}]", 0, len(rule)) for t, x in enumerate(given)])
        held = [rule[k - 1][t] if k else supplies[0] for t, k in enumerate(chains[g])]
        tops, bottom = scaled(held)
        promised += Fraction(bidders * sum(map(mul, weights, tops)), bottom * sum(weights))
        for level, weight in zip(chains[g], weights, strict=True):
            weight_at[g][level] += weight
    if problem.joint is not None:
        arrived = sum(
            weight * supplies[max(chain[t] for chain, t in zip(chains, profile, strict=True))]
            for profile, weight in problem.joint
        )
        holds = promised * sum(weight for _, weight in problem.joint) <= arrived
    else:  # A batch is lost when every bidder has left before it.
        gone, lost = [(0, sum(group.weights), group.bidders) for group in problem.groups], []
        for k in range(len(problem.supplies)):
            gone = [(w + weight_at[g][k], total, n) for g, (w, total, n) in enumerate(gone)]
            lost.append((supplies[k + 1] - supplies[k], gone))
        holds = at_most(lost, supplies[-1] - promised)
    if holds:
        raise RejectedError("the chain is promised no more than can exist")


def check_shares(problem: Problem, shares: Any) -> None:
    """Each batch can be sold by these shares, and they cover the rule (Theorems 3.2 and A.2)."""
    if problem.joint is not None:
        raise RejectedError("shares prove nothing under a joint prior; it needs a table")
    groups = problem.groups
    for g, rows in enumerate(sized(shares, "shares", len(groups))):
        sized(rows, f"shares[{g}]", len(problem.supplies))
    won, unit = [[0] * len(group.weights) for group in groups], 1  # running totals, over unit
    for k, (before, supply) in enumerate(pairwise([Fraction(0), *problem.supplies])):
        rows = [numbers(shares[g][k], f"shares[{g}][{k}]", len(w)) for g, w in enumerate(won)]
        tops, one = scaled([share for row in rows for share in row])
        if min(tops) < 0 or max(tops) > one:
            raise RejectedError(f"a share at level {k + 1} is outside [0, 1]")
        stream = iter(tops)
        batch = [[next(stream) for _ in row] for row in rows]
        if not passes_border(groups, batch, one):
            raise RejectedError(f"the shares at level {k + 1} fail Border's test")
        (old, new), unit = scaled([Fraction(1, unit), (supply - before) / one])
        for g, group in enumerate(groups):
            won[g] = [old * x + new * share for x, share in zip(won[g], batch[g], strict=True)]
            for t, (a, x) in enumerate(zip(group.rule[k], won[g], strict=True)):
                if a.numerator * unit > x * a.denominator:
                    raise RejectedError(f"group {g}, type {t} wins too little by level {k + 1}")


def passes_border(groups: Sequence[Group], shares: Sequence[Sequence[int]], one: int) -> bool:
    """Border's test of one unit, on each prefix of the virtual order (Theorems 2.2 and A.3)."""
    totals = [sum(group.weights) for group in groups]
    common, order = math.lcm(*totals), []
    for g, group in enumerate(groups):
        weight_at, below = Counter[int](), 0
        for share, weight in zip(shares[g], group.weights, strict=True):
            weight_at[share] = weight_at.get(share, 0) + weight
        factor = common // totals[g]
        for share in sorted(weight_at):
            weight = weight_at[share]
            below += weight
            sold = group.bidders * weight * factor * share
            order.append((share * below * factor, g, below - weight, sold))
    order.sort(reverse=True)
    outside = [(total, total, group.bidders) for total, group in zip(totals, groups, strict=True)]
    short = all(n * total.bit_length() <= SHORT for _, total, n in outside)
    absent = everyone = math.prod(total**n for _, total, n in outside) if short else 0
    unsold = unit = one * common
    for _, g, weight, sold in order:
        before, total, n = outside[g]
        outside[g], unsold = (weight, total, n), unsold - sold
        # The unit cannot go to the prefix when every bidder is outside it.
        if short:
            absent = absent and absent // before**n * weight**n
            if absent * unit > unsold * everyone:
                return False
        elif not at_most([(Fraction(1), outside)], Fraction(unsold, unit)):
            return False
    return True


def check_table(problem: Problem, table: Any) -> None:
    """The table is a supply-monotone auction, and it gives each type at least the rule."""
    if problem.joint is None:
        raise RejectedError("a table is evidence under a joint prior only")
    won = [[[Fraction(0)] * len(row) for row in group.rule] for group in problem.groups]
    for p, rows in enumerate(sized(table, "table", len(problem.joint))):
        (profile, weight), before = problem.joint[p], [Fraction(0)] * len(won)
        for k, row in enumerate(sized(rows, f"table[{p}]", len(problem.supplies))):
            units = numbers(row, f"table[{p}][{k}]", len(won))
            if sum(units) > problem.supplies[k]:
                raise RejectedError(f"table[{p}][{k}] hands out more than the supply")
            for i, t in enumerate(profile):
                if units[i] < before[i]:
                    raise RejectedError(f"table[{p}][{k}] takes units back from bidder {i}")
                won[i][k][t] += weight * units[i]
            before = units
    for i, group in enumerate(problem.groups):
        for k, row in enumerate(group.rule):
            for t, weight in enumerate(group.weights):
                if won[i][k][t] < weight * row[t]:
                    raise RejectedError(f"group {i}, type {t} wins too little by level {k + 1}")


SHORT = 4000  # bits up to which a power is cheaper to compute than to bound


def at_most(terms: Sequence[tuple[Fraction, Absence]], limit: Fraction) -> bool:
    """Whether the sum of factor * absence is at most the limit. No factor is negative.

    Long powers are bounded from both sides, ever more finely, until that settles it.
    """
    digits = 40
    while digits < 10**6:
        short = max(SHORT, 16 * digits)
        limit -= sum(
            factor * math.prod(Fraction(w, total) ** n for w, total, n in absence)
            for factor, absence in terms
            if size(absence) <= short
        )
        terms = [term for term in terms if size(term[1]) > short]
        if not terms:
            return limit >= 0
        down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)
        up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
        if bound(terms, up) <= down.divide(*limit.as_integer_ratio()):
            return True
        if bound(terms, down) > up.divide(*limit.as_integer_ratio()):
            return False
        digits *= 4
    raise MalformedError("a comparison is past the limit of 1,000,000 digits")


def bound(terms: Sequence[tuple[Fraction, Absence]], context: Context) -> Decimal:
    """The sum of factor * absence, with every step rounded in the context's direction."""
    result = Decimal(0)
    for factor, absence in terms:
        term = context.divide(*factor.as_integer_ratio())
        for weight, total, n in absence:
            base = context.divide(weight, total)
            while n:
                term = context.multiply(term, base) if n % 2 else term
                base, n = context.multiply(base, base), n // 2
        result = context.add(result, term)
    return result


def size(absence: Absence) -> int:
    """The bits in an absence. Powers of 0 and 1 have none."""
    return sum(n * total.bit_length() for weight, total, n in absence if 0 < weight < total)


def scaled(values: Row) -> tuple[list[int], int]:
    """The values as integers over their least common denominator, and that denominator."""
    common = 1
    for denominator in {value.denominator for value in values}:
        common = math.lcm(common, denominator)
        expect(common.bit_length() * len(values) <= 2**33, "a common denominator is past the limit")
    ratios = map(Fraction.as_integer_ratio, values)
    return [top * (common // bottom) for top, bottom in ratios], common


# Reading. JSON numbers arrive as text, so that each means the digits written.

DIGITS = r"[0-9]{1,100000}+"
EXPONENT = r"[eE][+-]?0{0,100}([0-9]{1,5}|100000)"
DECIMAL = re.compile(rf"[+-]?({DIGITS}(\.({DIGITS})?)?|\.{DIGITS})({EXPONENT})?")
FRACTION = re.compile(rf"([+-]?{DIGITS})\s*+/\s*+({DIGITS})")


def expect(condition: object, message: str) -> None:
    if not condition:
        raise MalformedError(message)


def keys(data: Any, place: str, required: set[str], optional: set[str]) -> None:
    expect(isinstance(data, dict), f"{place}: expected an object")
    expect(data.keys() >= required, f"{place}: missing key {sorted(required - data.keys())}")
    unknown = sorted(data.keys() - required - optional)
    expect(not unknown, f"{place}: unknown key {unknown}")


def version(data: Any, known: str) -> None:
    expect(data.get("format", known) == known, f"format: {data.get('format')!a:.60} is not {known}")


def sized(items: Any, place: str, length: int | None = None) -> Sequence[Any]:
    if not isinstance(items, list | tuple) or not items:
        raise MalformedError(f"{place}: expected a list that is not empty")
    expect(length in (None, len(items)), f"{place}: expected {length} items, got {len(items)}")
    return items


def numeral(value: Any) -> str:
    return re.sub(r"\s*+%$", "e-2", value.strip()) if isinstance(value, str) else ""


def number(value: Any, place: str) -> Fraction:
    if type(value) in (int, Fraction):
        return Fraction(value)
    text = numeral(value)
    if DECIMAL.fullmatch(text):
        return Fraction(Decimal(text))
    if (match := FRACTION.fullmatch(text)) and Decimal(match[2]):
        return Fraction(int(Decimal(match[1])), int(Decimal(match[2])))
    raise MalformedError(f"{place}: expected a number, within 100,000 digits")


def numbers(items: Any, place: str, length: int | None = None) -> list[Fraction]:
    listed = enumerate(sized(items, place, length))
    return [x if type(x) is Fraction else number(x, f"{place}[{i}]") for i, x in listed]


def whole(value: Any, place: str, least: int, most: int) -> int:
    x = value if type(value) is int else number(value, place)
    if x.denominator != 1 or not least <= x <= most:
        raise MalformedError(f"{place}: expected a whole number from {least} to {most}")
    return x.numerator


def label(value: Any, place: str) -> Fraction | str:
    try:
        return number(value, place)
    except MalformedError:
        expect(isinstance(value, str), f"{place}: expected a number or text")
        return str(value).strip()


def prior(items: Any, place: str, sums_to_one: bool) -> list[int]:
    weights, one = scaled(numbers(items, place))
    expect(min(weights) >= 0 and any(weights), f"{place}: negative, or all zero")
    if sums_to_one and (miss := abs(Fraction(sum(weights), one) - 1)):
        exponents = [Decimal(numeral(x)).as_tuple().exponent for x in items if "/" not in x]
        rounding = sum(Fraction(10) ** int(e) / 2 for e in exponents if int(e) < 0)
        allowed = max(Fraction(1, 10**9), min(rounding, Fraction(1, 100))) if rounding else 0
        expect(miss <= allowed, f"{place}: they do not sum to 1; use weights")
    return weights


def read_groups(data: Any) -> Iterator[tuple[Group, dict[Fraction | str, int]]]:
    """Each group, and the index of each of its labels. Under `joint` its weights are zeros."""
    top = {"format", "name", "description", "supplies"}
    own = {"name", "bidders", "types"} | (
        set() if "joint" in data else {"probabilities", "weights"}
    )
    if "groups" in data or "joint" in data:
        keys(data, "instance", {"groups"}, top | {"joint"})
    else:
        keys(data, "instance", {"bidders", "allocation"}, top | own)
    for g, group in enumerate(sized(data.get("groups", [data]), "groups")):
        at = f"groups[{g}]." if "groups" in data else ""
        if at:
            keys(group, at[:-1], {"allocation"}, own)
        rows = sized(group["allocation"], f"{at}allocation")
        if "joint" in data:
            weights = [0] * len(sized(rows[0], f"{at}allocation[0]"))
        else:
            given = [key for key in ("probabilities", "weights") if key in group]
            expect(len(given) == 1, f"{at}probabilities: give either these or weights")
            weights = prior(group[given[0]], at + given[0], given == ["probabilities"])
        types = sized(group.get("types", [*range(1, len(weights) + 1)]), f"{at}types", len(weights))
        index = {label(name, f"{at}types[{t}]"): t for t, name in enumerate(types)}
        expect(len(index) == len(types), f"{at}types: a label is repeated")
        rule = [numbers(row, f"{at}allocation[{k}]", len(weights)) for k, row in enumerate(rows)]
        most = 1 if "joint" in data else 10**9
        yield Group(whole(group.get("bidders", 1), f"{at}bidders", 1, most), weights, rule), index


def read_problem(data: Any) -> Problem:
    """The problem that the JSON of an instance states."""
    expect(isinstance(data, dict), "instance: expected an object")
    version(data, "flowcheck-instance/1")
    groups, indices = zip(*read_groups(data), strict=True)
    supplies = numbers(data.get("supplies", [*range(1, len(groups[0].rule) + 1)]), "supplies")
    expect(supplies[0] > 0 and supplies == sorted(set(supplies)), "supplies: must rise from 0")
    expect({len(g.rule) for g in groups} == {len(supplies)}, "allocation: needs a row per supply")
    if "joint" not in data:
        return Problem(supplies, groups, None)
    profiles = []
    for p, item in enumerate(sized(data["joint"], "joint")):
        keys(item, f"joint[{p}]", {"profile", "probability"}, set())
        place = f"joint[{p}].profile"
        bids = zip(indices, sized(item["profile"], place, len(groups)), strict=True)
        profiles.append(tuple(index.get(label(bid, place), -1) for index, bid in bids))
        expect(-1 not in profiles[p], f"{place}: a label is no type of its bidder")
    expect(len(set(profiles)) == len(profiles), "joint: a profile is listed twice")
    weights = prior([item["probability"] for item in data["joint"]], "joint", sums_to_one=True)
    for profile, weight in zip(profiles, weights, strict=True):
        for group, t in zip(groups, profile, strict=True):
            group.weights[t] += weight
    expect(all(all(group.weights) for group in groups), "joint: a type has probability 0")
    return Problem(supplies, groups, list(zip(profiles, weights, strict=True)))


def read_json(path: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        pairs = [(key.strip().lower(), value) for key, value in pairs]
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        expect(not repeated, f"{path}: repeated key {repeated}")
        return {key: value for key, value in pairs if value is not None}

    try:
        text = Path(path).read_bytes()
        return json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=unique)
    except (OSError, ValueError, RecursionError, MemoryError) as error:
        raise MalformedError(f"{path}: cannot be read as JSON: {error}") from None


def main(arguments: Sequence[str]) -> int:
    try:
        expect(len(arguments) == 2, "usage: checker.py INSTANCE.json CERTIFICATE.json")
        problem, certificate = read_problem(read_json(arguments[0])), read_json(arguments[1])
        verdict = verify(problem, certificate)
    except MalformedError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except RejectedError as error:
        print(f"The certificate does not prove its verdict: {error}.")
        return 1
    except Exception as error:  # Python's own status for a crash is 1, which is taken.
        print(f"the checker failed: {error!r}", file=sys.stderr)
        return 4
    tolerance = certificate.get("tolerance", 0)
    print(f"The certificate proves that the rule is {verdict} at tolerance {tolerance}.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
