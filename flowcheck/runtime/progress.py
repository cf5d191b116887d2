"""Progress of long work, on standard error. It is silent unless `show_progress` is in force."""

import threading
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_shown = ContextVar("progress", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Within this block, any stage that takes over a second shows a bar on standard error."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def hide_progress() -> None:
    """Show no bars from now on; a pool's workers would draw over each other."""
    _shown.set(False)


def track(steps: Iterable[T], stage: str, unit: str, total: int | None = None) -> Iterable[T]:
    """The steps, counted on a bar if progress is shown."""
    if not _shown.get():
        return steps
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # a monitor thread would make forking unsafe

    # tqdm's own lock is shared between processes, and a worker may be killed while it holds it.
    Bar.set_lock(threading.RLock())
    total = len(steps) if isinstance(steps, Sized) else total
    return Bar(steps, desc=stage, unit=f" {unit}", total=total, delay=1, leave=False, miniters=1)
