"""Groups of bidders from priors, with one number for all groups or one for each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import Number, describe
from flowcheck.model.prior import MAX_BINS, Prior, about
from flowcheck.model.sample import Sample

Priors: TypeAlias = Prior | Mapping[str, Prior]
PerGroup: TypeAlias = Number | Iterable[Number | None] | Mapping[str, Number | None] | None

_ONLINE_TYPES = 200  # in all groups; more take minutes where budgets bind over time


def is_list(given: object) -> bool:
    """Whether an argument that takes one number or several has several."""
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def for_each(names: Sequence[str], given: object, place: str) -> list[object]:
    """Each group's item, from one for all, a list, or a mapping that may leave groups out."""
    if isinstance(given, Mapping):
        by_name = {str(name): item for name, item in given.items()}
        return list(map(fields.record(by_name, place, (), names).get, names))
    if is_list(given):
        return list(fields.items(given, place, len(names), "group"))
    return [given] * len(names)


def are_priors(given: object) -> bool:
    """Whether it is a prior, or a dict of them."""
    listed = list(given.values()) if isinstance(given, Mapping) else [given]
    return bool(listed) and all(isinstance(x, Prior) for x in listed)


def as_prior(given: object, place: str = "prior") -> Prior:
    """The prior that a user means."""
    if not isinstance(given, Prior):
        raise InputError(f"{place}: expected a prior from load_prior, got {describe(given)}")
    return given


def as_priors(given: object) -> Priors:
    """As `as_prior`, or one for each group's name."""
    if not isinstance(given, Mapping):
        return as_prior(given)
    if not given:
        raise InputError("prior: there is no group")
    return {str(name): as_prior(x, f"prior[{describe(name)}]") for name, x in given.items()}


def within_reach(priors: Priors, is_online: bool) -> Priors:
    """The priors, rounded down with a note where a design could not take all their values.

    `is_online` says whether budgets may bind over several supplies, which is the slow case.
    """
    if isinstance(priors, Prior):
        return priors.at_most(_ONLINE_TYPES if is_online else MAX_BINS)
    return at_most(priors, max(_ONLINE_TYPES // len(priors), 2) if is_online else MAX_BINS)


def at_most(priors: Priors, most: int) -> Priors:
    """As `Prior.at_most`, for each group. A new note names its group."""
    if isinstance(priors, Prior):
        return priors.at_most(most)
    rounded = {}
    for name, prior in priors.items():
        fewer = prior.at_most(most)
        news = [about(name, note) for note in fewer.notes[len(prior.notes) :]]
        rounded[name] = replace(fewer, notes=(*prior.notes, *news))
    return rounded


def with_priors(
    prior: object, groups: object, top: Mapping[str, object], notes: list[str]
) -> tuple[object, dict[str, object]]:
    """The argument `groups` and the keys at the top, with every prior spelled out as a file would.

    A prior may stand at the top or in a group. A dict of them may be given as `prior` or `groups`.
    `notes` gains those of the priors, and what was assumed of a group that a dict left out.
    """
    if prior is None and isinstance(groups, Mapping) and are_priors(groups):
        prior, groups = groups, None
    if prior is None:
        if isinstance(groups, list | tuple):
            groups = [_spelled_out(x, f"groups[{g}].", notes) for g, x in enumerate(groups)]
        return groups, dict(top)
    if groups is not None:
        raise InputError("prior: with 'groups', this key belongs in each group")
    if isinstance(priors := as_priors(prior), Prior):
        return None, _spelled_out({**top, "prior": priors}, "", notes)
    return _groups(priors, top, notes), {}


def samples_of(prior: object, groups: object) -> tuple[Sample | None, ...]:
    """For arguments that `with_priors` took, the log's bids behind each group, if it has any."""
    given = groups if prior is None else prior
    listed = given.values() if isinstance(given, Mapping) else given
    priors = (
        group.get("prior") if isinstance(group, Mapping) else group
        for group in (listed if isinstance(listed, Iterable) else [listed])
    )
    return tuple(x.sample if isinstance(x, Prior) else None for x in priors)


def _spelled_out(group: Any, at: str, notes: list[str]) -> Any:
    """A group with types and weights in place of its `prior`, if it has one."""
    if isinstance(group, Prior):
        group = {"prior": group}
    if not isinstance(group, Mapping) or "prior" not in group:
        return group
    if any(group.get(key) is not None for key in ("types", "weights", "probabilities")):
        raise InputError(f"{at}prior: it has its own types and weights; give one or the other")
    others = dict(group)
    prior = as_prior(others.pop("prior"), f"{at}prior")
    notes += prior.notes
    return others | {"types": prior.values, "weights": prior.weights}


def _groups(
    priors: Mapping[str, Prior], top: Mapping[str, object], notes: list[str]
) -> list[object]:
    """A group for each prior, with its part of the keys at the top."""
    stated = {key: given for key, given in top.items() if given is not None}
    columns = {key: for_each(list(priors), given, f"`{key}`") for key, given in stated.items()}
    groups = []
    for g, (name, prior) in enumerate(priors.items()):
        own = {key: column[g] for key, column in columns.items() if column[g] is not None}
        groups.append(_spelled_out({"name": name, "prior": prior, **own}, "", notes))
        if "bidders" not in own:
            notes.append(about(name, "`bidders` does not say how many there are, so one"))
        for key in ("budget", "cap"):
            if key in stated and key not in own:
                notes.append(about(name, f"`{key}` gives this group none, so it has no limit"))
    return groups
