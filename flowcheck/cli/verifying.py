"""The commands `flowcheck verify` and `flowcheck compare`, which give second opinions."""

from fractions import Fraction

import click

import flowcheck as fc
from flowcheck.checking.batch import expand
from flowcheck.checking.checking import gap_allowed, refuse_gap, tolerance_allowed
from flowcheck.checking.gate import examine, is_proof, objection
from flowcheck.cli import headings, options
from flowcheck.cli.output import Status, complain, note, say, to_json
from flowcheck.files.source import Source, naming
from flowcheck.model.display import printable
from flowcheck.model.numbers import counted, show
from flowcheck.report.claims import claims_of

_PROOFS_ARE_EXACT = (
    "a proof is exact, so it is within any --max-tolerance; --max-gap limits its gap"
)


@headings.command({"Verifying": ["max_tolerance", "max_gap", "as_json"]})
@click.argument("file")
@click.argument("certificate")
@click.option(
    "--max-tolerance",
    metavar="T",
    help="Accept a feasible certificate whose own tolerance is at most T; 0 by default.",
)
@click.option(
    "--max-gap",
    metavar="G",
    help="Accept a proof whose bound is above its value by at most G times it; 1e-3 by default.",
)
@options.as_json
@options.progress
@options.instance_file
def verify(
    file: str,
    certificate: str,
    max_tolerance: str | None,
    max_gap: str | None,
    as_json: bool,
    reading: options.Reading,
) -> int:
    """Check a rule's certificate, or the proof of a market's design, without any solver."""
    most = tolerance_allowed(max_tolerance)
    evidence = Source.read(certificate)
    if is_proof(evidence):
        if max_tolerance is not None:
            note([_PROOFS_ARE_EXACT])
        return _verify_design(file, evidence, gap_allowed(max_gap), reading["bidders"], as_json)
    refuse_gap(max_gap)
    instance = options.read_instance(file, reading)
    proof = fc.load_certificate(evidence)
    with naming(certificate):
        reason = objection(instance, proof, most)
    if as_json:
        claims = {key: getattr(proof, key) for key in ("verdict", "incentives", "tolerance")}
        say(to_json({"file": file, "valid": reason is None, **claims, "reason": reason}))
    elif reason is None:
        within = show(proof.tolerance)
        say(f"The certificate proves that the rule is {proof.claim} at tolerance {within}.")
    else:
        say(f"The certificate does not prove its verdict: {reason}.")
    return int(reason is not None)


def _verify_design(
    file: str, evidence: Source, max_gap: Fraction, bidders: int | None, as_json: bool
) -> int:
    """Print whether the proof holds for the market in the file, and give the exit status."""
    market = fc.load_market(file)
    for group in market.groups:
        if bidders not in (None, group.bidders):
            raise fc.InputError(
                f"{file}: bidders: the file says {group.bidders}, but {bidders} was given"
            )
    note(market.notes, file)
    proof, reason = examine(market, evidence, max_gap)
    if as_json:
        keys = ("objective", "payments", "incentives", "supplies", "value", "bound")
        claims = {key: getattr(proof, key, None) for key in keys}
        say(to_json({"file": file, "valid": reason is None, **claims, "reason": reason}))
    elif proof is None or reason is not None:
        say(f"The proof does not hold: {reason}.")
    else:
        supplies = counted(len(proof.supplies), "supply", "supplies")
        say(f"The proof holds at the market's {supplies}.")
        say(claims_of(market, proof))
    return int(reason is not None)


@headings.command({"Comparing": ["tolerance", "time_limit", "as_json"]})
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.tolerance
@options.time_limit("Stop each method after so long; 60 by default.", default=60)
@options.as_json
@options.progress
@options.instance_file
def compare(
    files: tuple[str, ...],
    tolerance: Fraction,
    time_limit: float,
    as_json: bool,
    reading: options.Reading,
) -> int:
    """Run every method that applies, side by side.

    The status is 0 if they agree, whatever the verdict, and 4 if they do not.
    """
    statuses = [0]
    for name in map(str, expand(files)):
        try:
            instance = options.read_instance(name, reading)
        except fc.InputError as error:
            statuses.append(complain(error))
            if as_json:
                say(to_json({"file": name, "error": str(error)}))
            continue
        found = fc.compare(instance, tolerance=tolerance, time_limit=time_limit)
        if as_json:
            say(to_json({"file": name, **found.to_dict()}))
        else:
            say(f"{printable(name)}: {found.summary()}")
        if not found.sound:
            statuses.append(Status.FAULT)
        elif not found.verdicts:
            statuses.append(Status.UNDECIDED)
    return max(statuses)
