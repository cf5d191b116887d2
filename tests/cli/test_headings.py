"""Headings in --help."""

import re

import pytest

from flowcheck.cli import flowcheck as commands


def sections(text):
    """The first word of each entry under each heading."""
    found = re.findall(r"^(\w[\w ]+):\n((?:  .*\n)+)", text, re.M)
    return {heading: re.findall(r"^  ([\w-]+)", body, re.M) for heading, body in found}


def test_every_command_is_under_one_heading(cli):
    listed = sections(cli("--help").out)
    del listed["Options"]
    assert listed["Check a rule"] == ["check", "verify", "compare"]
    assert sorted(name for names in listed.values() for name in names) == sorted(commands.commands)


def test_options_are_under_their_headings(cli):
    listed = sections(cli("check", "--help").out)
    assert listed["Many files"] == ["-j", "--dask"]
    assert listed["Reading a table"] == ["--bidders", "--encoding", "--decimal", "--sheet"]
    assert listed["Other options"] == ["--progress", "-h"]


@pytest.mark.parametrize("name", commands.commands)
def test_no_option_is_lost_or_misnamed(cli, name):
    command = commands.commands[name]
    options = [x for x in command.params if x.opts[0].startswith("-") and not x.hidden]
    assert sum(map(len, sections(cli(name, "--help").out).values())) == len(options) + 1  # --help
    named = {x for names in getattr(command, "headings", {}).values() for x in names}
    assert named <= {option.name for option in options}
