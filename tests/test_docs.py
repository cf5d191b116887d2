"""The examples in the README and the manual run, and say what the product says."""

import ast
import doctest
import json
import re
import shlex

import pytest

import flowcheck as fc
from flowcheck.cli import flowcheck as commands
from tests.support import GALLERY, ROOT, RULE

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def timeless(text):
    return re.sub(r'\d+\.\d+ s\b|"seconds": [\d.e-]+', "(time)", text)


@pytest.mark.parametrize(
    "page", [x for x in PAGES if blocks(x, "(?:console|pycon)")], ids=lambda x: x.name
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    (tmp_path / "instances").symlink_to(GALLERY)
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ flowcheck (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            ran = cli(*shlex.split(command))
            assert ran.status in (0, 1)
            printed = timeless(ran.err + ran.out)
            if not doctest.OutputChecker().check_output(timeless(shown), printed, doctest.ELLIPSIS):
                pytest.fail(f"$ flowcheck {command}\n{printed}", pytrace=False)
    session = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner().run(session).failed == 0


def test_the_files_in_the_manual_are_one_rule(write):
    page = ROOT / "docs" / "formats.md"
    instance, certificate = map(json.loads, blocks(page, "json"))
    for text in [json.dumps(instance), *blocks(page, "csv")]:
        rule = fc.load(write("rule", text))
        assert rule.allocation == fc.Instance(**RULE).allocation
        assert fc.verify(rule, certificate)


def test_every_name_and_command_is_in_the_manual():
    api, usage = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md")
    )
    assert [name for name in fc.__all__ if not re.search(rf"`{name}\b", api)] == []
    assert [name for name in commands.commands if f"`{name}" not in usage] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


def test_imports_point_one_way():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
    order = re.findall(r"^\| `(\w+)(?:/|\.py)`", table, re.M)
    for path in (ROOT / "flowcheck").rglob("*.py"):
        part = path.relative_to(ROOT / "flowcheck").parts[0].removesuffix(".py")
        if part.startswith("__") or part == order[-1]:
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("flowcheck"):
                used = [*node.module.split("."), node.names[0].name][1]
                is_from_log = (path.name, node.names[0].name) == ("market.py", "load_prior")
                is_start = (part, path.name, used) == ("auctions", "mechanism.py", "selling")
                assert order.index(used) <= order.index(part) or is_from_log or is_start, path


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_the_modules_that_a_page_names_exist(page):
    package, text = ROOT / "flowcheck", page.read_text(encoding="utf-8")
    parts = "|".join(path.name for path in package.iterdir() if path.is_dir())
    for name in re.findall(rf"`((?:{parts})/[\w/.]*)`", text):
        assert (package / name).exists() or (package / f"{name}.py").exists(), name
