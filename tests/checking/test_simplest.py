"""The one chain that is shown, against the enumeration of all chains."""

from itertools import product

import pytest

import flowcheck as fc
from benchmarks import reference
from tests.report.samples import violating_rules
from tests.support import KINDS, gallery, methods_for


def violated_chains(rule):
    levels = range(len(rule.supplies) + 1)
    for chain in product(*(product(levels, repeat=len(group.types)) for group in rule.groups)):
        promised, available = reference.sides(rule, chain)
        if promised > available:
            yield sum(chain, ())


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_same_for_every_method_with_or_without_the_load(kind):
    for rule in violating_rules(kind, 12):
        shown = {fc.check(rule, method).violation for method in methods_for(rule)}
        assert shown == {fc.check(rule, load=True).violation}
        assert fc.verify(rule, shown.pop())


@pytest.mark.parametrize("kind", KINDS)
def test_it_has_nothing_to_spare(kind):
    for rule in violating_rules(kind, 40):
        shown, violated = sum(fc.check(rule).violation.levels, ()), list(violated_chains(rule))
        used = {0, *shown}
        if alone := [max(chain) for chain in violated if len({0, *chain}) == 2]:
            assert used == {0, min(alone)}
        assert not [chain for chain in violated if {0, *chain} < used]
        within = [x for x in violated if set(x) <= used and all(map(int.__le__, x, shown))]
        assert within == [shown]


def test_a_chain_of_many_supplies_is_pared_too():
    rule = fc.generate(side="outside", types=6, supplies=8, margin="1e-6", seed=1)
    shown = {fc.check(rule, method).violation for method in ("succinct", "maxflow", "oracle")}
    assert len(shown) == 1
    assert len({0, *shown.pop().levels[0]}) > 3


def test_only_a_small_infeasible_rule_is_searched():
    assert fc.check(gallery("needs-deferral")).violation is None
    for rule in (
        gallery("takes-units-back"),
        fc.generate(side="outside", types=13, supplies=12),
        fc.generate(side="outside", margin="1e-3000"),
    ):
        result = fc.check(rule)
        assert result.violation is result.certificate


def test_the_command_writes_the_chain_that_it_shows(cli, write):
    rule = write("rule.json", {"bidders": 2, "weights": [1, 1], "allocation": [[0, 0.8], [1, 2]]})
    cli("check", rule, "--method", "network", "--certificate", "proof.json")
    assert fc.load_certificate("proof.json").levels == ((0, 1),)
