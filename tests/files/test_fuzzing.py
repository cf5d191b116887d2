"""Any bytes give a result or an error of ours."""

import contextlib
import io
import json
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import flowcheck as fc
from flowcheck import checker
from flowcheck.files import jsontext, sales
from flowcheck.files.bids import load_bids
from flowcheck.files.source import Source
from tests.files.samples import PACKERS
from tests.support import FIXTURES, GALLERY

seeded = settings(
    max_examples=250,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
FILES = sorted((FIXTURES / "version-1").iterdir())
TABLES = [
    (GALLERY / "ad-slots.csv").read_bytes(),
    b"group;type;weight;supply;allocation\na;1;1;1;0,5\nb;x;2;1;1/2\n",
    b"bid,count\n1,2\n3.5,4\n",
    b'a,b,Bid ($)\n1,"x\ny",$1.250\n2,2024-01-02,-\n2,z,(3.00)\nSource: us\n',
    b"Bids,March\ngroup,bid,budget,currency\n,-\nshops,3,9,USD\n\nbrands,2,,$\nTotal,5\nCount,2\n",
    b'{"group": "shops", "bid": [3, 9]}\n{"group": "brands", "bid": 2, "budget": null}\n',
    b"1;2,5;3\n4;5;6\n",
    b'[{"a": 1, "bid": 2.5}, {"a": {"b": null}, "bid": "3"}]',
    b'{"a": 1, "bid": 2}\n{"a": 2, "bid": 1e3}\n',
    b'{"columns": ["a", "bid"], "data": [[1, 2], [3, 4]]}',
]
TOKENS = [
    *"\",;\t\n\r[]{}:-/%.e0 \0'",
    "1e5",
    "null",
    "9" * 5000,
    "\ufeff",
    "½",
    "²",
    "sep=",
    "\\ud800",
    "1.000",
]
SEATS = fc.design(market=fc.load_market(FIXTURES / "market-1" / "market.json")).instance
READERS = [
    lambda x: fc.load(x, bidders=None),
    fc.load_certificate,
    fc.load_mechanism,
    lambda x: fc.load_prior(x, bins=3),
    lambda x: fc.load_prior(x, column=2, where="1>0", quantiles=2),
    lambda x: fc.load_prior(x, where=["a!=5", "a<2024-01-01"], decimal=","),
    lambda x: fc.load_prior(x, per="a", top_per="a", encoding="cp1251"),
    lambda x: load_bids(x, SEATS, []),
    lambda x: load_bids(x, SEATS, [], real=True),
    fc.load_sale,
]

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 4)
    | st.floats()
    | st.sampled_from(["1/2", "1/0", "", "x", "1e400", "feasible", "5%", "9" * 5000]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["group", "allocation", "profile", "x"]), inner, max_size=2
        )
    ),
    max_leaves=5,
)


@st.composite
def damaged(draw, samples):
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(st.sampled_from(TOKENS).map(str.encode) | st.binary(max_size=3))
        data = data[:start] + patch + data[start + draw(st.integers(0, 4)) :]
    return data


def altered(draw, value):
    """The JSON value with one part replaced or removed."""
    if not value or not isinstance(value, dict | list) or draw(st.integers(0, 9)) == 9:
        return draw(VALUES)
    copy = value.copy()
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy[key] = altered(draw, value[key])
    if draw(st.integers(0, 9)) == 9:
        del copy[key]
    return copy


def read_with_each(data):
    for reader in READERS:
        with contextlib.suppress(fc.InputError):
            found = reader(Source("file", data))
            if isinstance(found, fc.Instance):
                assert fc.check(found, load=True).summary()
            elif isinstance(found, fc.Mechanism):
                assert found.interim() == found.instance


@seeded
@given(st.binary(max_size=60) | damaged(TABLES) | damaged([path.read_bytes() for path in FILES]))
def test_damaged_bytes(data):
    read_with_each(data)


@seeded
@given(st.data(), st.sampled_from(FILES))
def test_altered_json(data, path):
    read_with_each(json.dumps(altered(data.draw, json.loads(path.read_text()))).encode())


SALE = (FIXTURES / "sale-1" / "sale.json").read_bytes()


@seeded
@given(damaged([SALE]))
def test_a_damaged_sale_is_refused_or_unchanged(data):
    with contextlib.suppress(fc.InputError):
        assert str(fc.load_sale(Source("file", data))) == str(fc.load_sale(Source("file", SALE)))


@seeded
@given(st.data())
def test_an_altered_sale_with_a_new_checksum(data):
    state = json.loads(SALE)
    del state["sha256"]
    key = data.draw(st.sampled_from(sorted(state)))
    state[key] = altered(data.draw, state[key])
    state["sha256"] = sales._digest(jsontext.parse(json.dumps(state)))
    with contextlib.suppress(fc.InputError):
        sale = fc.load_sale(Source("file", json.dumps(state).encode()))
        sale.sell()
        assert sum(sale.held) <= sale.supply
        assert sale.summary()


@settings(seeded, max_examples=120)
@given(damaged([pack(table) for pack in PACKERS.values() for table in TABLES[2:4]]))
def test_damaged_archives(data):
    read_with_each(data)


def written(method):
    getattr(pd.DataFrame({"a": [1, 2], "bid": [2.5, None]}), method)(file := io.BytesIO())
    return file.getvalue()


@settings(seeded, max_examples=60)
@given(st.data(), st.sampled_from(["to_parquet", "to_stata"]), st.integers(0, 255))
def test_damaged_columns(data, method, byte):
    content = bytearray(written(method))
    content[data.draw(st.integers(0, len(content) - 1))] = byte
    read_with_each(bytes(content))


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    fc.save(
        fc.load(GALLERY / "ad-slots.csv"), path := tmp_path_factory.mktemp("fuzz") / "rule.xlsx"
    )
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@settings(seeded, max_examples=60)
@given(data=st.data())
def test_damaged_workbooks(workbook, data):
    name = data.draw(st.sampled_from(sorted(workbook)))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for member, content in (workbook | {name: data.draw(damaged([workbook[name]]))}).items():
            archive.writestr(member, content)
    read_with_each(stream.getvalue())


@seeded
@given(
    data=st.data(),
    kind=st.sampled_from(["shares", "table", "levels", "entry"]),
    which=st.integers(0, 1),
)
def test_the_lone_checker_never_crashes_or_accepts_a_wrong_verdict(tmp_path, data, kind, which):
    paths = [FIXTURES / "version-1" / f"{kind}{ending}.json" for ending in ("", ".certificate")]
    text = paths[which].read_bytes()
    if data.draw(st.booleans()):
        text = json.dumps(altered(data.draw, json.loads(text))).encode()
    else:
        text = data.draw(damaged([text]))
    paths[which] = tmp_path / "changed.json"
    paths[which].write_bytes(text)
    status = checker.main(list(map(str, paths)))
    assert status in (0, 1, 2)
    with contextlib.suppress(fc.InputError):
        instance, certificate = fc.load(paths[0]), fc.load_certificate(paths[1])
        unicode = text.decode(errors="ignore").encode() == text  # the lone checker reads no other
        assert (status == 0) == (fc.verify(instance, certificate) and unicode)
        if status == 0:
            assert (
                fc.check(instance, tolerance=certificate.tolerance).verdict == certificate.verdict
            )
