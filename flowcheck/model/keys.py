"""Check the keys that state a market, in a file or as arguments. An instance has them too.

`listed_groups` finds each group's keys, wherever the user put them, and `group` reads those. The
other functions read the keys that are about the whole market. Every error names the key's place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.group import Group, Joint, private_label
from flowcheck.model.grouping import are_priors, as_prior, as_priors, for_each, is_list
from flowcheck.model.notes import about
from flowcheck.model.numbers import describe, show
from flowcheck.model.prior import Prior
from flowcheck.model.ratios import Ratios, Row
from flowcheck.model.sample import Sample

GROUP_KEYS = ("name", "bidders", "types", "probabilities", "weights", "budget", "budgets", "cap")
RULE_KEYS = ("allocation", "payments")  # that an instance's group has too
_PRIOR_KEYS = ("probabilities", "weights")


@dataclass(frozen=True)
class GroupKeys:
    """What a user states of one group.

    Attributes:
        given: the keys that are not None. A null for `bidders` stays, so as not to pass for 1.
        at: what a message puts before a key: "groups[1]." in a group, and nothing at the top.
        sample: the bids from which its prior was made, if it was.
    """

    given: Mapping[str, Any]
    at: str
    sample: Sample | None = None


def listed_groups(
    top: Mapping[str, object], groups: object, known: Sequence[str], notes: list[str]
) -> list[GroupKeys]:
    """The keys of each group, with types and weights in place of any `prior`.

    Args:
        top: the keys of a group that stand at the top. With several priors they are for all groups.
        groups: a list of groups' keys, or several priors, or None.
        known: the keys that a group may have.
        notes: gains the notes of the priors.
    """
    top = {key: value for key, value in top.items() if value is not None}
    if "prior" not in top and is_list(groups) and are_priors(groups):
        top["prior"] = groups
        groups = None
    if groups is not None and top:
        raise InputError(f"{next(iter(top))}: with 'groups', this key belongs in each group")
    if "prior" in top:
        top["prior"] = as_priors(top["prior"])
    if isinstance(top.get("prior"), Mapping):
        groups = _one_for_each_prior(top, notes)
    if groups is None:
        if "bidders" not in top:
            raise InputError("the key 'bidders' is missing")
        return [_group_keys(top, "", known, notes)]
    listed = enumerate(fields.items(groups, "groups"))
    return [_group_keys(stated, f"groups[{g}]", known, notes) for g, stated in listed]


def _one_for_each_prior(top: dict[str, Any], notes: list[str]) -> list[dict[str, object]]:
    """A group for each of several priors, with its part of the other keys at the top."""
    priors = top["prior"]
    groups: list[dict[str, object]] = [{"name": name, "prior": x} for name, x in priors.items()]
    for key, given in top.items():
        if key != "prior":
            for stated, item in zip(groups, for_each(list(priors), given, f"`{key}`"), strict=True):
                stated |= {} if item is None else {key: item}
    for name, stated in zip(priors, groups, strict=True):
        if "bidders" not in stated:
            notes.append(about(name, "`bidders` does not say how many there are, so one"))
    return groups


def _group_keys(stated: object, place: str, known: Sequence[str], notes: list[str]) -> GroupKeys:
    if isinstance(stated, Group):
        stated = stated.stated()
    elif are_priors([stated]):
        stated = {"prior": stated}
    at = f"{place}." if place else ""
    has_prior = isinstance(stated, Mapping) and "prior" in stated
    record = fields.record(stated, place, (), [*known, "prior"] if has_prior else known)
    given = {key: value for key, value in record.items() if value is not None or key == "bidders"}
    if not has_prior:
        return GroupKeys(given, at)
    if given.keys() & {"types", *_PRIOR_KEYS}:
        raise InputError(f"{at}prior: it has its own types and weights; give one or the other")
    prior: Prior = as_prior(record["prior"], f"{at}prior")
    notes += prior.notes
    return GroupKeys(given | {"types": prior.values, "weights": prior.weights}, at, prior.sample)


def group(stated: GroupKeys, is_correlated: bool, needs_values: bool, notes: list[str]) -> Group:
    """The group that some keys state. A correlated one gets its prior later, from `joint`."""
    given = stated.given
    at = stated.at
    bidders = fields.whole(given.get("bidders", 1), f"{at}bidders", least=1)
    prior = _even_prior(stated, bidders) if is_correlated else _prior(stated, notes)
    budgets = _private_budgets(stated, len(prior))
    return Group(
        bidders,
        _types(stated, len(prior), budgets, needs_values),
        prior,
        name=fields.text(given.get("name"), f"{at}name"),
        cap=fields.positive(given["cap"], f"{at}cap") if "cap" in given else None,
        budget=fields.positive(given["budget"], f"{at}budget") if "budget" in given else None,
        budgets=budgets,
        sample=stated.sample,
    )


def _prior(stated: GroupKeys, notes: list[str]) -> Ratios:
    given = stated.given
    at = stated.at
    if ("weights" in given) == ("probabilities" in given):
        raise InputError(f"{at}probabilities: give either 'probabilities' or 'weights'")
    if "weights" in given:
        return fields.weight_ratios(given["weights"], f"{at}weights")
    advice = "; for counts or other unscaled numbers, use 'weights'"
    return fields.probability_ratios(given["probabilities"], f"{at}probabilities", notes, advice)


def _even_prior(stated: GroupKeys, bidders: int) -> Ratios:
    """A weight of 1 for each type of a correlated bidder, who may state no prior of her own."""
    given = stated.given
    at = stated.at
    own = [key for key in _PRIOR_KEYS if key in given]
    if own or bidders != 1:
        raise InputError(
            f"{at}{own[0] if own else 'bidders'}: with 'joint', each group is one bidder "
            "and has no prior of its own"
        )
    if "types" in given:
        types = fields.items(given["types"], f"{at}types")
    elif "allocation" in given:
        first_row = fields.items(given["allocation"], f"{at}allocation")[0]
        types = fields.items(first_row, f"{at}allocation[0]")
    else:
        raise InputError(f"{at.rstrip('.')}: the key 'types' is missing")
    return Ratios.of([1] * len(types))


def _private_budgets(stated: GroupKeys, types: int) -> Row | None:
    if "budgets" not in stated.given:
        return None
    place = f"{stated.at}budgets"
    if "budget" in stated.given:
        raise InputError(f"{place}: give either one 'budget', or 'budgets' for each type")
    budgets = fields.ratios(stated.given["budgets"], place, types, "type")
    return fields.none_negative(budgets, place).row()


def _types(
    stated: GroupKeys, count: int, budgets: Row | None, needs_values: bool
) -> tuple[Label, ...]:
    types = stated.given.get("types")
    place = f"{stated.at}types"
    if needs_values or budgets is not None:
        numbers = range(1, count + 1) if types is None else types
        values = fields.row(numbers, place, count, "weight" if needs_values else "type")
        if needs_values:
            fields.check_values(values, budgets, place)
        types = values if budgets is None else list(map(private_label, values, budgets))
    return fields.labels(types, place, count)


def supplies(value: object) -> Row:
    """Numbers that rise from above zero."""
    listed = fields.row(value, "supplies")
    for k, (before, supply) in enumerate(pairwise((Fraction(0), *listed))):
        if supply <= before:
            raise InputError(
                f"supplies[{k}]: supplies must be positive and increasing, "
                f"but {show(supply)} is not above {show(before)}"
            )
    return listed


def supply_weights(value: object, count: int) -> Row:
    """How likely each of so many supplies is to be the last. By default the largest is certain."""
    if value is None:
        return (Fraction(0),) * (count - 1) + (Fraction(1),)
    return fields.weights(fields.items(value, "supply_weights", count, "supply"), "supply_weights")


def slots(value: object, groups: Sequence[Group]) -> Row | None:
    """The qualities of a page's slots, the best first."""
    if value is None:
        return None
    qualities = fields.row(value, "slots")
    for j, quality in enumerate(qualities):
        fields.positive(quality, f"slots[{j}]")
        if j and quality > qualities[j - 1]:
            raise InputError(
                f"slots[{j}]: qualities must not rise, but {show(quality)} is above "
                f"{show(qualities[j - 1])}; list the best slot first"
            )
    if any(group.cap is not None for group in groups):
        raise InputError(
            "slots: they cannot come with a cap; a bidder already gets at most one slot of a page"
        )
    return qualities


def perishable(value: object, slots: Row | None) -> bool:
    """Whether a unit is lost unless it is handed over within its own batch. Pages always are."""
    if value is None:
        return slots is not None
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"perishable: expected true or false, got {describe(value)}")
    if slots is not None and not value:
        raise InputError("perishable: pages with slots cannot wait, so it must not be false")
    return bool(value)


def check_listed(groups: object, joint: object) -> None:
    """Refuse a joint prior over bidders who are not listed."""
    if joint is not None and groups is None:
        raise InputError("joint: needs 'groups', with one group for each bidder")


def joint(value: object, groups: Sequence[Group], notes: list[str]) -> Joint:
    """A correlated prior over the types of these groups, each of which is one bidder."""
    indices = [{label: t for t, label in enumerate(group.types)} for group in groups]
    listed: dict[tuple[int, ...], object] = {}
    for p, item in enumerate(fields.items(value, "joint")):
        data = fields.record(item, f"joint[{p}]", ["profile", "probability"])
        profile = _profile(data["profile"], f"joint[{p}].profile", indices)
        if profile in listed:
            raise InputError(f"joint[{p}].profile: this profile is listed twice")
        fields.non_negative(data["probability"], f"joint[{p}].probability")
        listed[profile] = data["probability"]
    weights = fields.probabilities(list(listed.values()), "joint probabilities", notes)
    return Joint(tuple(listed), weights)


def _profile(value: object, place: str, indices: list[dict[Label, int]]) -> tuple[int, ...]:
    profile = []
    for i, bid in enumerate(fields.items(value, place, len(indices), "bidder")):
        label = fields.label(bid, f"{place}[{i}]")
        if label not in indices[i]:
            raise InputError(f"{place}[{i}]: {describe(label)} is no type of groups[{i}]")
        profile.append(indices[i][label])
    return tuple(profile)


def with_marginals(groups: Sequence[Group], joint: Joint) -> tuple[Group, ...]:
    """Correlated bidders, each with her marginal as her prior. Every type must have some of it."""
    found = []
    for i, group in enumerate(groups):
        marginal = joint.marginal(i, len(group.types))
        if 0 in marginal:
            raise InputError(
                f"groups[{i}].types: type {describe(group.types[marginal.index(0)])} has "
                "probability 0 under 'joint', so its interim allocation has no meaning"
            )
        found.append(replace(group, prior=Ratios.of(marginal)))
    return tuple(found)
