"""The `flowcheck` command: set up the process, and hand over to the command line."""

import gc
import os
import signal
import sys
import traceback
from types import FrameType
from typing import NoReturn


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)  # an exception, so that drafts are removed and workers stopped


def _fill_closed_streams() -> None:
    """Send what a closed stream would get nowhere. Its descriptor could go to a file of ours."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))


def main() -> NoReturn:
    """Run the command, and exit with its status."""
    _fill_closed_streams()
    signal.signal(signal.SIGTERM, _terminate)
    gc.set_threshold(200_000)  # a large rule is millions of Fractions, and none is in a cycle
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only cost time and memory
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # so does Arrow's own allocator
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label may have no form in the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        from flowcheck.cli import execute
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:  # Python's own status for a crash is 1, which means infeasible
        traceback.print_exc()
        sys.exit(4)
    sys.exit(execute(sys.argv[1:]))


if __name__ == "__main__":
    main()
