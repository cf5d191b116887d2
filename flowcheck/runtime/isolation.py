"""Run jobs in workers: for a time limit, for a prompt Ctrl-C, or several at once.

A worker is a child process that can be stopped at once, even inside a solver. Callers use
`limited`, `interruptible`, `isolated` and `Pool`, which come first. `Worker` is the parent's end
of one child, and `serve` is the child's.

A fork is instant and needs no job to be copied, but the child inherits every lock that another
thread holds, and nothing will ever release it. So a process forks only while it has no other
thread, of Python's or of any library's. Otherwise it starts a new interpreter. That one never
imports the user's script, which therefore needs no `__main__` guard, and it imports nothing from
the working folder.
"""

import ctypes
import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Generic, ParamSpec, TypeVar, cast

import cloudpickle

from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.errors import FlowcheckError, InternalError, UndecidedError
from flowcheck.model.notes import quietly
from flowcheck.runtime.memory import within_memory
from flowcheck.runtime.progress import progress_shown, show_progress

T = TypeVar("T")
P = ParamSpec("P")

# A new interpreter takes about half a second to start, so a thread keeps its own for the next job.
# After a job of this many seconds, the memory that it may hold matters more.
_BRIEF = 5
_kept = threading.local()

_PR_SET_PDEATHSIG = 1
_POLL = 0.02  # seconds between looks at the clock
_BOOTSTRAP = """
import sys
channel, parent, *sys.path[:] = sys.argv[1:]
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from flowcheck.runtime.isolation import Connection, serve
serve(Connection(int(channel)), int(parent))
"""

_to_parent: Connection | None = None  # in a worker


class TimeLimitError(UndecidedError):
    """The time limit was reached.

    Attributes:
        draft: the job's last `draft`, if it made any.
    """

    draft: object = None


class WorkerDiedError(InternalError):
    """A worker ended without an answer, as when the system kills it for want of memory."""


def isolated(job: Callable[[], T], seconds: float | None = None) -> T:
    """The job's value or error, from a new process that is gone when this returns."""
    worker = Worker(job)
    try:
        return worker.run(job, seconds)
    finally:
        worker.stop()


def limited(job: Callable[[], T], seconds: float | None) -> T:
    """The job's value, or else its last `draft`, or else TimeLimitError.

    Without a limit it runs in this process.
    """
    if seconds is None:
        return job()
    try:
        return isolated(job, seconds) if can_fork() else _on_kept_worker(Parcel(job), seconds)
    except TimeLimitError as error:
        if error.draft is None:
            raise
        return cast(T, error.draft)


def interruptible(job: Callable[[], T]) -> T:
    """The value of a long native call, which would otherwise make Ctrl-C wait for it.

    Beside other threads, the job has to be pickled. One that cannot be runs in this process.
    """
    if sys.platform != "linux" or in_worker():
        return job()
    if can_fork():
        return isolated(job)
    try:
        parcel = Parcel(job)
    except (TypeError, pickle.PicklingError):
        pass
    else:
        return _on_kept_worker(parcel, None)
    return job()


def _on_kept_worker(parcel: "Parcel[T]", seconds: float | None) -> T:
    """The job's value, from the worker that this thread keeps between brief jobs."""
    worker: Worker | None = getattr(_kept, "worker", None)
    if worker is None or not worker.ready:
        worker = Worker()
        _kept.worker = worker
    started = time.monotonic()
    try:
        return worker.finish(parcel, seconds)
    finally:
        if time.monotonic() - started > _BRIEF:
            worker.stop()


class Pool(ThreadPoolExecutor):
    """Workers, each waited on by a thread. One that dies fails its own job, and is replaced.

    The standard library's pool of processes fails every job that is left. These workers show no
    progress, since a new thread shows none; their bars would draw over each other.
    """

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._workers = [Worker() for _ in range(size)]  # before any thread, so they can be forks
        self._idle: SimpleQueue[int] = SimpleQueue()
        self._closed = False
        for place in range(size):
            self._idle.put(place)

    def submit(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Run the job on the next idle worker."""
        return super().submit(self._run, partial(job, *args, **kwargs))

    def close(self) -> None:
        """Drop the jobs that are left, and end every worker."""
        self._closed = True
        self.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.kill()
        self.shutdown()
        for worker in self._workers:
            worker.stop()

    def _run(self, job: Callable[[], T]) -> T:
        """The job's value, from an idle worker. This runs in one of the pool's threads."""
        place = self._idle.get()
        try:
            if not self._workers[place].ready:
                self._workers[place] = Worker()
            if self._closed:  # `close` may have missed the new worker
                self._workers[place].kill()
            return self._workers[place].run(job)
        finally:
            self._idle.put(place)


def can_fork() -> bool:
    """Whether a fork is safe. Beyond Linux it never is: system libraries do not survive it."""
    try:
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
    except OSError:
        return False


def in_worker() -> bool:
    """Whether this process is a worker, which its parent can stop."""
    return _to_parent is not None


def draft(value: object) -> None:
    """From a job in a worker: a value that will do, should the time run out before a better one."""
    if _to_parent is not None:
        _to_parent.send_bytes(pickle.dumps((_Reply.DRAFT, value)))


class _Reply(Enum):
    """What a worker's message holds."""

    VALUE = auto()
    ERROR = auto()
    DRAFT = auto()


class Worker:
    """One child process. On Linux it dies with the thread that made it, however that ends."""

    def __init__(self, inherited: Callable[[], object] | None = None) -> None:
        """Start the process. If it is a fork, it has the `inherited` job without a copy."""
        self._channel, theirs = multiprocessing.Pipe()
        self._inherited = inherited if can_fork() else None
        with theirs:
            self._process = _start(theirs, self._inherited)
        self._parent = os.getpid()
        self.stop = weakref.finalize(self, _stop, self._process, self._channel, self._parent)

    @property
    def ready(self) -> bool:
        """Whether it can take a job. Between jobs, only its death makes the channel readable."""
        return self._parent == os.getpid() and self.stop.alive and not self._channel.poll()

    def run(self, job: Callable[[], T], seconds: float | None = None) -> T:
        """The job's value or error. The time counts from when the worker has the job."""
        return self.finish(Parcel(None if job is self._inherited else job), seconds)

    def finish(self, parcel: "Parcel[T]", seconds: float | None = None) -> T:
        """The value or error of a job that is packed already."""
        try:
            self._channel.send_bytes(parcel.data)
            self._wait(math.inf)
            self._channel.recv_bytes()  # the job has arrived
            reply, value = self._receive(seconds)
        except (EOFError, ConnectionError):
            raise WorkerDiedError(_obituary(self.stop())) from None
        except BaseException:
            self.stop()
            raise
        if reply is _Reply.ERROR:
            raise value
        return cast(T, value)

    def kill(self) -> None:
        """End the process from any thread. The `run` that waits for it then fails."""
        self._process.kill()

    def _receive(self, seconds: float | None) -> tuple[_Reply, Any]:
        """The job's value or error. If time runs out, a TimeLimitError has its last draft."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        value = None
        while self._wait(deadline):
            reply, value = pickle.loads(self._channel.recv_bytes())
            if reply is not _Reply.DRAFT:
                return reply, value
        error = TimeLimitError(f"the time limit of {seconds:g} s was reached")
        error.draft = value
        raise error

    def _wait(self, deadline: float) -> bool:
        """Whether a message comes in time."""
        while not self._channel.poll(_POLL):
            if time.monotonic() > deadline:
                return False
        return True


class Parcel(Generic[T]):
    """A job as bytes, with the caller's folder and whether the caller shows progress."""

    def __init__(self, job: Callable[[], T] | None) -> None:
        folder = None
        with suppress(OSError):  # the folder may have been deleted
            folder = Path.cwd()
        self.data: bytes = cloudpickle.dumps((job, folder, progress_shown()))


def serve(channel: Connection, parent: int, inherited: Callable[[], object] | None = None) -> None:
    """The worker's side: for each job, say that it has arrived, and then answer."""
    global _to_parent
    _to_parent = channel
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and stops us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:  # it died before we asked to follow it
            return
    with suppress(EOFError, ConnectionError):
        while True:
            channel.send_bytes(_answer(channel.recv_bytes(), channel, inherited))


@quietly()
@with_default_float_errors
def _answer(parcel: bytes, channel: Connection, inherited: Callable[[], object] | None) -> bytes:
    """The pickled reply to one parcel: the job's value, or its error."""
    try:
        try:
            job, folder, shown = pickle.loads(parcel)
        finally:
            channel.send_bytes(b"arrived")
        if folder is not None:
            os.chdir(folder)
        if job is None:
            job = inherited
        with within_memory(), show_progress(shown):
            return pickle.dumps((_Reply.VALUE, job()))
    except (FlowcheckError, MemoryError) as error:
        return pickle.dumps((_Reply.ERROR, error))
    except Exception:
        return pickle.dumps((_Reply.ERROR, InternalError(traceback.format_exc())))


_Process = multiprocessing.process.BaseProcess | subprocess.Popen[bytes]


def _start(channel: Connection, inherited: Callable[[], object] | None) -> _Process:
    """A child that serves this channel: a fork where that is safe, or else a new interpreter."""
    if can_fork():
        return _start_by("fork", channel, inherited)
    if sys.platform == "win32":  # it cannot pass a descriptor on, so scripts need the guard there
        return _start_by("spawn", channel, None)
    arguments = [str(channel.fileno()), str(os.getpid()), *_import_paths()]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOTSTRAP, *arguments],
        pass_fds=[channel.fileno()],
        # With one thread the worker itself can fork. PYTHONPATH may name the working folder.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""},
    )


def _import_paths() -> list[str]:
    """A worker's `sys.path`: our absolute paths, and the folder where this package was found."""
    paths = [str(path) for path in sys.path if Path(path).is_absolute()]
    home = str(Path(__file__).parents[2])
    return paths if home in paths else [home, *paths]


def _start_by(method: str, channel: Connection, inherited: Callable[[], object] | None) -> _Process:
    """A child that serves this channel, started by this method of multiprocessing."""
    context = cast(multiprocessing.context.DefaultContext, multiprocessing.get_context(method))
    child = context.Process(target=serve, args=(channel, os.getpid(), inherited), daemon=True)
    # Pool and Dask workers are daemons, which multiprocessing forbids to have children lest they
    # be orphaned. Ours follow their parent.
    me = multiprocessing.current_process()
    was_daemon = me.daemon
    me.daemon = False
    try:
        child.start()
    finally:
        me.daemon = was_daemon
    return child


def _stop(process: _Process, channel: Connection, parent: int) -> int | None:
    """End the process and give its status."""
    if parent != os.getpid():  # we are a fork of its parent, and it is not ours to end
        return None
    process.kill()
    channel.close()
    if isinstance(process, subprocess.Popen):
        return process.wait()
    process.join()
    return process.exitcode


def _obituary(status: int | None) -> str:
    """The message for a worker that ended with this status."""
    if status is None or status >= 0:
        return f"the worker process ended with status {status}"
    return f"the worker process was killed by signal {-status}; memory may have run out"
