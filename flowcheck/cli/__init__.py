"""The command line: it parses arguments, calls the library, and prints.

This file lists the commands, and turns whatever one raises into a message and an exit status.
`options.py`, `output.py` and `headings.py` have what commands share; each other file has commands.
"""

import traceback
from collections import Counter
from collections.abc import Sequence

import click

from flowcheck import __version__
from flowcheck.checking.result import InfeasibleError
from flowcheck.cli import (
    auctions,
    auditing,
    checking,
    designing,
    files,
    headings,
    selling,
    verifying,
)
from flowcheck.cli.output import Status, complain, discard_output, printing, say
from flowcheck.model.errors import FlowcheckError, InputError, InternalError, LimitError
from flowcheck.model.notes import quietly
from flowcheck.runtime.memory import within_memory

# The statuses that a shell gives for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Commands(headings.CommandGroup):
    """Refuses an option that is given twice: click would keep the last, and say nothing."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            trial = click.Context(command, parent=ctx, info_name=name, resilient_parsing=True)
            # The parser's third result lists an option each time that it was given.
            _, _, given = command.make_parser(trial).parse_args(list(rest))
            for option, times in Counter(given).items():
                if times > 1 and isinstance(option, click.Option) and _loses_values(option):
                    flags = "/".join([max(option.opts, key=len), *option.secondary_opts])
                    raise InputError(f"{flags} was given {times} times; give it once")
        return name, command, rest


def _loses_values(option: click.Option) -> bool:
    """Whether a second use of the option could undo the first."""
    is_plain_flag = option.is_flag and not option.secondary_opts
    return not (option.multiple or is_plain_flag)


@click.group(
    cls=_Commands,
    headings={
        "Check a rule": [checking.check, verifying.verify, verifying.compare],
        "Design an auction": [designing.design, auctions.payments],
        "Audit an auction": [auditing.audit],
        "Sell": [auctions.extract, selling.run, selling.sell, selling.simulate],
        "Files and pictures": [files.generate, files.convert, files.draw],
    },
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="flowcheck %(version)s")
def flowcheck() -> None:
    """Decide exactly whether an interim auction rule can be run online, and run it.

    \b
    Exit status: 0 feasible, or done      3 undecided
                 1 infeasible             4 a fault in flowcheck
                 2 bad input or usage
    """


def execute(arguments: Sequence[str]) -> int:
    """Run one command and give its exit status. Only a verdict gives 1."""
    with click.Context(flowcheck):  # it outlasts the command's own, so that errors can name flags
        return _execute(arguments)


def _execute(arguments: Sequence[str]) -> int:
    """The exit status of one command, after any error has been printed."""
    try:
        with (
            within_memory(),
            quietly(),  # commands print their notes
            printing(),
            flowcheck.make_context("flowcheck", list(arguments)) as context,
        ):
            status = flowcheck.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return Status.BAD_INPUT
    except InfeasibleError as error:
        say(str(error))
        return Status.INFEASIBLE
    except FlowcheckError as error:
        return complain(error)
    except MemoryError:
        return complain(LimitError("there is not enough memory"))
    except KeyboardInterrupt:
        click.echo("interrupted", err=True)
        return _INTERRUPTED
    except BrokenPipeError:
        discard_output()
        return _PIPE_CLOSED
    except Exception:
        return complain(InternalError(traceback.format_exc()))
    return int(status or 0)
