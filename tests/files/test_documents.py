"""Certificates, mechanisms and sales: what is written, and how a fault in one is reported."""

import json
from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck.files import sales
from tests.support import FIXTURES, feasible, infeasible

SHARES = [[["1/4", "3/4"]]]
ORDER = {"weight": 1, "tiers": [[1, 2]]}
READERS = {
    "flowcheck-certificate/1": fc.load_certificate,
    "flowcheck-mechanism/1": fc.load_mechanism,
    "flowcheck-sale/1": fc.load_sale,
}


def stored(name):
    return json.loads((FIXTURES / name).read_text(encoding="utf-8"))


def refusal(read, path):
    with pytest.raises(fc.InputError) as caught:
        read(path)
    return str(caught.value).removeprefix(f"{path}: ")


@pytest.mark.parametrize(
    "name",
    [
        "version-1/shares.certificate.json",
        "version-1/table.certificate.json",
        "version-1/levels.certificate.json",
        "version-1/entry.certificate.json",
        "goods-1/orders.certificate.json",
        "dominant-1/none.certificate.json",
        "version-1/shares.mechanism.json",
        "goods-1/caps.mechanism.json",
        "dominant-1/mechanism.json",
        "sale-1/sale.json",
        "sale-1-named/cents.json",
    ],
)
def test_a_stored_file_is_written_again_byte_for_byte(name, tmp_path):
    read = READERS[stored(name)["format"]]
    fc.save(read(FIXTURES / name), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (FIXTURES / name).read_bytes()


@pytest.mark.parametrize(
    ("certificate", "message"),
    [
        ([], "expected an object, got a list"),
        ({"shares": SHARES}, "the key 'verdict' is missing"),
        (feasible(share=SHARES), "unknown key 'share'; did you mean 'shares'?"),
        (feasible(), "expected exactly one of the keys shares, table, levels, entry, orders"),
        ({"verdict": "yes", "shares": SHARES}, "verdict: expected feasible or infeasible, got 'y"),
        (feasible(shares=SHARES, incentives=1), "incentives: expected bayesian or dominant, got 1"),
        (feasible(shares=SHARES, tolerance=-1), "tolerance: must not be negative, got -1"),
        (feasible(shares=0.5), "shares: expected a list, got '0.5'"),
        (feasible(shares=[]), "shares: the list is empty"),
        (feasible(shares=[[[0, 0], [0, True]]]), "shares[0][1][1]: expected a number, got true"),
        (feasible(shares=[[[0, 0], [0]]]), "shares[0][1]: expected one item for each item of the"),
        (feasible(table=[[[0, "1/0"]]]), "table[0][0][1]: '1/0' divides by zero"),
        (feasible(orders=[[ORDER, 3]]), "orders[0][1]: expected an object, got 3"),
        (feasible(orders=[[{"weight": 1}]]), "orders[0][0]: the key 'tiers' is missing"),
        (feasible(orders=[[ORDER | {"tier": 1}]]), "orders[0][0]: unknown key 'tier'; did you"),
        (infeasible(levels=[[0, -1]]), "levels[0][1]: expected a whole number of 0 or more"),
        (infeasible(levels=[[True]]), "levels[0][0]: expected a number, got true"),
        (infeasible(multipliers={"weights": [[1, "x"]]}), "multipliers.weights[0][1]: expected a"),
        ({"verdict": "\ud800"}, r"'\ud800' is not valid Unicode"),
        ({"x - at `$.entry": 1}, "unknown key 'x - at `$.entry'"),
        (
            {"format": "flowcheck-certificate/2", "new": 1},
            "format: flowcheck-certificate/2 is later than flowcheck-certificate/1",
        ),
    ],
)
def test_a_fault_in_a_certificate_is_named(write, certificate, message):
    assert refusal(fc.load_certificate, write("bad.json", certificate)).startswith(message)


def test_a_number_past_the_limit_is_a_limit_error(write):
    with pytest.raises(fc.LimitError, match=r"table\[0\]\[0\]\[0\]: in full"):
        fc.load_certificate(write("bad.json", feasible(table=[[["1e999999999"]]])))


def test_whole_numbers_may_be_spelled_in_any_way(write):
    certificate = fc.load_certificate(write("chain.json", infeasible(levels=[[1.0, "2", "6/2"]])))
    assert certificate.levels == ((1, 2, 3),)
    assert {type(level) for level in certificate.levels[0]} == {int}


def test_shares_are_read_as_fractions(write):
    certificate = fc.load_certificate(write("shares.json", feasible(shares=SHARES)))
    assert certificate.shares == (((Fraction(1, 4), Fraction(3, 4)),),)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"profile": [0, 0]}, "table[1].profile: this profile is listed twice"),
        ({"profile": [0]}, "table[1].profile: expected one item for each bidder (2), got 1"),
        ({"profile": [0, 2]}, "table[1].profile: an index is of no type that can occur"),
        ({"units": [[0]]}, "table[1].units[0]: expected one item for each bidder (2), got 1"),
        ({"units": [[0, 0]] * 2}, "table[1].units: expected one item for each supply (1), got 2"),
        ({"payments": [[0, 0]]}, "table[1]: either every profile has 'payments' or none has"),
    ],
)
def test_a_fault_in_a_mechanism_s_table_is_named(write, change, message):
    mechanism = stored("version-1/table.mechanism.json")
    mechanism["table"][1] |= change
    assert refusal(fc.load_mechanism, write("bad.json", mechanism)) == message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bids": ["3:9", True]}, "bids[1]: expected a number or text, got true"),
        ({"names": ["birch", 3]}, "names[1]: expected text, got 3"),
        ({"names": "birch"}, "names: expected a list, got 'birch'"),
        ({"types": [3]}, "types: expected one item for each bid (2), got 1"),
        ({"types": [3, 9]}, "types[1]: there is no type 9"),
        ({"seats": [0, 0]}, "bids: the auction does not have a seat for each"),
        ({"units": [[], [2, -1]]}, "units[1][1]: expected a whole number of 0 or more, got -1"),
        ({"units": [[], [2, []]]}, "units[1][1]: expected a number or text, got a list"),
        ({"units": [[], [2, 2]]}, "units: more were sold than have arrived"),
        ({"seed": None}, "the key 'seed' is missing"),
    ],
)
def test_a_fault_in_a_sale_with_a_true_digest_is_named(write, change, message):
    sale = stored("sale-1-named/cents.json") | change
    del sale["sha256"]
    sale["sha256"] = sales._digest(sale)
    assert refusal(fc.load_sale, write("bad.json", sale)) == message


@pytest.mark.parametrize("kind", ["mechanism", "sale"])
def test_a_later_format_is_refused_by_name(write, kind):
    path = write("later.json", {"format": f"flowcheck-{kind}/2", "new": 1})
    assert "upgrade flowcheck" in refusal(READERS[f"flowcheck-{kind}/1"], path)
