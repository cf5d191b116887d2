"""Of a network's many maximum flows, users see the same one in every run."""

import os
import subprocess
import sys

from tests.support import GALLERY

SHOW = """
import sys
from pathlib import Path
import flowcheck as fc
gallery, folder = map(Path, sys.argv[1:])
for name in "one-unit-each", "caps-unequal", "two-slots", "slots-unequal":
    fc.save(fc.flow_network(fc.load(gallery / f"{name}.json")), folder / "network.graphml")
    print((folder / "network.graphml").read_text())
for text in fc.draw_network(fc.load(gallery / "solver-noise.json")).texts:
    arrow = getattr(text, "arrow_patch", None)
    print(ascii(text.get_text()), arrow and (arrow.get_linewidth(), arrow.get_edgecolor()))
"""


def test_the_flow_does_not_depend_on_the_hashes_of_strings(tmp_path):
    shown = set()
    for seed in "1", "2", "3":
        env = os.environ | {"PYTHONHASHSEED": seed, "MPLBACKEND": "Agg"}
        shown.add(subprocess.check_output([sys.executable, "-c", SHOW, GALLERY, tmp_path], env=env))
    assert len(shown) == 1
