"""The market that the options of `design` state: a file, a prior, or the groups of a log."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import logs, options
from flowcheck.cli.groups import for_each
from flowcheck.files import distributions
from flowcheck.files.bids import split_list
from flowcheck.files.priors import about
from flowcheck.files.source import Source, naming
from flowcheck.model import fields
from flowcheck.model.numbers import show
from flowcheck.model.prior import MAX_BINS

_MOST_SUPPLIES = 1_000  # whole ones, at each of which groups are judged
_ONLINE_TYPES = 200  # in all groups of a log; more take minutes where budgets bind over time
_MARKET_BYTES = 2**24  # a larger file is not worth a look, to see whether it is a market

_count = partial(fields.whole, least=1)


@dataclass(frozen=True)
class Request:
    """The options, as they were typed."""

    file: str | None
    weights: str | None
    types: str | None
    distribution: str | None
    by: str | None
    bidders: str | None
    budget: str | None
    supply: str | None
    continuous: bool
    log: logs.LogOptions
    reading: options.Reading

    def design(self, objective: str, payments: str) -> fc.Design:
        """The best auction for the market."""
        sources = [x for x in (self.file, self.weights, self.distribution) if x is not None]
        if len(sources) != 1 or (self.types is not None and self.weights is None):
            raise click.UsageError("give one of: a file, --weights (and --types), --distribution")
        best = partial(fc.design, objective=objective, payments=payments)
        if self.by is not None:
            return best(market=self._grouped(objective))
        if self.bidders is None:
            return best(market=self._market())
        if self.supply is not None and "," in self.supply:
            raise click.UsageError("--supply: a list of supplies needs --by, or a market file")
        return best(
            **self._prior(),
            bidders=_count(self.bidders, "--bidders"),
            budget=self.budget,
            supply=self.supply,
            continuous=self.continuous,
        )

    def _market(self) -> fc.Market:
        source = None if self.file is None or self.log else Source.read(self.file)
        if source is None or not _is_json(source):
            raise click.UsageError("give --bidders with a prior; only a market file needs none")
        if self.budget is not None or self.supply is not None or self.continuous:
            raise click.UsageError("a market file states its own budgets and supplies")
        return fc.load_market(source)

    def _prior(self) -> dict[str, Any]:
        """The arguments of `design` that give it. Only a prior from data may be rounded."""
        if self.file is not None:
            _refuse_market(self.file)
            return {"prior": fc.load_prior(self.file, **self.log, **self.reading)}
        if self.distribution is not None:
            rounding = {key: self.log[key] for key in ("bins", "quantiles") if key in self.log}
            logs.refuse_without_log({key: x for key, x in self.log.items() if key not in rounding})
            return {"prior": fc.load_prior(distributions.by_name(self.distribution), **rounding)}
        logs.refuse_without_log(self.log)
        types = None if self.types is None else split_list(self.types)
        return {"weights": split_list(self.weights or ""), "types": types}

    def _grouped(self, objective: str) -> fc.Market:
        if self.file is None or self.by is None:
            raise click.UsageError("there is no log of bids for --by")
        if self.continuous:
            raise click.UsageError("groups are judged at stated supplies; list them in --supply")
        supplies, notes = self._supplies(objective), []
        priors = fc.load_prior(self.file, by=self.by, **self.log, **self.reading)
        counts = for_each(list(priors), self.bidders, "--bidders", _count)
        budgets = for_each(list(priors), self.budget, "--budget", fields.positive)
        online = objective == "ratio" and len(supplies) > 1 and any(budgets)
        most = max(_ONLINE_TYPES // len(priors), 2) if online else MAX_BINS

        groups = []
        for (name, prior), bidders, budget in zip(priors.items(), counts, budgets, strict=True):
            known, prior = len(prior.notes), prior.at_most(most)
            notes += [*prior.notes[:known], *(about(name, x) for x in prior.notes[known:])]
            if bidders is None:
                notes.append(about(name, "--bidders does not say how many there are, so one"))
            if budget is None and any(budgets):
                notes.append(about(name, "--budget gives this group none, so it has no limit"))
            stated = {"types": prior.values, "weights": prior.weights, "budget": budget}
            groups.append({"name": name, "bidders": bidders or 1, **stated})
        if objective == "ratio" and len(supplies) == 1:
            notes.append("at one supply the ratio is 1 and revenue is best; see --supply")
        return fc.Market(groups=groups, supplies=supplies).noting(notes)

    def _supplies(self, objective: str) -> list[Fraction]:
        """Those listed; or for the ratio, every whole one up to the one given."""
        listed = [fields.positive(x, "--supply") for x in split_list(self.supply or "1")]
        if objective != "ratio" or len(listed) != 1:
            return listed
        if (last := fields.whole(listed[0], "--supply")) > _MOST_SUPPLIES:
            raise fc.LimitError(
                f"--supply: every whole supply up to {show(last)} is past the limit of "
                f"{_MOST_SUPPLIES:,}; list those that matter, such as 10,100,1000"
            )
        return list(map(Fraction, range(1, last + 1)))


def _is_json(source: Source) -> bool:
    with naming(source.name):
        named = Path(source.name).suffix.lower() == ".json"
        return named or source.text(None, []).lstrip().startswith("{")


def _refuse_market(file: str) -> None:
    """A market's lists could pass for the columns of a log, and its other keys would be lost."""
    market = None
    with suppress(fc.InputError, OSError, ValueError):
        if Path(file).is_file() and Path(file).stat().st_size < _MARKET_BYTES:
            market = fc.load_market(file)
    if market is not None:
        raise click.UsageError("a market file states its own bidders; leave out --bidders")
