"""Run jobs in workers: for a time limit, for a prompt Ctrl-C, or several at once."""

import pickle
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import ParamSpec, TypeVar, cast

from flowcheck.runtime.workers import Parcel, TimeLimitError, Worker, can_fork, draft, in_worker

__all__ = ["Pool", "TimeLimitError", "draft", "interruptible", "isolated", "limited"]

T = TypeVar("T")
P = ParamSpec("P")

# A new interpreter takes about half a second to start, so a thread keeps its own for the next job.
# After a job of this many seconds, the memory that it may hold matters more.
_BRIEF = 5
_kept = threading.local()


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


def _on_kept_worker(parcel: Parcel[T], seconds: float | None) -> T:
    worker: Worker | None = getattr(_kept, "worker", None)
    if worker is None or not worker.ready:
        worker = _kept.worker = Worker()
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
        place = self._idle.get()
        try:
            if not self._workers[place].ready:
                self._workers[place] = Worker()
            if self._closed:  # `close` may have missed the new worker
                self._workers[place].kill()
            return self._workers[place].run(job)
        finally:
            self._idle.put(place)
