"""What the benchmarks share."""

import argparse
import os
import subprocess
import sys
import time

import flowcheck as fc

# A process inherits the peak memory of the one that starts it, so a small one stands between.
LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, used = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), used.ru_maxrss)
"""


def quick_mode(description, arguments):
    """Whether --quick was given."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    return parser.parse_args(arguments).quick


def generated(rule, side, types, supplies, bidders=5, groups=1, seed=0):
    """A rule 1% inside the boundary, on it, or 1e-6 outside it."""
    margin = "1e-6" if side == "outside" else "1/100"
    sizes = {"bidders": bidders, "types": types, "supplies": supplies, "groups": groups}
    return fc.generate(rule, side, margin=margin, seed=seed, **sizes)


def timed(call, *arguments, **options):
    """A call's value, and its seconds."""
    started = time.perf_counter()
    value = call(*arguments, **options)
    return value, time.perf_counter() - started


def command(*arguments, version=None):
    """A whole flowcheck command's exit status, seconds, and peak memory in MiB. Unix only.

    `version` is a folder that holds the package to run.
    """
    line = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, "-m", "flowcheck"]
    line += map(os.fspath, arguments)
    output, seconds = timed(subprocess.check_output, line, cwd=version)
    status, peak = map(int, output.split())
    return status, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def table(header, rows):
    """Print a Markdown table, row by row as the rows are measured."""
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print()


def cell(value):
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
