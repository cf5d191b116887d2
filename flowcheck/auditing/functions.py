"""An auction that is a function of the bids: find it, call it on every profile, and distrust it."""

import inspect
import random
import sys
import traceback
from array import array
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from operator import getitem
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, cast

import numpy as np

from flowcheck.auditing.draws import Watch, watching
from flowcheck.auditing.outcomes import Codebook, Coded, Outcomes
from flowcheck.auditing.profiles import Numbering
from flowcheck.auditing.symmetry import check_shuffles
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
_RETURN_MEANS = (
    "Return each bidder's expected units and payment over the draws, such as Fraction(1, 2) of a "
    "unit in a tie. To audit one draw alone, fix the seed inside the function, as in "
    "rng = random.Random(0)"
)


def load_function(path: str, name: str) -> Function:
    """Run a Python file as a module, and give one of its functions."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)  # dataclasses look their module up
    module.__file__ = path
    source = Source.read(path).data
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: running it raised {_account(error)}") from error
    if callable(found := vars(module).get(name)):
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


def outcomes_of(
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
        with watching(function) as watch:
            outcomes = _written_out(caller, profiles, tolerance)
            if watch.has_stirred():
                _check_draws(caller, profiles, watch)
        _check_repeats(caller, outcomes)
    if profiles.symmetric:
        check_shuffles(outcomes, lambda types, supply: caller.codes(types, _plain(supply)))
    return outcomes


def _calls(profiles: Numbering) -> Iterator[tuple[Profile, Fraction | int]]:
    supplies = map(_plain, profiles.market.supplies)
    return ((types, supply) for supply in supplies for types in profiles)


def _written_out(caller: "_Caller", profiles: Numbering, tolerance: Fraction | None) -> Outcomes:
    shape = len(profiles.market.supplies), len(profiles), len(profiles.groups)
    units, payments = array("i"), array("i")
    calls = track(_calls(profiles), "running the auction", "calls", shape[0] * shape[1])
    for types, supply in calls:
        won, paid = caller.codes(types, supply)
        units.fromlist(won)
        payments.fromlist(paid)
    by_units, by_payments = (np.frombuffer(x, np.intc).reshape(shape) for x in (units, payments))
    return Outcomes(profiles, caller.book, by_units, by_payments, stated_tolerance=tolerance)


def _check_draws(caller: "_Caller", profiles: Numbering, watch: Watch) -> None:
    """Refuse a function that draws in any profile, unless it fixes its own seed there."""
    count = len(profiles.market.supplies) * len(profiles)
    for types, supply in track(_calls(profiles), "looking for draws", "calls", count):
        if watch.draws(partial(caller.codes, types, supply)):
            raise InputError(
                f"{profiles.place(types, supply)}: the auction draws random numbers, and one draw "
                f"does not show what bidders expect. {_RETURN_MEANS}"
            )


def _check_repeats(caller: "_Caller", outcomes: Outcomes) -> None:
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


class _Caller:
    """Calls the function in the user's terms, and names the profile in any error."""

    def __init__(self, function: Function, profiles: Numbering) -> None:
        self.book, self._function, self._profiles = Codebook(), function, profiles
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
    """A list, tuple or array of this length."""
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
    return f"{type(error).__name__}{f': {error}' if str(error) else ''}{line}"
