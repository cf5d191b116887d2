"""The proved checker against checker.py: both must give every pair of files the same exit status.

The rules are the gallery's, the cross-validation's, and some with up to a billion bidders. Each is
checked with its true certificate, and then after each of several small changes to either file: to
what it says, to its shape, or to one character. Both checkers get the same `--max-tolerance`, which
may be absent, too small, large enough or malformed. Run `make lean` first.
"""

import argparse
import contextlib
import copy
import io
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path

import flowcheck as fc
from benchmarks import cross_validation, reference
from benchmarks.measuring import generated, table, timed
from flowcheck import checker

ROOT = Path(__file__).parent.parent
VERIFIER = ROOT / "lean" / ".lake" / "build" / "bin" / "flowcheck-verify"
GALLERY = sorted([*ROOT.glob("instances/*.json"), *ROOT.glob("instances/*.csv")])
PROVED, REJECTED, MALFORMED, NOT_COVERED = range(4)
UNCOVERED_KEYS = ["cap", "slots", "orders", "multipliers"]
CHANGES_OF_A_RULE = 12
TOLERANCES = ["0", "0", "0", "1e-30", "1e-9", "1/50", "1/2"]
CLAIMS = {
    "tolerance": [*TOLERANCES, None, "-1e-9"],
    "verdict": ["feasible", "infeasible", "undecided"],
    "incentives": ["bayesian", "dominant", None, "none"],
}
LIMITS = [*TOLERANCES, "1/2", "1", "2%", "0.0199"]
STEPS = [Fraction(1, 10**40), Fraction(1, 10**12), Fraction(1, 100), Fraction(1, 3), 1]
ODD_VALUES = [
    *(None, True, False, [], {}, [1], [[1]], 0, 1, -1, 0.5, 1e-3, 10**10, "", "x", "NaN", "é😀"),
    *(" 1 ", "+1", "1.", ".5", ".", "-0", "01", "1E0", "1e", "1e+1", "1e-100001", "1_0", "0x1"),
    *("1 / 2", "-1/2", "1/-2", "1.0/2", "1/2/3", "50%", "50 %", "5e1%", "1/2%", "%", "0.33", "1/0"),
]


def places(value):
    """Every list or object within a JSON value, with each of its indices or keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def groups_of(instance):
    return instance.get("groups", [instance])


def nudge(rng, value):
    """Move one of the numbers within a value up or down."""
    holder, key = rng.choice(
        [(x, key) for x, key in places(value) if isinstance(x[key], int | float | str)]
    )
    step = 1 if isinstance(holder[key], int) and rng.random() < 0.7 else rng.choice(STEPS)
    holder[key] = str(Fraction(str(holder[key])) + rng.choice([-1, 1]) * step)


def other_evidence(rng, instance, certificate):
    nudge(rng, [x for x in certificate.values() if isinstance(x, dict | list)])


def other_rule(rng, instance, certificate):
    nudge(rng, [group["allocation"] for group in groups_of(instance)])


def other_market(rng, instance, certificate):
    group = rng.choice(groups_of(instance))
    match rng.randrange(4):
        case 0:
            nudge(rng, instance.setdefault("supplies", [1]))
        case 1:
            group["bidders"] = max(1, group.get("bidders", 1) + rng.choice([-1, 1]))
        case 2:
            instance["perishable"] = not instance.get("perishable")
        case 3 if "probabilities" in group:  # rounded, so that they may or may not be rescaled
            digits = rng.choice([1, 2, 3, 8])
            chances = [float(Fraction(str(x))) for x in group["probabilities"]]
            group["probabilities"] = [f"{x:.{digits}f}" for x in chances]
        case 3:
            nudge(rng, group.get("weights") or instance["joint"])


def other_claim(rng, instance, certificate):
    key = rng.choice(["tolerance", "tolerance", "tolerance", "verdict", "incentives"])
    certificate[key] = rng.choice(CLAIMS[key])


def guessed_fault(rng, instance, certificate):
    """Blame a chain or an entry at random, in a rule that may have been spoilt."""
    rules = [group["allocation"] for group in groups_of(instance)]
    g = rng.randrange(len(rules))
    k, t = rng.randrange(len(rules[g])), rng.randrange(len(rules[g][0]))
    rules[g][rng.randint(0, k)][t] = rng.choice([rules[g][k][t], 0, -1, 1, 3, "1/2"])
    entry = {"group": g, "level": k + 1, "type": t}
    levels = [[rng.randint(0, len(rule)) for _ in rule[0]] for rule in rules]
    certificate.clear()
    certificate |= {"verdict": "infeasible", "tolerance": rng.choice(TOLERANCES)}
    certificate |= rng.choice([{"entry": entry}, {"levels": levels}])


def other_shape(rng, instance, certificate):
    holder, key = rng.choice(list(places(rng.choice([instance, certificate]))))
    if rng.random() < 0.7:
        holder[key] = rng.choice(ODD_VALUES)
    elif isinstance(holder, list) and rng.random() < 0.5:
        holder.append(holder[key])
    else:
        del holder[key]


def other_key(rng, instance, certificate):
    """Spell a key otherwise, repeat it, or add one that is unknown."""
    fields = places(rng.choice([instance, certificate]))
    holder, key = rng.choice([(x, key) for x, key in fields if isinstance(x, dict)])
    value = holder.pop(key) if rng.random() < 0.5 else holder[key]
    holder[rng.choice([key.upper(), f" {key} ", f"{key}x"])] = value


def other_character(rng, text):
    at = rng.randrange(len(text))
    inserted = rng.choice(["", *'0123456789.,:-+eE"\\[]{} \n'])
    return text[:at] + inserted + text[at + rng.randint(0, 1) :]


CHANGES = [
    *(other_evidence, other_evidence, other_rule, other_rule, guessed_fault, guessed_fault),
    *(other_market, other_claim, other_shape, other_key, other_character),
]


def changed(rng, documents):
    """The name of a random change, and the texts of the two files after it."""
    change, documents = rng.choice(CHANGES), copy.deepcopy(documents)
    if change is not other_character:
        change(rng, *documents)
    texts = [json.dumps(x, ensure_ascii=rng.random() < 0.5) for x in documents]
    if change is other_character:
        which = rng.randrange(2)
        texts[which] = other_character(rng, texts[which])
    return change.__name__.replace("_", " "), texts


def random_flags(rng):
    """No limit on the tolerance, or one in either spelling; seldom, an odd one or two."""
    draw = rng.random()
    if draw < 0.3:
        return []
    if draw < 0.6:
        return ["--max-tolerance", rng.choice(LIMITS)]
    if draw < 0.94:
        return [f"--max-tolerance={rng.choice(LIMITS)}"]
    odd = [f"--max-tolerance={rng.choice(ODD_VALUES)}"]
    return rng.choice([odd, odd, odd, ["--max-tolerance=1"] * 2, ["--max-gap=1"]])


def case(seed):
    """A rule, and the options of its check. The gallery's rules come first, each of them twice."""
    rng = random.Random(seed)
    if seed < 2 * len(GALLERY):
        return fc.load(GALLERY[seed // 2]), {"tolerance": ["0", "1e-9"][seed % 2]}
    if seed % 10 == 0:
        side, groups = rng.choice(["inside", "outside"]), rng.randint(1, 2)
        shape = {"bidders": 10 ** rng.randint(3, 9) // groups, "groups": groups, "seed": seed}
        return fc.generate(rng.choice(["planted", "highest-bid"]), side, **shape), {}
    if seed % 20 == 1:
        rule = reference.random_rule(rng, rng.choice(["identical", "unequal", "correlated"]))
        return reference.on_boundary(rule), {"incentives": "dominant"}
    return cross_validation.case(seed)[1], {"tolerance": rng.choice(TOLERANCES)}


def save(folder, instance, options):
    """The paths of an instance and of its true certificate."""
    paths = [Path(folder, "instance.json"), Path(folder, "certificate.json")]
    fc.save(instance, paths[0])
    fc.save(fc.check(instance, **options).certificate, paths[1])
    return paths


def python_status(paths, flags=()):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return checker.main([*flags, *map(str, paths)])


def lean_status(paths, flags=()):
    return subprocess.run([VERIFIER, *flags, *paths], capture_output=True, timeout=120).returncode


def is_covered(paths):
    """Whether the files, which must be JSON, are of a kind that the proof is about."""
    documents = [checker.read_json(path) for path in paths]
    keys = {key for _, key in places(documents)}
    if keys >= {"joint", "budgets"}:
        return False
    return keys.isdisjoint(UNCOVERED_KEYS) and documents[1].get("incentives") != "dominant"


def agree(change, paths, python, lean):
    """For a kind that is not covered, only the keys must be judged alike: values may go unread."""
    if python == MALFORMED:
        unread = lean == NOT_COVERED and change != "other key" and not is_covered(paths)
        return lean == MALFORMED or unread
    return lean == (python if is_covered(paths) else NOT_COVERED)


def trial(seed):
    """The change, and the proved checker's status or None if the two disagree, for each pair."""
    rng, outcomes = random.Random(f"changes {seed}"), []
    with tempfile.TemporaryDirectory() as folder:
        paths = save(folder, *case(seed))
        originals = [path.read_text(encoding="utf-8") for path in paths]
        documents = list(map(json.loads, originals))
        tries = [("none", originals, [f"--max-tolerance={documents[1]['tolerance']}"])]
        tries.append(("no limit given", originals, []))
        tries.append(("other limit", originals, random_flags(rng)))
        tries += [(*changed(rng, documents), random_flags(rng)) for _ in range(CHANGES_OF_A_RULE)]
        for change, texts, flags in tries:
            for path, text in zip(paths, texts, strict=True):
                path.write_text(text, encoding="utf-8")
            python = python_status(paths, flags)
            lean = lean_status(paths, flags)
            same = agree(change, paths, python, lean) and (change != "none" or python == PROVED)
            if not same:
                found = f"seed {seed}, {change}: checker.py exits {python}, flowcheck-verify {lean}"
                print(found, flags, *texts, sep="\n", file=sys.stderr)
            outcomes.append((change, lean if same else None))
    return outcomes


def compare(seeds, jobs):
    counts = Counter()
    with ProcessPoolExecutor(jobs) as pool:
        for outcomes in pool.map(trial, seeds, chunksize=10):
            counts.update(outcomes)
            counts.update(("all", status) for _, status in outcomes)
    changes = sorted({change for change, _ in counts}, key=lambda x: (x == "all", x != "none", x))
    statuses = [PROVED, REJECTED, MALFORMED, NOT_COVERED, None]
    table(
        ["Change", "Proved", "Rejected", "Malformed", "Not covered", "Disagreed"],
        ([x, *(f"{counts[x, status]:,}" for status in statuses)] for x in changes),
    )
    return counts["all", None]


def seconds(side, bidders, groups):
    """Each checker's time on a rule of 100 types in all by 100 supplies."""
    with tempfile.TemporaryDirectory() as folder:
        paths = save(folder, generated("planted", side, 100 // groups, 100, bidders, groups), {})
        runs = [timed(status, paths) for status in (lean_status, python_status)]
    assert [status for status, _ in runs] == [PROVED, PROVED]
    return [side, f"{groups} of {bidders:,}", *(taken for _, taken in runs)]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default, one for each core")
    parser.add_argument("--speed", action="store_true", help="time both on large rules instead")
    options = parser.parse_args(arguments)
    if not VERIFIER.exists():
        parser.error("flowcheck-verify is not built; run `make lean`")
    if options.speed:
        shapes = [("inside", 5, 1), ("on", 5, 1), ("outside", 5, 1), ("on", 5, 4)]
        rows = (seconds(*shape) for shape in [*shapes, ("inside", 10**6, 1)])
        table(["Side", "Groups of bidders", "`flowcheck-verify`, s", "`checker.py`, s"], rows)
        return 0
    seeds = range(options.first_seed, options.first_seed + options.rules)
    return int(compare(seeds, options.jobs) > 0)


if __name__ == "__main__":
    sys.exit(main())
