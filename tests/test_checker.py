"""Break each condition of each kind of certificate in turn."""

import ast
import random
import shutil
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from itertools import product
from pathlib import Path

import pytest

import flowcheck as fc
from benchmarks import reference
from flowcheck import checker
from tests.support import FIXTURES, GALLERY, HAIR, RULE, feasible, gallery, infeasible

SHARES = [[["1/4", "3/4"], ["1/4", "3/4"]]]
JOINT = {
    "groups": [{"allocation": [["1/2", "1/2"], [1, 1]]}] * 2,
    "joint": [{"profile": [t, t], "probability": "1/2"} for t in (1, 2)],
}
HALVES = [["1/2", "1/2"], [1, 1]]
NULL = {"bidders": 2, "weights": [1, 0], "allocation": [[0, 0]]}
OVER = RULE | {"allocation": [["1/4", "3/4"], ["1/2", "8/5"]]}
FALLS = RULE | {"allocation": [["1/4", "3/4"], ["1/5", "3/2"]]}


def entry(level, kind, group=0):
    return {"group": group, "level": level, "type": kind}


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (RULE, feasible(shares=SHARES)),
        (OVER, feasible(shares=SHARES, tolerance="0.1")),
        (FALLS, feasible(shares=SHARES, tolerance="1/40")),
        (NULL, feasible(shares=[[[0, 1]]])),
        (JOINT, feasible(table=[HALVES, HALVES])),
        (OVER, infeasible(levels=[[0, 2]])),
        (FALLS, infeasible(entry=entry(2, 0))),
        (NULL | {"allocation": [[-1, 0]]}, infeasible(entry=entry(1, 0))),
        (NULL | {"allocation": [[0, 2]]}, infeasible(entry=entry(1, 1))),
        (JOINT | {"supplies": [1, 1.5]}, infeasible(levels=[[2, 0], [2, 0]])),
        (RULE | {"probabilities": ["49.99999999%", 0.4999999999]}, feasible(shares=SHARES)),
    ],
)
def test_valid(status, instance, certificate):
    assert status(instance, certificate) == 0


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (RULE, feasible(shares=[[["1/4", "0.76"], ["1/4", "3/4"]]])),  # Border, first batch
        (RULE, feasible(shares=[[["1/4", "3/4"], ["0.26", "3/4"]]])),  # Border, last prefix
        (RULE, feasible(shares=[[["0.24", "3/4"], ["1/4", "3/4"]]])),  # too little, first cell
        (RULE, feasible(shares=[[["1/4", "3/4"], ["1/4", "0.74"]]])),  # too little, last cell
        (RULE | {"supplies": [1, 1.5]}, feasible(shares=SHARES)),  # batch sizes count
        (NULL, feasible(shares=[[[0, 2]]])),
        (RULE | {"allocation": [[0, 0], [0, 0]]}, feasible(shares=[[[0, "1/2"], [0, "-1/2"]]])),
        (FALLS, feasible(shares=SHARES)),
        (FALLS, feasible(shares=SHARES, tolerance="1/41")),
        (NULL | {"allocation": [[-1, 0]]}, feasible(shares=[[[0, 0]]])),
        (OVER, feasible(shares=SHARES, tolerance="0.09")),
        (RULE, infeasible(shares=SHARES)),
        (OVER, feasible(levels=[[0, 2]])),
        (RULE, infeasible(levels=[[0, 2]])),  # tight is not violated
        (OVER, infeasible(levels=[[0, 0]])),
        (OVER, infeasible(levels=[[0, 2]], tolerance="0.1")),
        (FALLS, infeasible(entry=entry(1, 0))),
        (FALLS, infeasible(entry=entry(2, 1))),
        (FALLS, infeasible(entry=entry(2, 0), tolerance="1/40")),
        (NULL | {"allocation": [[0, 1]]}, infeasible(entry=entry(1, 1))),
        (RULE, feasible(table=[HALVES])),
        (JOINT, feasible(shares=[HALVES, HALVES])),
        (JOINT, feasible(table=[HALVES, [["1/2", "1/2"], [1, "1.1"]]])),  # more than the supply
        (JOINT, feasible(table=[HALVES, [["1/2", "1/2"], [1, "0.9"]]])),  # too little
        (
            JOINT | {"groups": [{"allocation": [[0, 0], [0, 0]]}] * 2},
            feasible(table=[HALVES, [[0, 1], [0, 0]]]),
        ),
        (JOINT, infeasible(levels=[[2, 0], [2, 0]])),
    ],
)
def test_rejected(status, instance, certificate):
    assert status(instance, certificate) == 1


@pytest.mark.parametrize(
    "certificate",
    [
        [],
        "{",
        {"shares": SHARES},
        {"verdict": "undecided", "shares": SHARES},
        feasible(),
        feasible(shares=SHARES, levels=[[0, 0]]),
        feasible(shares=SHARES, extra=1),
        feasible(shares=SHARES, tolerance=-1),
        feasible(shares=SHARES, format="flowcheck-certificate/2"),
        feasible(shares=SHARES * 2),
        feasible(shares=[SHARES[0][:1]]),
        feasible(shares=[[["1/4"], ["1/4"]]]),
        feasible(shares=[[["1/4", "x"], ["1/4", True]]]),
        feasible(shares=[[["1/4", "1/0"], ["1/4", 0]]]),
        feasible(shares=[[["1/4", "1e999999999"], ["1/4", 0]]]),
        '{"verdict": "feasible", "shares": [[[NaN, 0], [0, 0]]]}',
        '{"verdict": "feasible", "verdict": "infeasible", "levels": [[0, 0]]}',
        *(infeasible(levels=x) for x in ([[0, 3]], [[-1, 0]], [[0.5, 0]], [[0]], [0, 0], None)),
        *(infeasible(entry=x) for x in (entry(0, 0), entry(3, 0), entry(1, 2), entry(1, -1), {})),
        infeasible(entry=entry(1, 0, group=1)),
    ],
)
def test_malformed_certificate(status, certificate):
    assert status(RULE, certificate) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"bidders": 0},
        {"probabilities": ["1/2", "1/3"]},
        {"probabilities": [0.499, 0.499]},
        {"probabilities": [2, -1]},
        {"weights": [1, 1]},
        {"supplies": [2, 1]},
        {"supplies": [1]},
        {"types": [1, "1.0"]},
        {"allocation": [[0], [0]]},
        {"alocation": 1},
        {"format": "flowcheck-instance/2"},
    ],
)
def test_malformed_instance(status, change):
    assert status(RULE | change, feasible(shares=SHARES)) == 2


@pytest.mark.parametrize(
    ("most", "status"), [(None, 1), ("1e9", 0), ("1e-9", 1), (0, 1), ("-1", 2)]
)
def test_a_certificate_s_own_tolerance_can_be_limited(write, cli, most, status):
    certificate = feasible(shares=[[[0, 0], [0, 0]]], tolerance="1e9")
    paths = [str(write("rule.json", OVER)), str(write("proof.json", certificate))]
    flags = [] if most is None else [f"--max-tolerance={most}"]
    assert checker.main([*paths, *flags]) == cli("verify", *paths, *flags).status == status
    if status < 2:
        assert fc.verify(fc.Instance(**OVER), certificate, max_tolerance=most) == (status == 0)


@pytest.mark.parametrize("label", ["50%", "1\u00a0/2", "0,5"])
def test_it_reads_as_text_the_labels_that_the_package_does(status, label):
    assert status(RULE | {"types": [label, 0.5]}, feasible(shares=SHARES)) == 0


def test_it_runs_on_python_3_9():
    source = Path(checker.__file__)
    ast.parse(source.read_text(), feature_version=(3, 9))
    found = [*Path.home().glob(".pyenv/versions/3.9*/bin/python"), shutil.which("python3.9")]
    if found[0] is None:
        pytest.skip("Python 3.9 is not installed")
    for kind in ("shares", "table", "levels", "entry"):
        paths = [FIXTURES / "version-1" / f"{kind}{end}.json" for end in ("", ".certificate")]
        assert subprocess.run([found[0], "-I", source, *paths]).returncode == 0


def test_border_s_test_is_that_of_every_set():
    rng = random.Random(0)
    for _ in range(150):
        instance = reference.random_rule(rng, "unequal")
        instance = instance.with_rules(g.allocation[-1:] for g in instance.groups)
        instance = reference.on_boundary(instance.with_market(supplies=(Fraction(1),)))
        for rule in (instance, instance.scaled(1 + HAIR)):
            shares = [group.allocation for group in rule.groups]
            assert fc.verify(rule, feasible(shares=shares)) == (rule is instance)


@pytest.mark.parametrize("name", ["not-an-upper-set", "unequal-plain-order", "correlated-too-much"])
def test_exactly_the_violated_chains_are_accepted(name):
    instance = gallery(name)
    levels = range(len(instance.supplies) + 1)
    for chain in product(*(product(levels, repeat=len(g.types)) for g in instance.groups)):
        promised, available = reference.sides(instance, chain)
        assert fc.verify(instance, fc.Certificate("infeasible", levels=chain)) == (
            promised > available
        )


def test_long_powers_are_settled_on_both_sides_and_at_equality():
    power = Fraction(2, 3) ** 5000
    terms = [(Fraction(1), [(2, 3, 5000)])]
    assert checker.at_most(terms, power)
    assert checker.at_most(terms, power * (1 + HAIR**9))
    assert not checker.at_most(terms, power * (1 - HAIR**9))
    assert not checker.at_most([(Fraction(1), [(2, 3, 10**9)])], Fraction(0))


def test_verify_takes_what_users_have(write):
    instance = fc.Instance(**RULE)
    certificate = fc.check(instance).certificate
    assert fc.verify(instance, feasible(shares=SHARES)) is True
    assert fc.verify(instance, write("proof.json", feasible(shares=SHARES))) is True
    assert fc.verify(instance, replace(certificate, verdict="infeasible")) is False
    assert fc.verify(gallery("thirds-exact"), certificate) is False
    assert fc.verify(instance, None) is False


def test_it_runs_alone_on_the_standard_library(tmp_path):
    source = Path(checker.__file__)
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            name = node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
            assert name.partition(".")[0] in sys.stdlib_module_names
    rule, proof = GALLERY / "million-bidders.json", tmp_path / "proof.json"
    fc.save(fc.check(fc.load(rule)).certificate, proof)
    command = [sys.executable, "-I", "-S", shutil.copy(source, tmp_path), rule, proof]
    assert "is feasible at tolerance 0" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize("rule", sorted(GALLERY.glob("*.json")), ids=lambda path: path.stem)
def test_it_reads_the_gallery(rule, tmp_path):
    fc.save(fc.check(fc.load(rule)).certificate, proof := tmp_path / "proof.json")
    assert checker.main([str(rule), str(proof)]) == 0
