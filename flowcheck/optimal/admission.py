"""The limits of a design, which are tested before any work is done."""

from flowcheck.model.errors import InputError, LimitError
from flowcheck.optimal.setting import Setting
from flowcheck.optimal.staging import FIRST_STAGES

MAX_GROUPS = 100
MAX_JUDGED = 2_000  # supplies; each takes a solve of its own, or a stage
MAX_ENTRIES = 500_000  # supplies x kinds
MAX_WORK = 10**10  # stages x kinds cubed, which is what one move of the interior point costs
MAX_ROWS = 2_000_000  # stages x the lies that private budgets allow


def may_need_program(setting: Setting, judged: int) -> bool:
    """Whether ironing may fall short, with so many supplies that count."""
    return not setting.public or (judged > 1 and bool(setting.limited))


def admit(setting: Setting, objective: str, judged: int) -> None:
    """Refuse a market that is too large, or has no ratio."""
    market, kinds = setting.market, len(setting.kinds)
    if objective == "ratio" and not setting.can_gain(objective):
        raise InputError(
            "every value that can occur is zero or has no budget, so there is no revenue to be had"
        )
    if len(market.groups) > MAX_GROUPS:
        raise LimitError(
            f"groups: {len(market.groups):,} are past the limit of {MAX_GROUPS}; merge similar ones"
        )
    if judged > MAX_JUDGED:
        raise LimitError(
            f"supplies: {judged:,} that count are past the limit of {MAX_JUDGED:,}; use fewer"
        )
    fewer = "use fewer values (--quantiles or --bins) or fewer supplies"
    if len(market.supplies) * kinds > MAX_ENTRIES:
        raise LimitError(
            f"{kinds:,} types at {len(market.supplies):,} supplies are past the limit of "
            f"{MAX_ENTRIES:,} for supplies x types; {fewer}"
        )
    if not may_need_program(setting, judged):
        return
    stages = min(judged, 2 * FIRST_STAGES) if objective == "ratio" else judged
    if stages * kinds**3 > MAX_WORK:
        raise LimitError(
            f"{kinds:,} types with budgets are past the limit of "
            f"{int((MAX_WORK / stages) ** (1 / 3)):,} for {judged:,} judged supplies; {fewer}"
        )
    if (rows := judged * len(setting.descents[0])) > MAX_ROWS:
        raise LimitError(
            f"budgets: they allow {rows:,} lies at all supplies, past the limit of {MAX_ROWS:,}; "
            f"use fewer different budgets, or {fewer.removeprefix('use ')}"
        )
