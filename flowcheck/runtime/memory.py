"""Under a cap on memory, stop a little short of it.

CPython needs memory to unwind an exception, and can loop for ever if there is none at all.
"""

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_HEADROOM = 24 * 2**20
_ARROW_CODE = 160 * 2**20
_ARROW_BUFFERS = 200 * 2**20  # for a few blocks of text, and the thread that splits them
_TICK = 0.02  # seconds of processor time, in which Python code allocates well under the headroom


def room() -> float:
    """How many more bytes of address space the process may take."""
    if sys.platform != "linux":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return math.inf
    pages = int(Path("/proc/self/statm").read_bytes().split()[0])
    return cap - pages * resource.getpagesize()


def check_room_for_arrow() -> None:
    """Raise MemoryError before Arrow is loaded or used. It would abort the process instead."""
    needed = _ARROW_BUFFERS
    if "pyarrow" not in sys.modules:
        needed += _ARROW_CODE
    if room() < needed:
        raise MemoryError


@contextmanager
def within_memory() -> Iterator[None]:
    """Raise MemoryError when the address space nears its cap. Without a cap this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or room() == math.inf or any(signal.getitimer(signal.ITIMER_VIRTUAL)):
        yield
        return

    def look(number: int, frame: FrameType | None) -> None:
        if room() < _HEADROOM:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise MemoryError

    previous = signal.signal(signal.SIGVTALRM, look)
    signal.setitimer(signal.ITIMER_VIRTUAL, _TICK, _TICK)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
