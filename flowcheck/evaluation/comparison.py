"""The yardsticks in a report, with what a reader must know to compare them fairly."""

from collections.abc import Iterator, Sequence

from flowcheck.evaluation.intervals import within
from flowcheck.evaluation.reserves import Benchmark
from flowcheck.evaluation.yardsticks import title
from flowcheck.model.blocks import Columns, shown

HEADER = ("", "reserve", "revenue", "95%")


def rows(found: Sequence[Benchmark]) -> list[list[str]]:
    """Under `HEADER`, one for each yardstick."""
    return [[title(x.name), shown(x.reserve), f"{x.revenue:.6g}", within(x.error)] for x in found]


def table(lines: Sequence[Sequence[str]]) -> Columns:
    """Rows under `HEADER`, without the last column if nothing was sampled."""
    width = len(HEADER) - (not any(line[-1] for line in lines))
    return Columns(HEADER[:width], [line[:width] for line in lines])


def caveats(has_budgets: bool, has_several_winners: bool) -> Iterator[str]:
    """That second price is taken at its word, where bidders would not give it.

    `has_several_winners` says that caps or slots make the winners pay different prices.
    """
    if has_budgets or has_several_winners:
        yield (
            f"Second price with {'budgets' if has_budgets else 'caps or slots'} is not truthful. "
            "It is run on true values here, which is how it can pass a bound on truthful auctions."
        )
