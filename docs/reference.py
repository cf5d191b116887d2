"""Write docs/api.md from the docstrings.

It fails on a public name that is not listed here, on one without a docstring, and on a
documented argument that the function does not take.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import griffe

import flowcheck as fc

PAGE = Path(__file__).with_name("api.md")

INTRODUCTION = """\
# Python API

<!-- `make docs` writes this page from the docstrings. -->

The names in `flowcheck` itself are public, and keep working in later releases. Its submodules are
not. Exact numbers come back as `Fraction`s. A result shows itself with `print` and in a notebook.
Its `to_dict()` is what `--json` prints, and its `to_frame()`, where it has a table, is a
DataFrame of pandas.
"""

# Each section's names, and for a class the members that users are meant to call.
SECTIONS = {
    "Rules": {"Instance": "scaled", "load": "", "generate": "", "save": ""},
    "Checking": {
        "check": "",
        "Result": "explain violation suggested_tolerance repaired",
        "Verdict": "",
        "verify": "",
        "Certificate": "",
        "Entry": "",
        "load_certificate": "",
        "compare": "",
        "Comparison": "",
        "check_many": "",
        "Outcome": "",
        "flow_network": "",
        "show_progress": "",
    },
    "Auctions": {
        "extract": "",
        "Mechanism": "expected run start interim table price_list",
        "LotteryMechanism": "lottery deliveries draw",
        "Table": "sorted_rows sorted_payments rows units payments",
        "load_mechanism": "",
        "payments": "",
        "Payments": "truthful within_budget largest",
        "simulate": "",
        "Simulation": "",
        "replay": "",
        "Replay": "",
    },
    "Sales": {
        "Sale": "sell stream advance supply names bids types held owed budgets largest_bills "
        "statement handovers notes",
        "open_sale": "",
        "load_sale": "",
    },
    "Audits": {"audit": "", "Audit": "holds revenue welfare best_revenue best_welfare instance"},
    "Design": {
        "load_prior": "",
        "Prior": "rounded",
        "Market": "from_log",
        "load_market": "",
        "design": "",
        "Design": "objective incentives solver value bound exact_value proof revenue "
        "welfare paid payments terms virtual_values yardsticks holdout notes ratio "
        "ratio_bound offline_revenue critical_supplies offline_instance",
        "Proof": "",
        "Benchmark": "",
        "Holdout": "advice",
        "offline_optimum": "",
    },
    "Your own models": {
        "RuleVariable": "allocation payments revenue welfare truthful instance certificate "
        "distance",
        "solve": "",
    },
    "Pictures": dict.fromkeys(["draw_rule", "draw_network", "draw_revenue", "draw_design"], ""),
    "Errors": dict.fromkeys([x for x in fc.__all__ if x.endswith("Error")], ""),
}


def page() -> str:
    listed = {name for names in SECTIONS.values() for name in names}
    if missing := set(fc.__all__) - listed:
        sys.exit(f"list these public names in {Path(__file__).name}: {', '.join(sorted(missing))}")
    blocks = [INTRODUCTION.strip()]
    for section, names in SECTIONS.items():
        blocks.append(f"## {section}")
        for name, members in names.items():
            blocks += entry(name, getattr(fc, name), members.split())
    return "\n\n".join(blocks) + "\n"


def entry(name: str, thing: object, members: list[str]) -> Iterator[str]:
    yield f"### `{name}`"
    is_called = inspect.isfunction(thing) or name in ("Instance", "Market", "RuleVariable")
    if is_called:
        yield f"```python\nfc.{name}{arguments(thing)}\n```"
    if name.endswith("Error"):
        yield f"A kind of {' and of '.join(f'`{x.__name__}`' for x in thing.__bases__)}."
    yield from described(name, thing)
    for member in members:
        found = inspect.getattr_static(thing, member)
        is_value = isinstance(found, property | cached_property)
        called = found if is_value else getattr(thing, member)
        first, *rest = described(f"{name}.{member}", called)
        yield from (f"**`.{member}{'' if is_value else arguments(called)}`** {first}", *rest)


def arguments(function: object) -> str:
    """The signature without its types, whose aliases are not public."""
    kept = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in kept]))


def described(name: str, thing: object) -> Iterator[str]:
    """A docstring in Google's style, as Markdown."""
    text = inspect.getdoc(thing)
    if not text or text.startswith(f"{name}("):  # which a dataclass writes for itself
        sys.exit(f"{name} has no docstring")
    # griffe takes one name before a colon, so names that share a line are joined for it.
    text = re.sub(r"^ {4}\w+(, \w+)+:", lambda x: x[0].replace(", ", ","), text, flags=re.M)
    for section in griffe.Docstring(text).parse("google", warnings=False):
        if isinstance(section.value, str):
            for paragraph in section.value.split("\n\n"):
                yield f"```python\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph
            continue
        rows = []
        for item in section.value:
            names = (getattr(item, "name", None) or str(item.annotation)).split(",")
            if section.kind.value == "parameters":
                require_arguments(name, thing, names)
            rows.append(f"- `{'`, `'.join(names)}`: {' '.join(item.description.split())}")
        yield "\n".join(rows)


def require_arguments(name: str, function: object, documented: list[str]) -> None:
    if unknown := set(documented) - set(inspect.signature(function).parameters):
        sys.exit(f"{name} documents arguments that it does not take: {', '.join(sorted(unknown))}")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
