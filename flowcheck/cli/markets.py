"""Where `design` gets its bidders from: a market file, a log, weights or a distribution."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import logs, options
from flowcheck.files.bids import split_list
from flowcheck.files.source import Source, naming
from flowcheck.model import distributions

_MARKET_BYTES = 2**24  # a larger file is not worth a look, to see whether it is a market
_SPLITS = ("by", "auction", "holdout", "seed")  # arguments of `load_prior`


@dataclass(frozen=True)
class Bidders:
    """The options that say where their values are, as they were typed."""

    file: str | None
    weights: str | None
    types: str | None
    distribution: str | None
    by: str | None
    auction: str | None
    holdout: str | None
    seed: int | None
    log: logs.LogOptions
    reading: options.Reading

    def read(self, stated: Mapping[str, object]) -> dict[str, Any]:
        """The market, the prior or the weights, as arguments of `design` beside those `stated`."""
        sources = [x for x in (self.file, self.weights, self.distribution) if x is not None]
        if len(sources) != 1 or (self.types is not None and self.weights is None):
            raise click.UsageError("give one of: a file, --weights (and --types), --distribution")
        splits = {key: x for key in _SPLITS if (x := getattr(self, key)) is not None}
        is_market = self.by is None and "bidders" not in stated
        if self.file is None or (is_market and not self.log):
            logs.refuse_without_log(splits)
        if is_market:
            return {"market": self._market()}
        if self.file is not None:
            _refuse_market(self.file)
            return {"prior": fc.load_prior(self.file, **splits, **self.log, **self.reading)}
        if self.distribution is not None:
            rounding = {key: self.log[key] for key in ("bins", "quantiles") if key in self.log}
            logs.refuse_without_log({key: x for key, x in self.log.items() if key not in rounding})
            return {"prior": fc.load_prior(distributions.by_name(self.distribution), **rounding)}
        logs.refuse_without_log(self.log)
        types = None if self.types is None else split_list(self.types)
        return {"weights": split_list(self.weights or ""), "types": types}

    def _market(self) -> fc.Market:
        source = None if self.file is None or self.log else Source.read(self.file)
        if source is None or not _is_json(source):
            raise click.UsageError("give --bidders with a prior; only a market file needs none")
        return fc.load_market(source)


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
        raise click.UsageError("a market file states its own bidders; leave out --bidders and --by")
