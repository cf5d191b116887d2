"""The command `flowcheck check`.

A `_CheckJob` decides one file, perhaps in another process, and gives a `_CheckReport`. The command
runs it on every file, and prints each report and writes its files in the order of the arguments.
"""

import logging
import multiprocessing
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.checker import rounded_up
from flowcheck.checking.batch import expand, run_each
from flowcheck.checking.checking import add_load, decide
from flowcheck.checking.repair import distance
from flowcheck.checking.result import headline
from flowcheck.cli import headings, options
from flowcheck.cli.output import Status, complain, note, say, to_json
from flowcheck.files import certificates, jsontext
from flowcheck.files.atomic import check_outputs, write_text
from flowcheck.files.source import Source, is_folder, naming
from flowcheck.model.certificate import DOMINANT
from flowcheck.model.display import printable
from flowcheck.model.errors import require
from flowcheck.model.numbers import counted
from flowcheck.model.question import Question
from flowcheck.runtime.isolation import Pool, TimeLimitError, draft, limited

_UNEXPLAINED = "the time limit was reached before the explanation was ready"
_LOCAL = "local"  # as the address of --dask


@dataclass(frozen=True)
class _CheckReport:
    """What a worker sends back: text, which is far lighter than the result."""

    verdict: str
    printed: dict[str, Any] | str
    notes: tuple[str, ...] = ()
    certificate: str | None = None
    repaired: fc.Instance | None = field(default=None, repr=False)


@dataclass(frozen=True)
class _CheckJob:
    """The check of one file, with the command's options. It can be sent to another process."""

    method: str
    tolerance: Fraction
    incentives: str
    load: bool
    explain: bool
    as_json: bool
    certificate: bool
    repair: bool
    time_limit: float | None
    reading: options.Reading

    def __call__(self, source: str | Source) -> _CheckReport:
        try:
            return limited(partial(self._check, source), self.time_limit)
        except TimeLimitError as error:
            data = self._out_of_time("undecided", self.method, self.time_limit, str(error))
            return _CheckReport("undecided", data if self.as_json else f"undecided: {error}")

    def _check(self, source: str | Source) -> _CheckReport:
        """The report on a file. Under a time limit, each lesser report is sent as a draft."""
        source = Source.read(source)
        instance = fc.load(source, **self.reading)
        question = Question(instance, self.tolerance, self.incentives)
        has_limit = self.time_limit is not None
        with naming(source.name):
            result, _ = decide(question, self.method)
            if has_limit and self._has_much_to_explain(result):
                draft(self._verdict_alone(result))
            if self.load:
                result = add_load(result, self._draft if has_limit else None)
            return self._report(result)

    def _draft(self, result: fc.Result) -> None:
        """Send the report that stands if the time runs out before the load is exact."""
        draft(self._report(result))

    def _has_much_to_explain(self, result: fc.Result) -> bool:
        """Whether its first report takes more checks: for a simple chain, a tolerance or a load."""
        if result:
            return self.explain and not self.load
        return result.certificate is not None

    def _verdict_alone(self, result: fc.Result) -> _CheckReport:
        """The report that stands if the time runs out while the verdict is explained."""
        seconds = round(result.seconds, 6)
        data = self._out_of_time(result.verdict, result.method, seconds, _UNEXPLAINED)
        printed = data if self.as_json else f"{headline(result)}\n{_UNEXPLAINED.capitalize()}."
        written = self._written(result.certificate)
        return _CheckReport(result.verdict, printed, result.instance.notes, written)

    def _out_of_time(
        self, verdict: str, method: str, seconds: float | None, reason: str
    ) -> dict[str, Any]:
        """What --json prints for a file whose time ran out."""
        data = {
            "verdict": verdict,
            "method": method,
            "tolerance": self.tolerance,
            "seconds": seconds,
        }
        if self.incentives == DOMINANT:
            data["incentives"] = DOMINANT
        return data | {"reason": reason}

    def _written(self, proof: fc.Certificate | None) -> str | None:
        """The text of the certificate's file, if there is one and it is wanted."""
        if proof is None or not self.certificate:
            return None
        return jsontext.dumps(certificates.to_json(proof))

    def _report(self, result: fc.Result) -> _CheckReport:
        """The full report on a result."""
        instance = result.instance
        proof = result.violation or result.certificate
        repairable = proof and (result or result.load_range is None)  # shrinking needs the load
        repaired = result.repaired() if self.repair and repairable else None
        printed: dict[str, Any] | str
        if self.as_json:
            printed = result.to_dict(explain=self.explain)
            if repaired is not None:
                printed["repair_distance"] = distance(instance.rule, repaired.rule)
        elif self.explain:
            printed = result.explain().summary()
        else:
            printed = result.summary()
        return _CheckReport(result.verdict, printed, instance.notes, self._written(proof), repaired)


@headings.command(
    {
        "Deciding": ["method", "tolerance", "incentives", "time_limit"],
        "Output": ["explain", "load", "certificate", "repair", "as_json"],
        "Many files": ["jobs", "dask"],
    }
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.method
@options.tolerance
@options.incentives
@click.option("--load", is_flag=True, help="Find the exact load, and the chain that attains it.")
@click.option("--explain", is_flag=True, help="Show the sums behind the verdict, term by term.")
@click.option(
    "--certificate", metavar="OUT", help="Write the certificate; for many files, a folder."
)
@click.option(
    "--repair", metavar="OUT", help="Write a feasible rule that is close to it; likewise."
)
@options.time_limit("Call a file undecided after so long.")
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=1),
    metavar="N",
    default=1,
    help="Check so many files at once.",
)
@click.option(
    "--dask", metavar="ADDRESS", help=f"Check on this Dask scheduler; '{_LOCAL}' starts one."
)
@options.as_json
@options.progress
@options.instance_file
def check(
    files: tuple[str, ...],
    load: bool,
    certificate: str | None,
    repair: str | None,
    jobs: int,
    dask: str | None,
    **settings: Any,
) -> Status:
    """Decide whether each rule, or each rule in a folder, is feasible."""
    paths = [str(path) for path in expand(files)]
    many = list(files) != paths or len(paths) > 1
    proofs = _outputs(certificate, paths, many, ".certificate.json")
    repairs = _outputs(repair, paths, many, ".repaired.json")
    check_outputs([*proofs, *repairs], paths)
    job = _CheckJob(
        load=load or bool(repair), certificate=bool(certificate), repair=bool(repair), **settings
    )
    tally: Counter[Status] = Counter()
    with _executor_for(min(jobs, len(paths)), dask) as executor:
        reports = run_each(job, paths, executor)
        for (name, report), proof, repaired in zip(reports, proofs, repairs, strict=True):
            try:
                if isinstance(report, fc.FlowcheckError):
                    raise report
                _write_files(name, report, job.tolerance, proof, repaired)
            except fc.FlowcheckError as error:
                tally[complain(error)] += 1
                if job.as_json:
                    say(to_json(fc.Outcome(name, error=error).to_dict()))
            else:
                tally[Status[report.verdict.upper()]] += 1
                _print_report(name, report, job.load)
    if many:
        click.echo(_tally_line(tally), err=job.as_json)
    return max(tally)


def _print_report(name: str, report: _CheckReport, wants_load: bool) -> None:
    """Print a file's report as text or as JSON. A load that was not found is null."""
    if isinstance(report.printed, str):
        say(f"{printable(name)}: {report.printed}")
        return
    data = {"file": name, **report.printed}
    if wants_load:
        data.setdefault("load", None)
    say(to_json(data))


def _tally_line(tally: Counter[Status]) -> str:
    """The last line for many files, such as "3 files: 2 feasible, 1 with bad input"."""
    words = {Status.BAD_INPUT: "with bad input", Status.FAULT: "failed"}
    counts = [
        f"{tally[status]} {words.get(status, status.name.lower())}" for status in sorted(tally)
    ]
    return f"{counted(tally.total(), 'file')}: {', '.join(counts)}"


def _outputs(given: str | None, paths: list[str], many: bool, ending: str) -> list[Path | None]:
    """Where each file's output goes: to the path that was given, or into that folder."""
    if given is None:
        return [None] * len(paths)
    if is_folder(given):
        return [Path(given, Path(path).stem + ending) for path in paths]
    if many:
        raise fc.InputError(f"{given}: with many files, the output must be a folder that exists")
    return [Path(given)]


def _write_files(
    name: str, report: _CheckReport, tolerance: Fraction, proof: Path | None, repaired: Path | None
) -> None:
    """Write the certificate and the repaired rule where they are wanted, or say why not."""
    note(report.notes, name)
    if proof and report.certificate:
        write_text(proof, report.certificate)
        if tolerance and report.verdict == "feasible":
            flag = f"--max-tolerance {rounded_up(tolerance)}"
            note([f"verify accepts {proof} only with {flag}"], name)
    elif proof:
        note([f"there is no certificate, so {proof} was not written"], name)
    if repaired and report.repaired:
        fc.save(report.repaired, repaired)
        note(report.repaired.notes, name)
    elif repaired:
        why = "the rule is undecided" if report.verdict == "undecided" else "the load was not found"
        note([f"{why}, so {repaired} was not written"], name)


@contextmanager
def _executor_for(jobs: int, dask: str | None) -> Iterator[Executor | None]:
    """A Dask cluster, a pool of processes, or None for this process. No worker outlives it."""
    if dask is not None:
        with ExitStack() as stack:
            executor = _dask(dask, jobs, stack)
            try:
                yield executor
            except BaseException:  # a local cluster would wait for its workers to finish
                for child in multiprocessing.active_children():
                    child.kill()
                raise
    elif jobs > 1:
        with closing(Pool(jobs)) as pool:
            yield pool
    else:
        yield None


def _dask(address: str, jobs: int, stack: ExitStack) -> Executor:
    """The executor of a Dask scheduler, or of a new local cluster. The stack closes it."""
    distributed = require("distributed", extra="dask")
    if address == _LOCAL:
        cluster = distributed.LocalCluster(
            n_workers=jobs,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        address = stack.enter_context(cluster).scheduler_address
    try:
        client = stack.enter_context(distributed.Client(address, timeout=10))
    except (OSError, ValueError) as error:
        raise fc.InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    return client.get_executor(pure=False)  # type: ignore[no-any-return]
