"""Arguments that take one item for all groups or one for each: priors, bidders and budgets."""

from collections.abc import Collection, Iterable, Mapping, Sequence, ValuesView
from dataclasses import replace
from typing import TypeAlias

from flowcheck.model import fields
from flowcheck.model.distributions import Distribution, is_distribution, prior_of
from flowcheck.model.errors import InputError
from flowcheck.model.notes import about
from flowcheck.model.numbers import Number, describe
from flowcheck.model.prior import MAX_BINS, Prior, Rounding

Priors: TypeAlias = Prior | Mapping[str, Prior]
AnyPrior: TypeAlias = Prior | Distribution
AnyPriors: TypeAlias = AnyPrior | Mapping[str, AnyPrior] | Sequence[AnyPrior]  # as users give them
PerGroup: TypeAlias = Number | Iterable[Number | None] | Mapping[str, Number | None] | None

_NONE = "none"
_ONLINE_TYPES = 200  # in all groups; more take minutes where budgets bind over time


def is_list(given: object) -> bool:
    """Whether an argument that takes one number or several has several."""
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def for_each(
    names: Sequence[str], given: object, place: str, optional: Collection[str] = ()
) -> list[object]:
    """Each group's item, from one for all, a list, or a mapping. The word "none" gives None.

    A mapping must name every group but the `optional` ones, so that none loses a limit by a slip.
    """
    if isinstance(given, Mapping):
        by_name = {str(name): item for name, item in given.items()}
        fields.record(by_name, place, (), names)
        for name in names:
            if name not in by_name and name not in optional:
                raise InputError(
                    f"{place}: the group {describe(name)} is left out; give it a number, or none"
                )
        items = [by_name.get(name) for name in names]
    elif is_list(given):
        items = list(fields.items(given, place, len(names), "group"))
    else:
        items = [given] * len(names)
    return [None if isinstance(item, str) and item.lower() == _NONE else item for item in items]


def are_priors(given: object) -> bool:
    """Whether it is a prior or a distribution, or a dict or a list of them."""
    listed = given.values() if isinstance(given, Mapping) else given
    items = listed if isinstance(listed, list | tuple | ValuesView) else [listed]
    return bool(items) and all(isinstance(x, Prior) or is_distribution(x) for x in items)


def as_prior(given: object, place: str = "prior") -> Prior:
    """The prior that a user means. A distribution is rounded down as `load_prior` does it."""
    if is_distribution(given):
        return prior_of(given, Rounding())
    if not isinstance(given, Prior):
        raise InputError(
            f"{place}: expected a prior or a scipy distribution, got {describe(given)}; "
            "load_prior makes one from bids"
        )
    return given


def as_priors(given: object, rounding: Rounding | None = None) -> Priors:
    """As `as_prior`, or one for each group's name. Groups in a list go by their numbers."""
    if isinstance(given, list | tuple) and are_priors(given):
        given = dict(enumerate(given, 1))
    if not isinstance(given, Mapping):
        return _rounded(given, "prior", rounding)
    if not given:
        raise InputError("prior: there is no group")
    return {
        str(name): _naming(str(name), x, _rounded(x, f"prior[{describe(name)}]", rounding))
        for name, x in given.items()
    }


def _rounded(given: object, place: str, rounding: Rounding | None) -> Prior:
    if rounding is None or rounding == Rounding():
        return as_prior(given, place)
    if is_distribution(given):
        return prior_of(given, rounding)
    return as_prior(given, place).rounded(bins=rounding.bins, quantiles=rounding.quantiles)


def _naming(group: str, given: object, made: Prior) -> Prior:
    """A prior that was made from what was given, with the group's name on each new note."""
    old = given.notes if isinstance(given, Prior) else ()
    return replace(made, notes=(*old, *(about(group, note) for note in made.notes[len(old) :])))


def within_reach(priors: Priors, is_online: bool) -> Priors:
    """The priors, rounded down with a note where a design could not take all their values.

    `is_online` says whether budgets may bind over several supplies, which is the slow case.
    """
    groups = 1 if isinstance(priors, Prior) else len(priors)
    return at_most(priors, max(_ONLINE_TYPES // groups, 2) if is_online else MAX_BINS)


def at_most(priors: Priors, most: int) -> Priors:
    """As `Prior.at_most`, for each group. A new note names its group."""
    if isinstance(priors, Prior):
        return priors.at_most(most)
    return {name: _naming(name, prior, prior.at_most(most)) for name, prior in priors.items()}
