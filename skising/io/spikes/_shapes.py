"""The few shapes that spike times take among the arrays of any container.

They are an array for each unit; times beside as many ids; times end to end beside a count or an
index for each unit; a matrix of unit and time; and a padded matrix.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._warnings import abridged
from skising.io._limits import check_array_size
from skising.io._report import Notes
from skising.io._selection import Column, as_list, heading_words
from skising.io.arrays._variables import Variable, Variables, load_variable
from skising.io.spikes import _headings as headings
from skising.io.spikes._families import Family, families_in, family_ids, is_vector, parent_and_leaf
from skising.io.spikes._padded import padded_trains
from skising.io.spikes._sorting import USUAL_LABELS, Levels, Sorting, with_context
from skising.io.spikes._time import has_fractions, is_regular, ticks_per_second

_RATE = re.compile(r"fs|sr|srate|sf(req)?|sampl(e|ing)?[ _]?(rate|freq(uency)?)(_?hz)?", re.I)
_ID_WORDS = (headings.UNIT, ("id", "gid", "uid", "label", "assign", "i"), ("template",))
_SURE, _FEWEST_SPIKES = 2, 5


class Found(NamedTuple):
    """Spike times under some name, and what was guessed to read them."""

    name: str
    sorting: Sorting
    notes: Notes


class Tree:
    """The arrays of a container. One number or text in each of many structs makes a vector."""

    def __init__(self, variables: Variables) -> None:
        self.arrays = dict(variables)
        self.families: list[Family] = []
        for family in families_in(variables):
            members = [variables[name] for name in family.members]
            if all(member.size == 1 for member in members):
                load = partial(_joined, members)
                self.arrays[family.name] = Variable((len(members),), load, members[0].is_text)
            elif not any(member.is_text for member in members):
                self.families.append(family)
        self._children = defaultdict(list)
        for name, variable in self.arrays.items():
            if is_vector(variable) and not re.search(r"@|\d\]$", name):
                self._children[parent_and_leaf(name)[0]].append(name)

    def vector(self, name: str) -> NDArray[Any]:
        """Load an array as a vector."""
        if self.arrays[name].is_text:
            return np.strings.strip(self.arrays[name].load()).ravel()
        return load_variable(self.arrays, name).ravel()

    def ids(self, name: str) -> NDArray[Any]:
        """Load a vector of labels, as integers where they are whole."""
        values = self.vector(name)
        is_whole = (
            values.dtype.kind == "f" and np.isfinite(values).all() and not has_fractions(values)
        )
        return values.astype(np.int64) if is_whole else values

    def beside(self, name: str, length: int | None = None) -> dict[str, str]:
        """The full and the short name of each other vector in the same place."""
        return {
            other: parent_and_leaf(other)[1]
            for other in self._children[parent_and_leaf(name)[0]]
            if other != name and length in (None, self.arrays[other].size)
        }


def find_spikes(
    variables: Variables,
    variable: str | None,
    columns: Sequence[Any],
    axes: Sequence[str] | None,
    groups: Column | None = None,
) -> list[Found]:
    """The readings with the best evidence in their names. More than one leaves it open."""
    tree = Tree(variables)
    if columns:
        return [_chosen_columns(tree, variable, columns, groups)]
    if groups is not None:
        raise ValueError("With arrays, groups= needs columns=(unit, time) to name the other two.")
    readers = [entry for entry in _readers(tree, axes) if _is_within(entry[0], variable)]

    def evidence(entry: tuple[str, object]) -> int:
        return _evidence(entry[0]) + (_SURE + 1) * (_plain(entry[0]) == _plain(variable))

    for level, entries in groupby(sorted(readers, key=evidence, reverse=True), evidence):
        found = []
        for name, read in entries if level >= 0 else ():
            notes = Notes()
            if (sorting := read(level >= _SURE, notes)) is not None:
                found.append(Found(name, _with_time_unit(tree, name, sorting, notes), notes))
        if found:
            return _without_repeats(found)
    return []


def _readers(
    tree: Tree, axes: Sequence[str] | None
) -> Iterator[tuple[str, Callable[[bool, Notes], Sorting | None]]]:
    in_family = {name for family in tree.families for name in family.members if "[" in name}
    for family in tree.families:
        yield family.name, partial(_one_array_a_unit, tree, family, axes)
    for name, variable in tree.arrays.items():
        if not variable.is_text and name not in in_family and variable.size > 1:
            if variable.rank == 2:
                yield name, partial(_matrix, tree, name)
            elif variable.rank == 1:
                yield name, partial(_vector, tree, name)


def _evidence(name: str) -> int:
    """2 for a name like spike_times, 1 for times or units, 0 for x, and -1 for stimulus_times."""
    leaf = parent_and_leaf(name)[1]
    words = heading_words(leaf) or [""]
    if leaf == "cluster_class":
        return _SURE
    is_of_spikes = headings.says(name, headings.SPIKE)
    if headings.says(leaf if is_of_spikes else name, headings.EVENT):
        return -1
    is_time = headings.says(leaf, headings.TIME) or words[-1] in headings.SPIKE - headings.UNIT
    return is_of_spikes + (is_time or words[:2] == ["spike", "indexe"])


def _plain(name: str | None) -> str | None:
    return name and name.replace("[*]", "").replace("/", ".").strip(".")


def _is_within(name: str, variable: str | None) -> bool:
    if variable is None:
        return True
    return bool(re.match(rf"{re.escape(_plain(variable) or '')}($|[.\[])", _plain(name) or ""))


def _without_repeats(found: list[Found]) -> list[Found]:
    """Programs often store the same spikes twice: in samples and in seconds, or in two shapes."""

    def likeliest_first(entry: Found) -> tuple[bool, bool]:
        return not has_fractions(entry.sorting.times), not headings.says(entry.name, ["time"])

    by_content: dict[tuple[int, ...], Found] = {}
    for entry in sorted(found, key=likeliest_first):
        counts = np.bincount(entry.sorting.units.codes)
        by_content.setdefault(tuple(np.sort(counts[counts > 0])), entry)
    return list(by_content.values())


def _one_array_a_unit(
    tree: Tree, family: Family, axes: Sequence[str] | None, is_named: bool, notes: Notes
) -> Sorting | None:
    members = [tree.arrays[name] for name in family.members]
    if not all(map(is_vector, members)) or not (is_named or len(members) > 1):
        return None
    check_array_size([sum(member.size for member in members)], 8, f"The times in {family.name!r}")
    trains = []
    for name in family.members:
        train = tree.vector(name)
        trains.append(train[~np.isnan(train)])
        if not is_named and not _is_sorted(trains[-1]):
            return None
    longest = max(trains, key=len)
    is_like_spikes = (
        len(longest) >= _FEWEST_SPIKES and _is_varied(longest) and not is_regular(longest)
    )
    if not (is_like_spikes or (is_named and len(longest))):
        return None
    if not all(map(_is_sorted, trains)):
        notes.guess("The times are not in order; they must count from the start of the recording.")
    if (levels := family_ids(family, axes)) is None:
        return None
    units, trials = levels
    sorting = Sorting.of_trains(range(len(trains)), trains)
    member = sorting.units.codes
    sorting.units = Levels(units.codes[member], units.ids)
    if trials is not None:
        sorting.trials = Levels(trials.codes[member], trials.ids)
    elif all(isinstance(unit, int) for unit in units.ids):
        _name_units(tree, family.name, sorting)
    elif family.name.endswith("[*]"):  # A table of channels by units has empty places.
        sorting.units = Levels.of(np.array(units.ids, object)[sorting.units.codes])
    notes.add(f"Took each array of {family.name!r} for the spike times of one unit.")
    return sorting


def _vector(tree: Tree, name: str, is_named: bool, notes: Notes) -> Sorting | None:
    size = tree.arrays[name].size
    others = tree.beside(name, size)
    others = {full: leaf for full, leaf in others.items() if not headings.says(leaf, headings.TIME)}
    unranked = {f: leaf for f, leaf in others.items() if not headings.says(leaf, headings.TRIAL)}
    units = headings.best_named(unranked, *_ID_WORDS, headings.SITE)
    units = units or (list(unranked) if len(unranked) == 1 else [])
    is_time = is_named or headings.says(parent_and_leaf(name)[1], headings.TIME)
    if len(units) == 1:
        times, ids = tree.vector(name), tree.ids(units[0])
        if ids.dtype.kind != "f" and _are_spikes(times, ids, is_time):
            record = notes.add if headings.best_named(unranked, *_ID_WORDS) else notes.guess
            record(f"Took the units from {units[0]!r} and the times from {name!r}.")
            context = {leaf: partial(tree.ids, f) for f, leaf in others.items() if f != units[0]}
            return with_context(times, ids, context, notes)
    return _times_end_to_end(tree, name, is_named, notes)


def _times_end_to_end(tree: Tree, name: str, is_named: bool, notes: Notes) -> Sorting | None:
    size = tree.arrays[name].size
    for other in tree.beside(name):
        if not 1 < tree.arrays[other].size < size or tree.arrays[other].is_text:
            continue
        marks = tree.ids(other)
        if marks.dtype.kind not in "iu" or headings.says(parent_and_leaf(other)[1], headings.TRIAL):
            continue
        for edges in _possible_edges(marks.astype(np.int64), size):
            times = tree.vector(name)
            falls = np.flatnonzero(times[1:] < times[:-1]) + 1
            is_proven = len(falls) and np.isin(falls, edges).all() and _is_varied(times)
            if is_proven or (is_named and headings.says(other, ("count", "index", "n", "num"))):
                notes.add(f"Cut {name!r} into units by {other!r}.")
                sorting = Sorting.of_trains(range(len(edges) - 1), np.split(times, edges[1:-1]))
                _name_units(tree, name, sorting, but=other)
                return sorting
    return None


def _possible_edges(marks: NDArray[np.int64], size: int) -> Iterator[NDArray[np.int64]]:
    """Read a vector as counts, as ends or as starts, where that covers every spike."""
    starts = [np.r_[marks - first, size] for first in (0, 1)]
    for edges in (np.r_[0, np.cumsum(marks)], marks, np.r_[0, marks], marks - 1, *starts):
        if edges[0] == 0 and edges[-1] == size and _is_sorted(edges):
            yield edges


def _matrix(tree: Tree, name: str, is_named: bool, notes: Notes) -> Sorting | None:
    if not isinstance(matrix := tree.arrays[name].load(), np.ndarray):
        return None
    matrix = matrix.squeeze()
    if matrix.dtype.kind not in "iuf":
        return None
    tall = matrix.T if matrix.shape[0] < matrix.shape[1] else matrix
    is_wave_clus = parent_and_leaf(name)[1] == "cluster_class"
    for ids, times in (tall.T, tall.T[::-1]) if tall.shape[1] == 2 else ():
        if (
            not has_fractions(ids)
            and np.isfinite(ids).all()
            and _are_spikes(times, ids, is_wave_clus)
        ):
            sorting = Sorting(times, Levels.of(ids.astype(np.int64)))
            notes.add(f"Took the two columns of {name or 'the array'!r} for unit and time.")
            if is_wave_clus:
                notes.add("wave_clus gives times in ms.")
                sorting.ticks, sorting.left_out = 1e3, ("unsorted",)
                sorting.labels = {u: "sorted" if u else "unsorted" for u in sorting.units.ids}
            return sorting
    for rows in (tall.T, tall):
        if (trains := padded_trains(rows)) is not None:
            notes.guess(f"Took {name or 'the array'!r} for the padded times of {len(rows)} units.")
            sorting = Sorting.of_trains(range(len(rows)), trains)
            _name_units(tree, name, sorting)
            return sorting
    return None


def _chosen_columns(
    tree: Tree, variable: str | None, columns: Sequence[Any], groups: Column | None
) -> Found:
    """The arrays, or the columns of a matrix, that hold the units and then the times."""
    names = {_plain(name): name for name, array in tree.arrays.items() if is_vector(array)}
    matrices = [n for n, a in tree.arrays.items() if a.rank == 2 and _is_within(n, variable)]
    if len(matrices) == 1 and all(str(column).isdecimal() for column in columns):
        matrix = load_variable(tree.arrays, matrices[0]).squeeze()
        vectors = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
        tree = Tree({str(k): Variable(v.shape, v.copy) for k, v in enumerate(vectors[:100])})
        names, variable = {name: name for name in tree.arrays}, None
    wanted = [_plain(f"{variable or ''}.{column}") for column in (*as_list(groups), *columns)]
    chosen = [names[name] for name in wanted if name in names]
    if (
        len(columns) < 2
        or len(chosen) < len(wanted)
        or len({tree.arrays[name].size for name in chosen}) > 1
    ):
        raise ValueError(
            "columns= must give vectors of one length: that of units, then that of times. The "
            f"vectors are: {abridged(list(names), 30)}."
        )
    *ids, times = *map(tree.ids, chosen[:-1]), tree.vector(chosen[-1])
    if any(column.dtype.kind == "f" and np.isnan(column).any() for column in ids):
        raise ValueError("The units hold NaN, but every spike needs a unit.")
    others = tree.beside(chosen[-1], len(times))
    context = {leaf: partial(tree.ids, f) for f, leaf in others.items() if f not in chosen}
    if groups is not None:
        context = {"trial": partial(np.asarray, ids.pop(0))}
    notes = Notes()
    sorting = with_context(times, ids[-1], context, notes)
    if len(ids) > 1:
        sorting.units = Levels.of(*ids)
    return Found(chosen[-1], _with_time_unit(tree, chosen[-1], sorting, notes), notes)


def _name_units(tree: Tree, name: str, sorting: Sorting, but: str = "") -> None:
    """Take ids and labels from vectors with an entry for each unit."""
    others = tree.beside(name, len(sorting.units.ids))
    others.pop(but, None)
    for other in headings.best_named(others, ("name",), *_ID_WORDS[:2])[:1]:
        ids = tree.ids(other).tolist()
        if len(set(ids)) == len(ids) and not any(isinstance(unit, float) for unit in ids):
            sorting.units = Levels(sorting.units.codes, ids)
    for other in filter(lambda other: tree.arrays[other].is_text, others):
        labels = np.strings.lower(tree.vector(other)).tolist()
        if not set(labels).isdisjoint(USUAL_LABELS):
            sorting.labels = dict(zip(sorting.units.ids, labels, strict=True))


def _with_time_unit(tree: Tree, name: str, sorting: Sorting, notes: Notes) -> Sorting:
    """Look for a text such as ``unit = "ms"``, or for the rate of times in whole samples."""
    sorting.heading = parent_and_leaf(name)[1].replace("*", "")
    stated: dict[float | None, str] = {}
    for other, variable in tree.arrays.items():
        owner, leaf = re.split(r"[.@](?=[^.@]*$)", "." + other)
        if variable.size != 1 or sorting.ticks:
            continue
        if variable.is_text and headings.says(leaf, ["unit"]) and f".{name}".startswith(owner):
            if (time_unit := headings.time_unit_in(tree.vector(other)[0])) not in (None, "samples"):
                stated = {ticks_per_second(time_unit, None): other}
                break
        elif not variable.is_text and _RATE.fullmatch(leaf):
            is_samples = headings.time_unit_in(sorting.heading) in (None, "samples")
            if (
                is_samples
                and not has_fractions(sorting.times)
                and 0 < tree.vector(other)[0] < np.inf
            ):
                stated[float(tree.vector(other)[0])] = other
    if len(stated) == 1:
        ((sorting.ticks, source),) = stated.items()
        notes.guess(f"Took {sorting.ticks:g} of the times' units for a second, as {source!r} says.")
    return sorting


def _are_spikes(times: NDArray[Any], ids: NDArray[Any], is_named: bool) -> bool:
    """Whether ids repeat, beside times that are in order for each of them, or are named so."""
    units = Levels.of(ids)
    if len(times) > _FEWEST_SPIKES and is_regular(times):  # a clock
        return False
    if is_named:
        return len(units.ids) < len(ids)
    order = np.argsort(units.codes, kind="stable")
    is_in_order = (times[order][1:] >= times[order][:-1]) | (np.diff(units.codes[order]) > 0)
    is_enough = len(times) >= max(_FEWEST_SPIKES, 2 * len(units.ids))
    return bool(is_enough and is_in_order.all() and _is_varied(times))


def _is_sorted(values: NDArray[Any]) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _is_varied(times: NDArray[Any]) -> bool:
    """Whether values seldom repeat their neighbour, as labels and counts do."""
    return bool((times[1:] != times[:-1]).mean() > 0.3 and len(np.unique(times[:1000])) > 4)


def _joined(scalars: list[Variable]) -> NDArray[Any]:
    return np.concatenate([np.ravel(scalar.load()) for scalar in scalars])
