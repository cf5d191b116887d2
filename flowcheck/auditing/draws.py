"""Notice that a function draws random numbers, even if its outcome seldom shows it.

Draws come from a generator that outlives the call, whose state then moves; or from the operating
system, which also seeds every generator that is made without a seed. A function that fixes its own
seed may do both too. But it leaves every generator in the same state each time that it is called
with the same bids, and a function that draws never does.
"""

import gc
import os
import pickle
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import compress
from typing import Any

from numpy.random import MT19937, BitGenerator, Generator, RandomState

_GENERATORS = (random.Random, Generator, RandomState)
_TRIES = 5  # another thread may move a generator during one call, but hardly during each of these
_one_watch_at_a_time = threading.RLock()


class Watch:
    """The generators of this process, and what has been asked of the operating system."""

    def __init__(self) -> None:
        self._states = [(generator, _state(generator)) for generator in _live_generators()]
        self._moved: list[object] = []
        self._has_asked = False
        self._fresh: list[object] | None = None  # in a traced call: who took the system's bytes

    def has_stirred(self) -> bool:
        """Whether anything may have been drawn since the watch began. Ask this before `draws`."""
        self._moved = [generator for generator, state in self._states if _state(generator) != state]
        return self._has_asked or bool(self._moved)

    def draws(self, call: Callable[[], object]) -> bool:
        """Whether the call leaves other random states each time that it is made."""
        before = self._trace(call)
        for _ in range(_TRIES):
            after = self._trace(call)
            if after == before:
                return False
            before = after
        return True

    def _trace(self, call: Callable[[], object]) -> list[object]:
        """The states that the call leaves."""
        self._fresh = []
        with _new_objects_apart():
            call()
        return [_state(source) for source in (*self._moved, *self._fresh)]

    def note_seeding(self, generator: random.Random) -> None:
        """The operating system seeds one of Python's generators."""
        self._has_asked = True
        if self._fresh is not None:
            self._fresh.append(generator)

    def note_bytes(self) -> None:
        """The operating system gives random bytes, perhaps to seed one of numpy's generators.

        Then it is the generator's last state that counts, since `RandomState(0)` takes such bytes
        and throws them away. numpy does not say which one asks: it is the new one without a seed.
        """
        self._has_asked = True
        if self._fresh is not None:
            new = (x for x in gc.get_objects(generation=0) if issubclass(type(x), BitGenerator))
            unseeded = [x for x in new if x.seed_seq is None and x not in self._fresh]
            self._fresh += unseeded or [object()]  # an unknown taker, which equals no other


@contextmanager
def watching(function: object) -> Iterator[Watch]:
    """A watch for this block. Requests to the operating system pass through it unchanged."""
    with _one_watch_at_a_time, ExitStack() as undo:
        watch = Watch()
        real_urandom = os.urandom
        real_seed = random.Random.seed

        def urandom(size: int) -> bytes:
            watch.note_bytes()
            return real_urandom(size)

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            if a is None:
                watch.note_seeding(generator)
            real_seed(generator, a, version)

        # `secrets` and numpy ask through `random`, which holds `urandom` under a name of its own.
        for names in (vars(os), vars(random), getattr(function, "__globals__", {})):
            for name in [name for name, value in names.items() if value is real_urandom]:
                undo.callback(names.__setitem__, name, real_urandom)
                names[name] = urandom
        undo.callback(setattr, random.Random, "seed", real_seed)
        random.Random.seed = seed  # type: ignore[method-assign, assignment]
        yield watch


def _live_generators() -> list[object]:
    """Every generator of `random` and of numpy, the global ones too, wherever it is held."""
    objects = gc.get_objects()
    kinds = {kind for kind in set(map(type, objects)) if issubclass(kind, _GENERATORS)}
    return list(compress(objects, map(kinds.__contains__, map(type, objects))))


def _state(source: object) -> object:
    """What a generator will draw next, in a form that can be compared. Anything else is itself."""
    try:
        if isinstance(source, random.Random):
            return random.Random.getstate(source)
        if isinstance(source, RandomState):
            return pickle.dumps(source.get_state(legacy=False))
        if isinstance(source, Generator):
            spawned = getattr(source.bit_generator.seed_seq, "n_children_spawned", 0)
            return _state(source.bit_generator), spawned
    except AttributeError:  # another thread is still making it
        return None
    if not isinstance(source, BitGenerator):
        return source
    # Until it has its seed, any but the legacy kind has no state to read.
    is_made = isinstance(source, MT19937) or getattr(source, "seed_seq", None) is not None
    return pickle.dumps(source.state) if is_made else None


@contextmanager
def _new_objects_apart() -> Iterator[None]:
    """A block in which the garbage collector's youngest generation is what the block has made."""
    was_enabled = gc.isenabled()
    gc.collect(generation=0)
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
