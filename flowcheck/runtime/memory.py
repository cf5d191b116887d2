"""Under a cap on memory, stop a little short of it.

CPython needs memory to unwind an exception, and can loop for ever if there is none at all.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_HEADROOM = 24 * 2**20
_TICK = 0.02  # seconds of processor time, in which Python code allocates well under the headroom


@contextmanager
def within_memory() -> Iterator[None]:
    """Raise MemoryError when the address space nears its cap. Without a cap this does nothing."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        yield
        return
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY or any(signal.getitimer(signal.ITIMER_VIRTUAL)):
        yield
        return

    def look(number: int, frame: FrameType | None) -> None:
        pages = int(Path("/proc/self/statm").read_bytes().split()[0])
        if pages * resource.getpagesize() > cap - _HEADROOM:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise MemoryError

    previous = signal.signal(signal.SIGVTALRM, look)
    signal.setitimer(signal.ITIMER_VIRTUAL, _TICK, _TICK)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
