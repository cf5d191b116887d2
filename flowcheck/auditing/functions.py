"""An auction that is a function of the bids: find it, call it on every profile, and distrust it.

Its outcomes prove nothing unless the bids alone decide them. So it is called again on a sample, and
a `_Watch` notices that it draws random numbers, even if its outcome seldom shows it.
"""

from __future__ import annotations

import gc
import inspect
import os
import pickle
import random
import sys
import threading
import traceback
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from functools import partial
from itertools import compress
from operator import getitem
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.random import MT19937, BitGenerator, Generator, RandomState

from flowcheck.auditing.outcomes import Codebook, Coded, Numbering, Outcomes
from flowcheck.files.source import Source
from flowcheck.model.display import listing
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import counted, describe
from flowcheck.model.profiles import Profile
from flowcheck.runtime.progress import track

Function: TypeAlias = Callable[..., Any]

_MODULE = "_audited_auction"
_LEAST_REPEATED = 100  # profiles that are run again, or all if there are fewer
_REPEAT_ONE_IN = 100  # of many profiles
_SHUFFLES = 200  # profiles in which a declared symmetry is tried
_RETURN_MEANS = (
    "Return each bidder's expected units and payment over the draws, such as Fraction(1, 2) of a "
    "unit in a tie. To audit one draw alone, fix the seed inside the function, as in "
    "rng = random.Random(0)"
)

_GENERATORS = (random.Random, Generator, RandomState)
_TRIES = 5  # another thread may move a generator during one call, but hardly during each of these
_one_watch_at_a_time = threading.RLock()


def outcomes_of_function(
    function: Function, profiles: Numbering, tolerance: Fraction | None, is_ours: bool = False
) -> Outcomes:
    """What the function returns for each profile and supply. A declared symmetry is tried.

    Unless it `is_ours`, it is refused if anything but its arguments decides the outcome.
    """
    caller = _Caller(function, profiles)
    if is_ours:
        outcomes = _written_out(caller, profiles, tolerance)
    else:
        caller.codes(*next(_calls(profiles)))  # it may make its generator when it is first called
        with _watching(function) as watch:
            outcomes = _written_out(caller, profiles, tolerance)
            if watch.has_stirred():
                _check_draws(caller, profiles, watch)
        _check_repeats(caller, outcomes)
    if profiles.symmetric:
        _check_shuffles(caller, outcomes)
    return outcomes


def _calls(profiles: Numbering) -> Iterator[tuple[Profile, Fraction | int]]:
    supplies = map(_plain, profiles.market.supplies)
    return ((types, supply) for supply in supplies for types in profiles)


def _written_out(caller: _Caller, profiles: Numbering, tolerance: Fraction | None) -> Outcomes:
    shape = len(profiles.market.supplies), len(profiles), len(profiles.groups)
    units = array("i")
    payments = array("i")
    calls = track(_calls(profiles), "running the auction", "calls", shape[0] * shape[1])
    for types, supply in calls:
        won, paid = caller.codes(types, supply)
        units.fromlist(won)
        payments.fromlist(paid)
    by_units = np.frombuffer(units, np.intc).reshape(shape)
    by_payments = np.frombuffer(payments, np.intc).reshape(shape)
    return Outcomes(profiles, caller.book, by_units, by_payments, stated_tolerance=tolerance)


def _check_draws(caller: _Caller, profiles: Numbering, watch: _Watch) -> None:
    """Refuse a function that draws in any profile, unless it fixes its own seed there."""
    count = len(profiles.market.supplies) * len(profiles)
    for types, supply in track(_calls(profiles), "looking for draws", "calls", count):
        if watch.draws(partial(caller.codes, types, supply)):
            raise InputError(
                f"{profiles.place(types, supply)}: the auction draws random numbers, and one draw "
                f"does not show what bidders expect. {_RETURN_MEANS}"
            )


def _check_repeats(caller: _Caller, outcomes: Outcomes) -> None:
    """Refuse a function that gives another outcome when it is called again, in a sample."""
    profiles = outcomes.profiles
    count = len(profiles.market.supplies) * len(profiles)
    size = min(count, max(_LEAST_REPEATED, count // _REPEAT_ONE_IN))
    for call in random.Random(0).sample(range(count), size):
        k, number = divmod(call, len(profiles))
        types = profiles.types(number)
        supply = _plain(profiles.market.supplies[k])
        # Twice running, since one that takes turns may be back at its first outcome.
        if not all(outcomes.agrees(k, number, caller.codes(types, supply)) for _ in range(2)):
            raise InputError(
                f"{profiles.place(types, supply)}: the auction gave another outcome when it was "
                "called again, so it draws random numbers or keeps a state between calls. "
                f"{_RETURN_MEANS}"
            )


def _check_shuffles(caller: _Caller, outcomes: Outcomes) -> None:
    """Refuse a function whose outcome depends on the bidders' order, in a sample of profiles."""
    profiles = outcomes.profiles
    rng = random.Random(0)
    for _ in range(_SHUFFLES):
        k = rng.randrange(len(outcomes.units))
        number = rng.randrange(len(profiles))
        supply = _plain(outcomes.market.supplies[k])
        types = profiles.types(number)
        order = [i for x in profiles.peers for i in rng.sample(x.bidders, len(x.bidders))]
        shuffled = tuple(types[i] for i in order)
        if not outcomes.agrees(k, number, caller.codes(shuffled, supply), order):
            raise InputError(
                f"{profiles.place(shuffled, supply)}: the outcome depends on the order of a "
                "group's bidders, so the auction is not `symmetric`"
            )


# Finding the function, and calling it.


def load_function(path: str, name: str) -> Function:
    """Run a Python file as a module, and give one of its functions."""
    module = ModuleType(_MODULE)
    sys.modules[_MODULE] = module  # dataclasses look their module up
    module.__file__ = path
    source = Source.read(path).data
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: running it raised {_account(error)}") from error
    found = vars(module).get(name)
    if callable(found):
        return cast(Function, found)
    own = [
        x.__name__
        for x in vars(module).values()
        if inspect.isfunction(x) and x.__module__ == _MODULE
    ]
    cause = (
        f"it has no function {describe(name)}" if name else "name the function, as in FILE.py:NAME"
    )
    raise InputError(f"{path}: {cause}; its functions are {listing(own) or 'none'}")


@contextmanager
def importing_beside(path: str) -> Iterator[None]:
    """A block in which a file can import its neighbours, as it could if it were run."""
    folder = str(Path(path).resolve().parent)
    sys.path.append(folder)  # last, so that none of them can stand in for a library
    try:
        yield
    finally:
        sys.path.remove(folder)


class _Caller:
    """Calls the function in the user's terms, and names the profile in any error."""

    def __init__(self, function: Function, profiles: Numbering) -> None:
        self.book = Codebook()
        self._function = function
        self._profiles = profiles
        groups = profiles.market.groups
        values = [list(map(_plain, group.values)) for group in groups]
        budgets = [[None if x is None else _plain(x) for x in group.limits] for group in groups]
        self._values = [values[g] for g in profiles.market.membership]
        self._budgets = [budgets[g] for g in profiles.market.membership]
        self._gives_budgets = profiles.market.has_private_budgets or _needs_budgets(function)

    def codes(self, types: Profile, supply: Fraction | int) -> Coded:
        """The codes of each bidder's units, and of her payment."""
        bids = list(map(getitem, self._values, types))
        try:
            if self._gives_budgets:
                budgets = list(map(getitem, self._budgets, types))
                returned = self._function(bids, supply, budgets=budgets)
            else:
                returned = self._function(bids, supply)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            cause = f"the auction raised {_account(error)}"
            raise InputError(f"{self._profiles.place(types, supply)}: {cause}") from error
        try:
            units, payments = _listed(returned, 2, "a pair (units, payments)")
            return self._coded(units, "units"), self._coded(payments, "payments")
        except InputError as error:
            cause = f"in what the auction returned, {error}"
            raise InputError(f"{self._profiles.place(types, supply)}: {cause}") from None

    def _coded(self, amounts: object, what: str) -> list[int]:
        try:
            listed = _listed(amounts, len(self._values), "one number for each bidder")
            return list(map(self.book.code, listed))
        except InputError as error:
            raise InputError(f"{what}: {error}") from None


def _listed(value: Any, length: int, wanted: str) -> Any:
    """The value, which must be a list, tuple or array of this length."""
    if type(value) not in (list, tuple):
        is_scalar = not hasattr(value, "__len__") or getattr(value, "shape", None) == ()
        if is_scalar or isinstance(value, str | bytes | Mapping | Set):
            raise InputError(f"expected {wanted}, got {describe(value)}")
    if len(value) != length:
        raise InputError(f"expected {wanted}, got {counted(len(value), 'item')} and not {length}")
    return value


def _plain(number: Fraction) -> Fraction | int:
    return number.numerator if number.denominator == 1 else number


def _needs_budgets(function: Function) -> bool:
    """Whether it has a parameter `budgets` without a default."""
    try:
        parameter = inspect.signature(function).parameters.get("budgets")
    except (TypeError, ValueError):  # some built-in callables have no signature
        return False
    return parameter is not None and parameter.default is parameter.empty


def _account(error: BaseException) -> str:
    """An exception of the user's code, with the line that raised it."""
    *_, last = traceback.extract_tb(error.__traceback__)
    line = "" if last.filename == __file__ else f" ({Path(last.filename).name}, line {last.lineno})"
    message = f": {error}" if str(error) else ""
    return f"{type(error).__name__}{message}{line}"


# Noticing random draws.


class _Watch:
    """The generators of this process, and what has been asked of the operating system.

    Draws come from a generator that outlives the call, whose state then moves; or from the system,
    which also seeds every generator that is made without a seed. A function that fixes its own seed
    may do both too. But it leaves every generator in the same state each time that it is called
    with the same bids, and a function that draws never does.
    """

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
def _watching(function: object) -> Iterator[_Watch]:
    """A watch for this block. Requests to the operating system pass through it unchanged."""
    with _one_watch_at_a_time, ExitStack() as undo:
        watch = _Watch()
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
    """Every generator of `random` and of numpy, the global ones too, wherever it is held.

    The collector does not list what `gc.freeze` has frozen, so the two global ones are added.
    """
    objects = gc.get_objects()
    objects += [random.random.__self__, np.random.random.__self__]  # type: ignore[attr-defined]
    kinds = set(_with_subclasses(_GENERATORS))
    return list(compress(objects, map(kinds.__contains__, map(type, objects))))


def _with_subclasses(kinds: Iterable[type]) -> Iterator[type]:
    for kind in kinds:
        yield kind
        yield from _with_subclasses(type.__subclasses__(kind))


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
