"""The notebooks run, and their cells show what their text says. That needs no Jupyter."""

import ast
import html
import json
import re
from fractions import Fraction

import matplotlib
import pytest
from matplotlib import pyplot

from tests.support import ROOT

BORDER = [
    "high 1/2 3/4",
    "feasible (",
    "promised 6/5 units, but only 1 can exist",
    "1 * (1 - (1 - 1/2)^2) 3/4",
    "Maximum flow 1 of 1: feasible",
    "1/20 units short",
    "taken back",
    "feasible (",
    "#1 1/4 1/4 #2 3/4 3/4",
    "Maximum flow 2 of 2: feasible",
    "['feasible', 'feasible', 'feasible']",
    "promised 3 units, but only 11/4",
    "infeasible",
    "Maximum flow 11/4 of 3",
    repr(Fraction(12, 11)),
    "low 1/2 0 0 11/8",
    "1 * (1 - (1 - 1/3)^2 * (1 - 1/2)) 7/9",
    "(high, high) 1/2 * 1",
]
OWN_AUCTION = [
    "3 bidders",
    "ex_post_budget FAILS",
    "pays 6 above her budget",
    "gains 6 by bidding 5",
    "dominant True",
    "True",
    "0.765, 'the best with dominant strategies': 0.922",
    "this design earns",
]
LOG_TO_BILLS = [
    "4 bidders",
    "In every outcome, no bill passes a budget",
    "this design earns 73.97",
    "less than second price",
    "acme",
    "You bid 12.8",
    "True",
    "'0 bills passed",
]
SHOWN = {"border": BORDER, "own-auction": OWN_AUCTION, "log-to-bills": LOG_TO_BILLS}


def code_of(name):
    cells = json.loads((ROOT / "docs" / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def run(cell, names):
    """What a notebook would show for the cell's last expression, as plain words."""
    *steps, last = ast.parse("".join(cell["source"])).body
    exec(compile(ast.Module(steps, []), cell["id"], "exec"), names)
    value = eval(compile(ast.Expression(last.value), cell["id"], "eval"), names)
    if isinstance(value, pyplot.Axes):
        pyplot.close(value.figure)
        return value.get_title()
    if hasattr(value, "_repr_html_"):
        return html.unescape(re.sub(r"<[^>]+>", " ", value._repr_html_()))
    return repr(value)


@pytest.mark.parametrize("name", SHOWN)
def test_each_cell_shows_what_the_text_says(name, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(ROOT / "docs")
    names = {}
    for cell, expected in zip(code_of(name), SHOWN[name], strict=True):
        shown = " ".join(run(cell, names).split())
        assert f" {expected}" in f" {shown}"  # so that "feasible" is a whole word


def test_every_notebook_is_run_and_stores_no_output():
    assert {path.stem for path in (ROOT / "docs").glob("*.ipynb")} == set(SHOWN)
    assert not any(cell["outputs"] for name in SHOWN for cell in code_of(name))
