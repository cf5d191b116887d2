"""Progress of long work, on standard error. It is silent unless `show_progress` is in force."""

import threading
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_LARGE = 200_000  # numbers; fewer are read, verified or written before a line could be
_shown = ContextVar("progress", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Within this block, any stage that takes over a second shows a bar on standard error."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress_shown() -> bool:
    """Whether `show_progress` is in force."""
    return _shown.get()


def track(steps: Iterable[T], stage: str, unit: str, total: int | None = None) -> Iterable[T]:
    """The steps, counted on a bar if progress is shown."""
    if not _shown.get():
        return steps
    total = len(steps) if isinstance(steps, Sized) else total
    return _bar(steps, desc=stage, unit=f" {unit}", total=total, delay=1, miniters=1)


@contextmanager
def stage(words: str, numbers: int) -> Iterator[None]:
    """Name a step that has no rounds to count while it runs, if it handles many numbers."""
    if not _shown.get() or numbers < _LARGE:
        yield
        return
    with _bar((), desc=words, bar_format="{desc} ..."):
        yield


def _bar(steps: Iterable[T], **options: Any) -> "tqdm[T]":
    """A bar over these steps that starts no thread, and is erased when it ends."""
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # a monitor thread would make forking unsafe

    # tqdm's own lock is shared between processes, and a worker may be killed while it holds it.
    Bar.set_lock(threading.RLock())
    return Bar(steps, leave=False, **options)
