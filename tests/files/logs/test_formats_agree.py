"""One random log, with gaps in its bids and keys, gives the same prior from every format."""

import bz2
import gzip
import io
import lzma
import random
from collections import Counter
from fractions import Fraction

import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.files.cells import key_of
from flowcheck.files.source import Source
from flowcheck.files.tables import delimited, frames, records
from tests.files.samples import zipped


def random_log(draw):
    def or_gap(value):
        return None if draw.random() < 0.15 else value

    return [
        {
            "auction": or_gap(draw.randint(1, 9)),
            "slot": or_gap(draw.choice(["video", "banner", "café", "side bar"])),
            "day": pd.Timestamp(2024, 3, draw.randint(1, 4)),
            "units": or_gap(draw.randint(0, 3)),
            "times": draw.randint(1, 3),
            "bid": or_gap(draw.randint(0, 40) / 4),
            "bid2": or_gap(draw.randint(0, 10)),
        }
        for _ in range(draw.choice([30, 130]))
    ]


def as_arrays(frame, file):
    for row in [frame.columns, *(x for _, x in frame.iterrows())]:
        file.write(pd.Series(row).to_json(orient="values", date_format="iso").encode() + b"\n")


WRITERS = {
    "csv": lambda frame, file: frame.to_csv(file, index=False),
    "whole numbers": lambda frame, file: frame.convert_dtypes().to_csv(file, na_rep="NULL"),
    "german": lambda frame, file: frame.to_csv(file, sep=";", decimal=",", encoding="cp1252"),
    "tabs": lambda frame, file: frame.to_csv(file, sep="\t", encoding="utf-16", quoting=1),
    "spaces": lambda frame, file: frame.to_csv(file, sep=" ", index=False, na_rep="NaN"),
    "xlsx": lambda frame, file: frame.to_excel(file, startrow=1),
    "parquet": lambda frame, file: frame.to_parquet(file, row_group_size=50),
    "typed parquet": lambda frame, file: frame.convert_dtypes().to_parquet(file),
    "stata": lambda frame, file: frame.fillna({"slot": ""}).to_stata(file, version=118),
    "lines": lambda frame, file: frame.to_json(
        file, orient="records", lines=True, date_format="iso"
    ),
    "arrays": as_arrays,
    **{
        orient: lambda frame, file, x=orient: frame.to_json(file, orient=x, date_format="iso")
        for orient in ("records", "columns", "split")
    },
}
OPTIONS = [
    {"quantiles": 3},
    {"counts": "times", "per": "units", "bins": 4},
    {"top_per": "auction"},
    {"top_per": "auction,slot", "column": "bid*", "missing": 0},
    {"by": "auction", "where": ["auction!=", "day>=2024-03-02"]},
    {"by": "slot", "where": ["slot!=", "units>0"], "top_per": "day"},
    {"by": "day", "where": {"slot": ["CAFÉ", "video"], "auction": range(7)}, "column": "bid,bid2"},
]


def priors(source):
    for options in OPTIONS:
        found = fc.load_prior(source, **options)
        groups = found if "by" in options else {"": found}
        yield [(key_of(name), prior.values, prior.weights) for name, prior in groups.items()]


@pytest.mark.parametrize("seed", range(3))
def test_every_format_under_every_option(monkeypatch, seed):
    draw = random.Random(seed)
    for module, size in (delimited, "_BLOCK"), (frames, "_ROWS"), (records, "_BATCH"):
        monkeypatch.setattr(module, size, draw.randint(40, 400))
    rows = random_log(draw)
    expected = list(priors(frame := pd.DataFrame(rows)))

    tops = {}
    for i, row in enumerate(x for x in rows if x["bid"] is not None):
        key = row["auction"] or ("alone", i)
        tops[key] = max(tops.get(key, 0), Fraction(row["bid"]))
    [(_, values, weights)] = expected[OPTIONS.index({"top_per": "auction"})]
    assert dict(zip(values, weights, strict=True)) == Counter(tops.values())

    assert list(priors(frame.convert_dtypes())) == expected
    for name, write in WRITERS.items():
        write(frame, file := io.BytesIO())
        pack = draw.choice([bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
        assert list(priors(Source(name, pack(file.getvalue())))) == expected, name
