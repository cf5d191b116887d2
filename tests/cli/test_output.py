"""The library names arguments, and the commands say them as flags."""

import click
import pytest

from flowcheck.cli import flowcheck
from flowcheck.cli.output import with_flags


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("give `top_per` or `by`", "give --top-per or --by"),
        ('try `payments="per-unit"`', "try --payments per-unit"),
        ("it needs `continuous=True`", "it needs --continuous"),
        ("Try `tolerance=1e-09`.", "Try --tolerance 1e-09."),
        ('drop them with `where="slot!="`', "drop them with --where 'slot!='"),
        ("`no_such_flag` stays", "`no_such_flag` stays"),
    ],
)
def test_arguments_are_said_as_flags(written, said):
    with click.Context(flowcheck):
        assert with_flags(written) == said


def test_an_error_names_the_flag(cli):
    ran = cli("design", "--distribution", "expon()", "--bidders", 2, "--bins", 2, "--quantiles", 2)
    assert (ran.status, "give either --bins or --quantiles" in ran.err) == (2, True)
