"""Whole commands that design for slots, caps and perishable units, beside the same plain market."""

import tempfile
from pathlib import Path

import flowcheck as fc
from benchmarks.designing import groups_market
from benchmarks.measuring import command, quick_mode, table


def with_goods(market, cap=None, **keys):
    groups = [group.stated() | {"cap": cap} for group in market.groups]
    return fc.Market(groups=groups, **{"supplies": market.supplies} | keys)


def cases(size):
    """A description, a market, and for each kind of goods its keys. The usual size is 30."""
    values = 20 * size // 3
    crowd = with_goods(groups_market([10] * 5, values, 5), supplies=[5])
    goods = {"5 slots": {"slots": [1, 0.7, 0.5, 0.3, 0.2]}, "a cap of 1": {"cap": 1}}
    yield f"5 groups of 10 bidders, {values} values each, supply 5; extract; run", crowd, goods
    sizes = f"{size} values each, {size} supplies"
    goods = {"3 slots": {"slots": [1, 0.6, 0.3]}}
    yield f"5 identical bidders, {sizes}", groups_market([5], size, size), goods
    goods = {"perishable": {"perishable": True}}
    yield f"2 and 3 bidders, {sizes}", groups_market([2, 3], size, size), goods


def seconds_for(market, folder):
    """Those of `design` with its proof; and at one supply, of `extract` and `run` on its rule."""
    stated, proof, rule, auction = (folder / f"{name}.json" for name in "abcd")
    fc.save(market, stated)
    lines = [["design", stated, "--certificate", proof, "-o", rule]]
    if len(market.supplies) == 1:
        bids = [str(group.types[-1 - i % 3]) for group in market.groups for i in range(10)]
        lines[0] += ["--objective", "revenue"]
        lines += [["extract", rule, "-o", auction], ["run", auction, "--bids", ",".join(bids)]]
    runs = [command(*line) for line in lines]
    assert not any(status for status, _, _ in runs)
    return sum(seconds for _, seconds, _ in runs)


def rows(chosen, folder):
    for words, market, goods in chosen:
        plain = seconds_for(market, folder)
        for name, keys in goods.items():
            seconds = seconds_for(with_goods(market, **keys), folder)
            yield words, name, seconds, plain, f"{seconds / plain:.1f}"


def main(arguments=None):
    chosen = list(cases(3))[1:2] if quick_mode(__doc__, arguments) else cases(30)
    with tempfile.TemporaryDirectory() as folder:
        header = ["Market", "Goods", "Seconds", "With plain units", "Times as long"]
        table(header, rows(chosen, Path(folder)))


if __name__ == "__main__":
    main()
