"""Files as people save them give the clean file's instance, or an error that names the place."""

import datetime
import json
import zipfile
from fractions import Fraction

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.files.atomic import writing
from flowcheck.model import limits
from tests.support import FIXTURES, GALLERY, RULE, gallery

CLEAN = "type,probability,1,2\nlöw,0.25,0.125,0.5\nhigh,0.75,0.5,1.25\n"
EXPECTED = fc.Instance(
    bidders=2,
    types=["löw", "high"],
    probabilities=[0.25, 0.75],
    allocation=[[0.125, 0.5], [0.5, 1.25]],
)
LONG = """Supply,Allocation,Type,Probability
2,0.5,löw,1/4
1,0.5,high,0.75
2,1.25,high,3/4
1.0,1/8,löw,0.25
"""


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


def test_a_code_page_is_noted_and_can_be_given(write):
    path = write("rule.csv", CLEAN.replace("löw", "низ").encode("cp1251"))
    assert "Windows-1252" in fc.load(path, bidders=2).notes[0]
    assert fc.load(path, bidders=2, encoding="cp1251").types[0] == "низ"


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        ("1,250;0,5", None, ["1.25", "0.5"]),
        ("1.250;0,5", None, ["1250", "0.5"]),
        ("1,250;0.5", None, ["1250", "0.5"]),
        ("1,250;2", None, ["1.25", "2"]),
        ("1.250;2", ".", ["1.25", "2"]),
        ("1.250;2", ",", ["1250", "2"]),
        ("1.250,5;2 500", None, ["1250.5", "2500"]),
    ],
)
def test_thousands_are_told_from_decimals(write, cells, decimal, values):
    path = write("rule.csv", f"type;weight;1;2\n1;1;{cells}\n")
    assert fc.load(path, bidders=1, decimal=decimal).allocation == tuple(
        (Fraction(x),) for x in values
    )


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
        ("type;weight;1\n1;1;1.250\n", "row 2, column '1': .*--decimal"),
        ('type,weight,1\n1,1,"1,250"\n', "row 2, column '1': .*--decimal"),
        (CLEAN.replace("high", "löw"), "row 3, column 'type': this type is in row 2 too"),
        (CLEAN.replace("0.75", "-1"), "row 3, column 'probability': must not be negative"),
        (CLEAN.replace("0.75", "3"), "column 'probability': they sum to 13/4.*'weight'"),
        (CLEAN.replace(",2\n", ",1.0\n"), "column '1.0': this supply is repeated"),
        (CLEAN.replace(",2\n", ",note\n"), "column 'note': unknown column"),
        (CLEAN.replace(",2\n", ",weight\n"), "mean the same"),
        (CLEAN + "Total,1,0.6,1.7\n", "row 4: remove this row"),
        (CLEAN.replace("type", "kind"), "found no header.*row 1 has 'kind'"),
        ("type,probability,1\n", "no rows"),
        (LONG.replace("3/4", "0.7"), "row 4, column 'Probability': 7/10 here, but 3/4 in row 3"),
        (LONG.replace("1.0,", "2,"), "row 5, column 'Supply': this type and supply are repeated"),
        (LONG.replace("1.0,", "3,"), "type 'löw' .* has no row for supply 1"),
        ("bidders,type,weight,1\n3,1,1,0\n", "the file says 3, but 2 was given"),
        ('type,weight,1,notes\n1,1,0.5,"big\n2,1,9,ok\n', "row 2: a quote is not closed"),
        (",type,weight,1\n0,Total,1,1\n1,2,1,1\n", "row 2: remove this row of totals"),
        ("type,weight,supply,allocation,notes\n1,1,1,0,9\n", "decimals cut off by a comma"),
        ("group,type,weight,1\nA,1,1,0\na,1,1,0\n", "this type is in row 2 too"),
        *((CLEAN.replace("0.125", x), "expected a number") for x in ("2⁴", "0.5¹", "1$2")),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
        (b"PK\x03\x04", "not a valid xlsx"),
        ('{"bidders": 2,\n "bidders": 2}', "the key 'bidders' is repeated"),
        ('{"bidders": 2,\n}', "line 2, column 1: not valid JSON"),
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


def test_only_text_in_columns_of_numbers_shows_the_decimal_mark(write):
    assert fc.load_prior(write("log.csv", "host,bid\n10.100.100.100,1.250\n")).values == (1.25,)
    frame = pd.DataFrame({"type": [1, 2, 3], "probability": [0.333] * 3, 1: [0.5, 1.25, "1,250"]})
    with pytest.raises(fc.InputError, match="--decimal"):
        fc.load(frame, bidders=2)
    assert fc.load(frame, bidders=2, decimal=",").allocation == ((0.5, 1.25, 1.25),)


def test_a_table_needs_its_bidders(write):
    with pytest.raises(fc.InputError, match="--bidders"):
        fc.load(write("rule.csv", CLEAN))


def test_json_decimals_are_their_digits(write):
    path = write(
        "rule.json",
        '{"bidders": 1, "weights": [1e999, 1], "allocation": [[0.10000000000000000001, 1'
        + "0" * 9999
        + "]]}",
    )
    assert fc.load(path).allocation == ((Fraction(10**19 + 1, 10**20), 10**9999),)


def test_data_frames():
    wide = pd.DataFrame(
        {
            "Type": ["löw", "high"],
            "probability": [0.25, 0.75],
            1: np.float32([0.125, 0.5]),
            2: [Fraction(1, 2), "5/4"],
        }
    )
    long = wide.melt(["Type", "probability"], var_name="supply", value_name="allocation")
    for frame in (wide, wide.set_index("Type"), long, wide.reset_index()):
        assert fc.load(frame, bidders=2) == EXPECTED
    with pytest.raises(fc.InputError, match="row 2, column '1': the cell is empty"):
        fc.load(wide.replace({0.5: None}).fillna({2: 1}), bidders=2)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "rule.xlsx"
    book.active.append(["Notes"])
    page = book.create_sheet("Rule")
    for row in [
        ["A title"],
        [],
        [None, "type", "probability", 1, 2],
        [0, "löw", 0.25, 0.125, "0,5"],
        [1, "high", "3/4", 0.5, 1.25],
    ]:
        page.append(row)
    book.save(path)
    assert fc.load(path, bidders=2) == EXPECTED
    book.copy_worksheet(page)["D4"] = datetime.date(2026, 1, 2)
    book.save(path)
    with pytest.raises(fc.InputError, match="--sheet"):
        fc.load(path, bidders=2)
    with pytest.raises(fc.InputError, match=r"row 4, column '1': .* is a date"):
        fc.load(path, bidders=2, sheet="rule copy")


LABELS = [
    "=1+1",
    "-x",
    "@a",
    "'q",
    "1,5",
    "50%",
    "2-Jan",
    'a,"b";\tc',
    "Total",
    Fraction(-1, 3),
    1234,
    Fraction("1.234"),
]
AWKWARD = fc.Instance(
    groups=[
        {
            "name": "=g",
            "types": LABELS,
            "weights": range(12),
            "allocation": [[Fraction(t, 7) for t in range(12)], [Fraction(1, 3**9500)] * 12],
        },
        {
            "name": "b",
            "bidders": 3,
            "weights": ["0.1234567890123456789", 10**20],
            "allocation": [["1.234", "1e-400"], [-1, "0.1"]],
        },
    ],
    supplies=["1/3", "1.234"],
)


@pytest.mark.parametrize(
    ("suffix", "long"),
    [("json", False), *((x, y) for x in ("csv", "tsv", "xlsx") for y in (False, True))],
)
def test_every_form_keeps_every_digit_and_label(tmp_path, suffix, long):
    fc.save(AWKWARD, path := tmp_path / f"rule.{suffix}", long=long)
    assert fc.load(path) == AWKWARD


def test_labels_never_become_formulas(tmp_path):
    instance = fc.Instance(**RULE, types=["=1+1", "@a"])
    for thing in (instance, fc.extract(instance).table()):
        fc.save(thing, tmp_path / "out.csv")
        assert "'=1+1" in (tmp_path / "out.csv").read_text()
        fc.save(thing, tmp_path / "out.xlsx")
        cells = [x for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for x in row]
        assert {x.data_type for x in cells if x.value == "=1+1"} == {"s"}


@pytest.mark.parametrize(
    "content",
    [
        "[" * 100_000,
        '{"weights": [' + "1e99999," * 2000 + "1]}",
        '{"bidders": ' + "9" * 200_000 + ', "weights": [1], "allocation": [[1]]}',
        "type,weight,1\n1,1,1e999999999",
    ],
    ids=len,
)
def test_past_the_limits(write, content):
    with pytest.raises(fc.LimitError):
        fc.load(write("rule", content), bidders=1)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "VALUES", "ENTRIES"])
@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_each_size_limit_holds_for_each_format(tmp_path, monkeypatch, limit, suffix):
    fc.save(EXPECTED, path := tmp_path / f"rule.{suffix}")
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(fc.LimitError):
        fc.load(path)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "rule.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10**6)
    monkeypatch.setattr(limits, "FILE_BYTES", 10**5)
    with pytest.raises(fc.LimitError, match="unpacked"):
        fc.load(path)


def test_an_interrupted_write_leaves_the_old_file(write, tmp_path):
    path = write("out.json", "old")

    def interrupted():
        with writing(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("out.json", "old")]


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


def test_the_network_is_the_paper_s():
    graph = fc.flow_network(gallery("needs-deferral"))
    layers = [layer for _, layer in graph.nodes(data="layer")]
    assert [layers.count(layer) for layer in range(1, 7)] == [1, 2, 8, 9, 2, 1]
    assert graph.number_of_edges() == 2 + 8 + 4 + 16 + 4 + 8 + 1 + 2
    assert graph[("source", 1)][("profile", 1, (1, 2))]["capacity"] == Fraction(1, 4)
    assert graph[("bidder", 2, 1, 2)][("sink", 2)]["capacity"] == Fraction(3, 4)
    assert graph.graph["flow"] == graph.graph["full_flow"] == 2
    for node in set(graph) - {"source", "sink"}:
        assert graph.in_degree(node, weight="flow") == graph.out_degree(node, weight="flow")
    with pytest.raises(fc.InfeasibleError):
        fc.flow_network(gallery("over-allocated"))


def test_the_network_for_other_solvers(tmp_path):
    rule = gallery("not-an-upper-set")
    graph = fc.flow_network(
        fc.Instance(bidders=2, weights=[1, 1], types=["<a>\n", "b"], allocation=rule.allocation)
    )
    cut = sum(arc["capacity"] for _, _, arc in graph.edges(data=True) if arc["cut"])
    assert cut == graph.graph["flow"] == Fraction(11, 4)
    fc.save(graph, tmp_path / "net.graphml")
    assert (
        nx.maximum_flow_value(nx.read_graphml(tmp_path / "net.graphml"), "source", "sink") == 2.75
    )
    fc.save(graph, tmp_path / "net.dimacs")
    lines = [line.split() for line in (tmp_path / "net.dimacs").read_text().splitlines()]
    assert {line[0] for line in lines} == set("cpna")
    arcs = nx.DiGraph((x[1], x[2], {"capacity": int(x[3])}) for x in lines if x[0] == "a")
    assert nx.maximum_flow_value(arcs, *(x[1] for x in lines if x[0] == "n")) == cut * int(
        lines[0][-1]
    )


def test_priors_from_logs_and_tables(write):
    log = write("log.csv", "Bids\nItem;Bid\nx;1,00 €\nX ;2,5\ny;oops\nx;10\nx;10\n")
    prior = fc.load_prior(log, where={"item": "x"})
    assert (prior.values, prior.weights) == ((1, 2.5, 10), (1, 1, 2))
    assert any("bids stand in for values" in note for note in prior.notes)
    binned = fc.load_prior(log, column="BID", where={"item": "x"}, bins=3)
    assert (binned.values, binned.weights) == ((1, 4, 7), (2, 0, 2))
    table = fc.load_prior(pd.DataFrame({"value": [3, 0, 3], "count": [1, 4, 2]}))
    assert (table.values, table.weights) == ((0, 3), (4, 3))
    for options, message in [
        ({}, "row 5, column 'Bid': expected a number"),
        ({"column": "price"}, "no header with a column 'price'; row 2 has 'Item', 'Bid'"),
        ({"where": {"item": "z"}}, "no row has 'z'"),
        ({"counts": "n"}, "no column 'n'"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.load_prior(log, **options)
    with pytest.raises(fc.InputError, match="row 3: remove this row of totals"):
        fc.load_prior(write("sum.csv", "name,bid\nAnn,2\nTotal,2\n"))
    assert sum(fc.load_prior(GALLERY / "logs" / "bids.csv", bins=5).weights) == 400
