"""Reading long logs: beside a bare pass of `csv.reader`, and beside another version."""

import argparse
import csv
import gzip
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import command, table, timed

DESIGN = ("--bidders", "2", "--budget", "100", "--supply", "1", "--quantiles", "20")
BLOCK = 100_000
ROOT = Path(__file__).resolve().parents[1]
SOURCES = {
    "An array": "np.load(f'{stem}.npy')",
    "A DataFrame": "pd.read_parquet(f'{stem}.parquet')",
    "CSV": "f'{stem}.csv'",
    "Parquet": "f'{stem}.parquet'",
}
LOADING = """
import sys, time
import numpy as np, pandas as pd
import flowcheck as fc
stem = sys.argv[1]
source = {}
fc.load_prior([1.5, 2.5])  # the imports are not timed
started = time.perf_counter()
fc.load_prior(source, quantiles=20)
print(time.perf_counter() - started)
"""


def write_log(path, rows, quote=""):
    """Five columns, with ten rows to an auction and log-normal prices in cents."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,auction,bidder,slot,bid\n")
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            bidders = random.integers(0, 5000, count).tolist()
            slots = random.choice(["banner", "video", "native"], count).tolist()
            prices = random.lognormal(4, 1, count).tolist()
            file.writelines(
                f"{1_700_000_000 + i},{i // 10},{quote}u{bidder}{quote},{quote}{slot}{quote},"
                f"{price:.2f}\n"
                for i, bidder, slot, price in zip(
                    range(start, start + count), bidders, slots, prices, strict=True
                )
            )
    return path


def packed(plain):
    path = plain.with_suffix(".csv.gz")
    with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as target:
        shutil.copyfileobj(source, target)
    return path


def bare_pass(path):
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass


def designing(arguments, version, repeats):
    """The least seconds of `design`, and its peak memory."""
    runs = [command("design", *arguments, *DESIGN, version=version) for _ in range(repeats)]
    assert not any(status for status, _, _ in runs)
    return min(seconds for _, seconds, _ in runs), max(peak for _, _, peak in runs)


def logs(folder, rows, others, repeats):
    plain = write_log(folder / "log.csv", rows)
    cases = {
        "Plain": [plain],
        "With quotes": [write_log(folder / "quoted.csv", rows, quote='"')],
        "gzip": [packed(plain)],
        "`--where`": [plain, "--where", "slot=video"],
        "`--top-per`": [plain, "--top-per", "auction"],
        "Plain, a tenth of the rows": [write_log(folder / "short.csv", rows // 10)],
    }
    yield "`csv.reader` alone", timed(bare_pass, plain)[1], "", *["", ""] * len(others)
    for name, arguments in cases.items():
        seconds, peak = designing(arguments, ROOT, repeats)
        before = [designing(arguments, other, repeats)[0] for other in others]
        yield name, seconds, peak, *before, *(x / seconds for x in before)


def loading(source, stem, version, repeats):
    line = [sys.executable, "-W", "ignore", "-c", LOADING.format(source), stem]
    return min(float(subprocess.check_output(line, cwd=version)) for _ in range(repeats))


def floats(folder, count, others, repeats):
    frame = pd.DataFrame({"bid": np.random.default_rng(0).lognormal(4, 1, count)})
    stem = folder / "floats"
    np.save(stem, frame["bid"].to_numpy())
    frame.to_csv(f"{stem}.csv", index=False)
    frame.to_parquet(f"{stem}.parquet")
    for name, source in SOURCES.items():
        seconds = loading(source, stem, ROOT, repeats)
        before = [loading(source, stem, other, repeats) for other in others]
        yield name, seconds, *before, *(x / seconds for x in before)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    parser.add_argument("--rows", type=int, default=10**7, help="100000000 needs 9 GB of disk")
    parser.add_argument("--against", type=Path, help="a folder with another version to time")
    given = parser.parse_args(arguments)
    rows = 1000 if given.quick else given.rows
    repeats = 1 if given.quick else 3  # the quickest counts
    others = [given.against] if given.against else []
    beside = ["The other (s)", "Times as fast"] if others else []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table(
            [f"{rows:,} rows", "Seconds", "Peak MiB", *beside], logs(folder, rows, others, repeats)
        )
        count = rows // 10
        table(
            [f"{count:,} distinct floats", "Seconds", *beside],
            floats(folder, count, others, repeats),
        )


if __name__ == "__main__":
    main()
