"""flowcheck check"""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.checker import rounded_up
from flowcheck.cli import headings, options
from flowcheck.cli.executors import LOCAL, executor_for
from flowcheck.cli.output import Status, complain, note, say, to_json
from flowcheck.decision.batch import expand, run_each
from flowcheck.decision.checking import add_load, decide
from flowcheck.decision.noise import distance
from flowcheck.decision.result import headline
from flowcheck.files import certificates, jsontext
from flowcheck.files.atomic import check_outputs, write_text
from flowcheck.files.source import Source, is_folder, naming
from flowcheck.model.blocks import printable
from flowcheck.model.certificate import DOMINANT
from flowcheck.model.numbers import counted
from flowcheck.model.question import Question
from flowcheck.runtime.isolation import TimeLimitError, draft, limited

_UNEXPLAINED = "the time limit was reached before the explanation was ready"


@dataclass(frozen=True)
class _Report:
    """What a worker sends back: text, which is far lighter than the result."""

    verdict: str
    printed: dict[str, Any] | str
    notes: tuple[str, ...] = ()
    certificate: str | None = None
    repaired: fc.Instance | None = field(default=None, repr=False)


@dataclass(frozen=True)
class _Job:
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

    def __call__(self, source: str | Source) -> _Report:
        try:
            return limited(partial(self._check, source), self.time_limit)
        except TimeLimitError as error:
            data = self._out_of_time("undecided", self.method, self.time_limit, str(error))
            return _Report("undecided", data if self.as_json else f"undecided: {error}")

    def _check(self, source: str | Source) -> _Report:
        source = Source.read(source)
        instance = fc.load(source, **self.reading)
        question = Question(instance, self.tolerance, self.incentives)
        meanwhile = None if self.time_limit is None else lambda x: draft(self._report(x))
        with naming(source.name):
            result, _ = decide(question, self.method)
            if self.time_limit is not None and self._has_much_to_explain(result):
                draft(self._verdict_alone(result))
            return self._report(add_load(result, meanwhile) if self.load else result)

    def _has_much_to_explain(self, result: fc.Result) -> bool:
        """Whether its first report takes more checks: for a simple chain, a tolerance or a load."""
        if result:
            return self.explain and not self.load
        return result.certificate is not None

    def _verdict_alone(self, result: fc.Result) -> _Report:
        """What stands if the time runs out while the verdict is explained."""
        seconds = round(result.seconds, 6)
        data = self._out_of_time(result.verdict, result.method, seconds, _UNEXPLAINED)
        printed = data if self.as_json else f"{headline(result)}\n{_UNEXPLAINED.capitalize()}."
        notes, proof = result.instance.notes, self._written(result.certificate)
        return _Report(result.verdict, printed, notes, proof)

    def _out_of_time(
        self, verdict: str, method: str, seconds: float | None, reason: str
    ) -> dict[str, Any]:
        asked = {"method": method, "tolerance": self.tolerance, "seconds": seconds}
        asked |= {"incentives": DOMINANT} if self.incentives == DOMINANT else {}
        return {"verdict": verdict, **asked, "reason": reason}

    def _written(self, proof: fc.Certificate | None) -> str | None:
        return jsontext.dumps(certificates.to_json(proof)) if self.certificate and proof else None

    def _report(self, result: fc.Result) -> _Report:
        instance, proof = result.instance, result.violation or result.certificate
        repairable = proof and (result or result.load_range is None)  # shrinking needs the load
        repaired = result.repaired() if self.repair and repairable else None
        printed: dict[str, Any] | str
        if self.as_json:
            printed = result.to_dict(explain=self.explain)
            if repaired is not None:
                printed["repair_distance"] = distance(instance.rule, repaired.rule)
        else:
            printed = (result.explain() if self.explain else result).summary()
        return _Report(result.verdict, printed, instance.notes, self._written(proof), repaired)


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
    "--dask", metavar="ADDRESS", help=f"Check on this Dask scheduler; '{LOCAL}' starts one."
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
    job = _Job(
        load=load or bool(repair), certificate=bool(certificate), repair=bool(repair), **settings
    )
    tally: Counter[Status] = Counter()
    with executor_for(min(jobs, len(paths)), dask) as executor:
        for (name, report), *outputs in zip(
            run_each(job, paths, executor), proofs, repairs, strict=True
        ):
            try:
                if isinstance(report, fc.FlowcheckError):
                    raise report
                _write(name, report, job.tolerance, *outputs)
            except fc.FlowcheckError as error:
                tally[complain(error)] += 1
                if job.as_json:
                    say(to_json(fc.Outcome(name, error=error).to_dict()))
                continue
            tally[Status[report.verdict.upper()]] += 1
            if isinstance(printed := report.printed, str):
                say(f"{printable(name)}: {printed}")
            else:
                no_load = {"load": None} if job.load and "load" not in printed else {}
                say(to_json({"file": name, **printed, **no_load}))
    if many:
        words = {Status.BAD_INPUT: "with bad input", Status.FAULT: "failed"}
        counts = (f"{tally[x]} {words.get(x, x.name.lower())}" for x in sorted(tally))
        click.echo(f"{counted(len(paths), 'file')}: {', '.join(counts)}", err=job.as_json)
    return max(tally)


def _outputs(given: str | None, paths: list[str], many: bool, ending: str) -> list[Path | None]:
    if given is None:
        return [None] * len(paths)
    if is_folder(given):
        return [Path(given, Path(path).stem + ending) for path in paths]
    if many:
        raise fc.InputError(f"{given}: with many files, the output must be a folder that exists")
    return [Path(given)]


def _write(
    name: str, report: _Report, tolerance: Fraction, proof: Path | None, repaired: Path | None
) -> None:
    note(report.notes, name)
    if proof and report.certificate:
        write_text(proof, report.certificate)
        if tolerance and report.verdict == "feasible":
            note(
                [f"verify accepts {proof} only with --max-tolerance {rounded_up(tolerance)}"], name
            )
    elif proof:
        note([f"there is no certificate, so {proof} was not written"], name)
    if repaired and report.repaired:
        fc.save(report.repaired, repaired)
        note(report.repaired.notes, name)
    elif repaired:
        why = "the rule is undecided" if report.verdict == "undecided" else "the load was not found"
        note([f"{why}, so {repaired} was not written"], name)
