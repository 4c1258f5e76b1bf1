"""Arrays that differ only in a number or a name along their path: one a unit, or a trial."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skising.io._selection import heading_words
from skising.io.arrays._variables import Variable, Variables
from skising.io.spikes import _headings as headings
from skising.io.spikes._sorting import Levels, natural_key

_STEP = re.compile(r"\[[\d*]+\]|[^.\[]+")
_NUMBER = re.compile(r"\d+(?:[a-zA-Z](?![a-zA-Z]))?")
"""With the letter that ends Plexon's sig001a."""
_ROLES = {"units": headings.UNIT, "trials": headings.TRIAL, "channels": headings.SITE}


class AmbiguousCells(ValueError):
    """Cells hold spike times, but either of their indices could count trials."""

    def __init__(self, name: str, shape: str) -> None:
        super().__init__(
            f"{name!r} holds {shape} arrays of spike times. Pass axes= one of 'units,trials', "
            "'trials,units' or 'channels,units'."
        )
        self.name = name


class Family(NamedTuple):
    """The arrays that a name such as ``units[*].times`` or ``sig*`` stands for."""

    name: str
    members: list[str]


def is_vector(variable: Variable) -> bool:
    """Whether an array has at most one long axis."""
    return variable.rank <= 1


def parent_and_leaf(name: str) -> tuple[str, str]:
    """Cut a name at its last dot. The indices of a final cell array belong to neither part."""
    parent, _, leaf = re.sub(r"(\[[\d*]+\])+$", "", name).rpartition(".")
    return parent, leaf


def families_in(variables: Variables) -> list[Family]:
    """Group arrays by their path without its numbers; or, in ragged groups, without a name."""
    names = sorted((name for name in variables if "@" not in name), key=natural_key)
    numbered: dict[str, list[str]] = defaultdict(list)
    named: dict[str, list[str]] = defaultdict(list)
    for name in names:
        numbered[re.sub(r"(\[\*\])+", "[*]", _NUMBER.sub("*", name))].append(name)
    for pattern, members in numbered.items():
        arrays = [variables[name] for name in members]
        if "[" not in pattern and any(array.rank == 1 and not array.is_text for array in arrays):
            *parents, leaf = members[0].split(".")
            named[".".join([*parents, "*"])] += members
            if parents:
                named[".".join([*parents[:-1], "*", leaf])] += members
    families = [
        Family(pattern, members)
        for pattern, members in named.items()
        if _is_ragged(variables, members) and not any({*members} <= {*m} for m in numbered.values())
    ]
    return families + [
        Family(pattern, members)
        for pattern, members in numbered.items()
        if len(members) > 1 or "[" in pattern
    ]


def family_ids(family: Family, axes: Sequence[str] | None) -> tuple[Levels, Levels | None] | None:
    """The unit of each member, and its trial if one step of the path counts trials."""
    paths = [_STEP.findall(name) for name in family.members]
    if len({len(path) for path in paths}) > 1:  # cells nested to different depths
        return Levels(np.arange(len(paths)), list(range(len(paths)))), None
    steps = list(zip(*paths, strict=True))
    varying = [k for k, step in enumerate(steps) if len(set(step)) > 1] or [len(steps) - 1]
    keys = [np.array([_key(text) for text in steps[k]], object) for k in varying]
    titles = [next((s[0] for s in steps[k::-1] if s[0][0] != "["), "") for k in varying]
    if axes is not None:
        is_trial = _trial_axes(axes, len(keys))
    elif len(set(titles)) == len(titles):
        is_trial = [headings.says(title, headings.TRIAL) for title in titles]
        is_trial = (
            is_trial if len(keys) > 1 or not headings.says(titles[0], headings.SPIKE) else [False]
        )
    else:
        is_trial = [False] * len(keys)
    if all(is_trial):
        return None
    is_full = len(paths) == np.prod([len(set(key)) for key in keys])
    is_open = len(keys) > 1 and is_full and steps[varying[-1]][0][0] == "[" and not any(is_trial)
    has_sites = headings.says(titles[0], headings.SITE) and titles[0] != titles[-1]
    if is_open and axes is None and not has_sites:
        raise AmbiguousCells(family.name, " x ".join(str(len(set(key))) for key in keys))
    units = Levels.of(*(key for key, trial in zip(keys, is_trial, strict=True) if not trial))
    trials = [key for key, trial in zip(keys, is_trial, strict=True) if trial]
    return units, Levels.of(*trials) if trials else None


def parse_cell_axes(axes: str | Sequence[str]) -> list[str]:
    """The role of each index of a cell array, from "units,trials" or ("channels", "units")."""
    words = heading_words(str(axes))
    roles = [role for word in words for role, names in _ROLES.items() if word in names]
    if len(roles) != len(words) or "units" not in roles:
        raise ValueError(
            "For spike times, axes must name 'units', and any 'trials' or 'channels', in the "
            f"order of the cells' indices, such as 'units,trials'; got {axes!r}."
        )
    return roles


def _trial_axes(axes: Sequence[str], n_indices: int) -> list[bool]:
    if len(axes) != n_indices:
        raise ValueError(f"axes names {len(axes)} axes, but the arrays have {n_indices} indices.")
    return [role == "trials" for role in axes]


def _key(step: str) -> int | str:
    number = step.strip("[]")
    return int(number) if step[0] == "[" else step


def _is_ragged(variables: Variables, members: list[str]) -> bool:
    """Whether these could be units with names of their own, rather than the fields of a table."""
    sizes = [variables[name].size for name in members]
    is_field = (
        headings.says(leaf, headings.EVENT | headings.TRIAL)
        or headings.numbers_a(leaf, headings.TIME)
        for leaf in {parent_and_leaf(name)[1] for name in members}
    )
    is_one_field = len({parent_and_leaf(name)[1] for name in members}) == 1
    return 2 * len(set(sizes)) > max(len(sizes), 2) and (is_one_field or not any(is_field))
