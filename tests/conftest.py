import json
from typing import NamedTuple

import pytest

from flowcheck import checker
from flowcheck.cli import execute


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = execute([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Write bytes, text or a JSON value to a new file."""

    def run(name, content):
        if not isinstance(content, bytes | str):
            content = json.dumps(content)
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return run


@pytest.fixture
def status(write, cli):
    """The exit status, on which the lone checker and `flowcheck verify` must agree.

    Both are told to accept the tolerances that the tests' certificates have.
    """

    def run(instance, certificate):
        paths = [str(write("rule.json", instance)), str(write("proof.json", certificate))]
        arguments = [*paths, "--max-tolerance=1e9"]
        alone, ran = checker.main(arguments), cli("verify", *arguments)
        assert alone == ran.status
        return alone

    return run
