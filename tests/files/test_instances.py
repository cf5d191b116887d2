"""Files as people save them give the clean file's instance, or an error that names the place."""

import json
from fractions import Fraction

import pytest

import flowcheck as fc
from tests.files.samples import CLEAN, EXPECTED, LONG
from tests.support import FIXTURES, RULE


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(x)
            for x in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("type,probability", " TYPE\u00a0,Probability"),
        CLEAN.replace("0.25,", "25%,").replace("0.75,", "75 %,"),
        CLEAN.replace("0.125", '"0,125"').replace("1.25", "1 1/4").replace("0.75", "¾"),
        "My rule; first draft, to check\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
        ",type,probability,1,2\n0,löw,0.25,0.125,0.5\n1,high,0.75,0.5,1.25\n",
        "Unnamed: 0,type,probability,2,supply 1\n0,löw,0.25,0.5,0.125\n1,high,0.75,1.25,0.5\n",
        LONG,
        LONG.replace("\n", ",a remark\n").replace("ö", "o\u0308", 1),
        CLEAN.replace("\n", ",a remark\n"),
        json.dumps(
            {
                "Bidders ": 2,
                "TYPES": [" löw", "high"],
                "probabilities": ["25%", 0.75],
                "allocation": [[0.125, 0.5], [0.5, 1.25]],
            },
            ensure_ascii=False,
        ).encode("utf-16"),
    ],
    ids=lambda content: ascii(content[:25]),
)
def test_as_people_save_it(write, content):
    assert fc.load(write("rule.txt", content), bidders=2) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.125", ""), "row 2, column '1': the cell is empty"),
        (CLEAN.replace(",1.25", ""), "row 3, column '2': the cell is empty"),
        *(
            (CLEAN.replace("0.125", x), "row 2, column '1': .* is a date")
            for x in ("2-Jan", "Jan-02", "1/2/2026", "2026-01-02", "01.02.2026", "02. Jan")
        ),
        (CLEAN.replace("0.125", "#DIV/0!"), "row 2, column '1': expected a number"),
        (CLEAN.replace("0.125", "0,125"), "row 2 has more cells"),
        ("type;weight;1\n1;1;1.250\n", "row 2, column '1': .*`decimal"),
        ('type,weight,1\n1,1,"1,250"\n', "row 2, column '1': .*`decimal"),
        (CLEAN.replace("high", "löw"), "row 3, column 'type': this type is in row 2 too"),
        (CLEAN.replace("0.75", "-1"), "row 3, column 'probability': must not be negative"),
        (CLEAN.replace("0.75", "3"), "column 'probability': they sum to 13/4.*'weight'"),
        (CLEAN.replace(",2\n", ",1.0\n"), "column '1.0': this supply is repeated"),
        (CLEAN.replace(",2\n", ",note\n"), "column 'note': unknown column"),
        (CLEAN.replace(",2\n", ",weight\n"), "mean the same"),
        (CLEAN + "Total,1,0.6,1.7\n", "row 4: remove this row"),
        (CLEAN.replace("type", "kind"), "found no header.*row 1 has 'kind'"),
        ("type,probability,1\n", "no rows"),
        (LONG.replace("3/4", "0.7"), "row 4, column 'Probability': 0.7 here, but 0.75 in row 3"),
        (LONG.replace("1.0,", "2,"), "row 5, column 'Supply': this type and supply are repeated"),
        (LONG.replace("1.0,", "3,"), "type 'löw' .* has no row for supply 1"),
        ("bidders,type,weight,1\n3,1,1,0\n", "the file says 3, but 2 was given"),
        ('type,weight,1,notes\n1,1,0.5,"big\n2,1,9,ok\n', "row 2: a quote is not closed"),
        (
            ",type,weight,1\n0,Total,1,1\n1,2,1,1\n",
            "row 2, column 'type': remove this row of totals",
        ),
        ("type,weight,supply,allocation,notes\n1,1,1,0,9\n", "decimals cut off by a comma"),
        ("group,type,weight,1\nA,1,1,0\na,1,1,0\n", "this type is in row 2 too"),
        *((CLEAN.replace("0.125", x), "expected a number") for x in ("2⁴", "0.5¹", "1$2")),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
        (b"PK\x03\x04", "not a valid xlsx"),
        ('{"bidders": 2,\n "bidders": 2}', "the key 'bidders' is repeated"),
        ('{"bidders": 2,\n}', r"line [12], column \d+: not valid JSON"),
        (json.dumps(RULE | {"alocation": 1}), "unknown key 'alocation'; did you mean 'allocation'"),
        (
            json.dumps(RULE | {"format": "flowcheck-instance/2", "new": 1}),
            "flowcheck-instance/2 is later",
        ),
        (json.dumps(RULE | {"allocation": [[float("nan"), 0]]}), r"allocation\[0\]\[0\]"),
    ],
    ids=lambda x: ascii(x[:25]),
)
def test_faults_are_named(write, content, message):
    with pytest.raises(fc.InputError, match=rf"rule\.txt: .*{message}"):
        fc.load(write("rule.txt", content), bidders=2)


def test_a_table_needs_its_bidders(write):
    with pytest.raises(fc.InputError, match="`bidders`"):
        fc.load(write("rule.csv", CLEAN))


def test_files_of_version_1_still_open():
    """These files must never be edited: a later format adds its own."""
    folder = FIXTURES / "version-1"
    for certificate in folder.glob("*.certificate.json"):
        assert fc.verify(
            fc.load(folder / certificate.name.replace(".certificate", "")), certificate
        )
    assert len(list(folder.glob("*.certificate.json"))) == 4
    assert fc.load(folder / "shares.json").groups[1].allocation[1] == (0.25, 1.25)
    lottery, table = (
        fc.load_mechanism(folder / f"{x}.mechanism.json") for x in ("shares", "table")
    )
    assert lottery.interim() == fc.load(folder / "shares.json")
    assert table.expected([2, 2]) == [[0.5, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": "flowcheck-market/1", "bidders": 2, "weights": [1]}', "this is a market"),
        ('{"groups": [{"weights": [1]}], "supply_weights": [1]}', "this is a market"),
        ('{"groups": [{"allocation": [[1]]}], "supply_weights": [1]}', "unknown key"),
    ],
)
def test_a_market_is_told_from_a_rule(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.load(write("market.json", content))


def test_a_column_of_remarks_may_be_called_cap(write):
    table = "type,probability\nbidders,type,probability,1,cap\n2,1,.5,.25,yes\n2,2,.5,.75,no\n"
    rule = fc.load(write("rule.csv", table))
    assert (rule.groups[0].cap, rule.notes) == (None, ("the column 'cap' was ignored",))


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_table_keeps_each_groups_budget(tmp_path, suffix, long):
    group = {"weights": [1, 1], "allocation": [[0, "1/2"]]}
    rule = fc.Instance(groups=[group | {"name": "a", "budget": "7/3"}, group | {"name": "b"}])
    fc.save(rule, path := tmp_path / f"rule.{suffix}", long=long)
    assert [group.budget for group in fc.load(path).groups] == [Fraction(7, 3), None]


def test_a_group_has_one_budget(write):
    with pytest.raises(fc.InputError, match="row 3, column 'budget': 6 here, but 5 in row 2"):
        fc.load(write("rule.csv", "type,weight,budget,1\n1,1,5,0\n2,1,6,0.5\n"), bidders=2)
