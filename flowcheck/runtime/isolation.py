"""Run a job in a child process, so that it can be stopped at once, even inside a solver."""

import ctypes
import multiprocessing
import pickle
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from flowcheck.model.errors import FlowcheckError, InternalError, UndecidedError

T = TypeVar("T")

_FORKS = sys.platform == "linux"  # elsewhere, forking a process with system libraries is unsafe
_PR_SET_PDEATHSIG = 1
_inside = False


class TimeLimitError(UndecidedError):
    """The time limit was reached."""


def process_context() -> Any:
    """How to start workers on this system."""
    return multiprocessing.get_context("fork" if _FORKS else "spawn")


def isolated(job: Callable[[], T], seconds: float | None = None) -> T:
    """The job's value or error. The child is gone when this returns, whatever happened."""
    context = process_context()
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(job, sender), daemon=True)
    started = time.monotonic()
    try:
        with _may_have_children():
            child.start()
        sender.close()
        while not receiver.poll(0.02):
            if seconds is not None and time.monotonic() - started > seconds:
                raise TimeLimitError(f"the time limit of {seconds:g} s was reached")
        try:
            failed, value = pickle.loads(receiver.recv_bytes())
        except EOFError:
            child.join()
            raise InternalError(
                f"a worker process died with status {child.exitcode}; memory may have run out"
            ) from None
    finally:
        if child.pid is not None:
            child.kill()
            child.join()
        receiver.close()
    if failed:
        raise value
    return value  # type: ignore[no-any-return]


def limited(job: Callable[[], T], seconds: float | None) -> T:
    """The job's value, or TimeLimitError. Without a limit it runs in this process."""
    return job() if seconds is None else isolated(job, seconds)


def interruptible(job: Callable[[], T]) -> T:
    """The value of a long native call, which would otherwise make Ctrl-C wait for it."""
    return isolated(job) if _FORKS and not _inside else job()


def follow_parent() -> None:
    """Make this worker leave Ctrl-C to its parent, and die with it."""
    global _inside
    _inside = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if _FORKS:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def _may_have_children() -> Iterator[None]:
    # Pool and Dask workers are daemons, which multiprocessing forbids to have children lest they
    # be orphaned. Ours follow their parent.
    me = multiprocessing.current_process()
    daemon, me.daemon = me.daemon, False
    try:
        yield
    finally:
        me.daemon = daemon


def _serve(job: Callable[[], Any], sender: Connection) -> None:
    follow_parent()
    try:
        message = pickle.dumps((False, job()))
    except (FlowcheckError, MemoryError) as error:
        message = pickle.dumps((True, error))
    except Exception:
        message = pickle.dumps((True, InternalError(traceback.format_exc())))
    sender.send_bytes(message)
