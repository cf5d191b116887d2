"""The package's imports have no circle, even for types, and its library names no flags."""

import ast
import re

import networkx as nx

from tests.support import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "flowcheck").rglob("*.py")
}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for name in node.names:
                inner = f"{node.module}.{name.name}"
                yield inner if inner in MODULES else node.module


def test_no_module_imports_itself_through_others():
    graph = nx.DiGraph((name, used) for name, tree in MODULES.items() for used in imported(tree))
    assert [sorted(x) for x in nx.strongly_connected_components(graph) if len(x) > 1] == []


def test_the_library_names_arguments_and_not_flags():
    flags = [
        (name, node.value)
        for name, tree in MODULES.items()
        if not re.match(r"flowcheck\.(cli|\w*checker)", name)  # those are commands
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if re.search(r"(?<![`\w-])--(?!json)[a-z]{2}", node.value)
    ]
    assert flags == []
