"""The notebook runs, and its cells show what its text says. It needs no Jupyter for that."""

import ast
import json
from fractions import Fraction
from xml.etree import ElementTree

import matplotlib
from matplotlib import pyplot

from tests.support import ROOT

CELLS = json.loads((ROOT / "docs" / "border.ipynb").read_text(encoding="utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]
SHOWN = [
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


def run(cell, names):
    """What a notebook would show for the cell's last expression, as plain words."""
    *steps, last = ast.parse("".join(cell["source"])).body
    exec(compile(ast.Module(steps, []), cell["id"], "exec"), names)
    value = eval(compile(ast.Expression(last.value), cell["id"], "eval"), names)
    if isinstance(value, pyplot.Axes):
        pyplot.close(value.figure)
        return value.get_title()
    if hasattr(value, "_repr_html_"):
        return " ".join(ElementTree.fromstring(value._repr_html_()).itertext())
    return repr(value)


def test_each_cell_shows_what_the_text_says():
    matplotlib.use("Agg")
    names = {}
    for cell, expected in zip(CODE, SHOWN, strict=True):
        assert f" {expected}" in f" {run(cell, names)}"  # so that "feasible" is a whole word


def test_no_output_is_stored():
    assert not any(cell["outputs"] for cell in CODE)
