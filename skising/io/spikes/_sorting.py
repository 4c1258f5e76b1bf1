"""From spikes as a source lists them, with units, labels and trials, to `SpikeTrains`."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising.io._report import Notes
from skising.io._selection import as_list
from skising.io.spikes import _headings as headings
from skising.io.spikes._time import as_seconds, has_fractions, ticks_per_second
from skising.io.spikes._trains import SpikeTrains, find_units
from skising.io.spikes._trials import end_to_end, lie_over_one_another

USUAL_LABELS = ("good", "mua", "noise", "unsorted")
_UNSORTED_IDS = {"0": "unsorted", "255": "noise"}
"""Within a channel, in the exports of Plexon and Blackrock."""
_MOST_LABEL_COLUMNS = 6
"""More columns than these are the samples of a waveform."""


class Request(NamedTuple):
    """The options of `read_spikes` that do not depend on the source."""

    units: Any = None
    labels: Any = None
    ticks: float | None = None
    window: FloatArray | None = None


class Levels(NamedTuple):
    """An id for each spike, as positions in `ids`."""

    codes: NDArray[np.intp]
    ids: list[Any]

    @classmethod
    def of(cls, *columns: NDArray[Any]) -> "Levels":
        """Ids in natural order, u2 before u10. Those of several columns are joined, as in 3_1."""
        import pandas as pd

        codes = np.zeros(len(columns[0]), np.intp)
        for column in columns:
            codes = pd.factorize(codes * len(codes) + pd.factorize(column)[0])[0]
        examples = np.zeros(codes.max(initial=-1) + 1, np.intp)
        examples[codes] = np.arange(len(codes))
        rows = list(zip(*(column[examples].tolist() for column in columns), strict=True))
        order = sorted(range(len(rows)), key=lambda k: list(map(natural_key, rows[k])))
        ids = [rows[k][0] if len(columns) == 1 else "_".join(map(str, rows[k])) for k in order]
        return cls(np.argsort(order)[codes], ids)


@dataclass
class Sorting:
    """Every spike's time and unit, and what else the source says."""

    times: NDArray[Any]
    units: Levels
    trials: Levels | None = None
    heading: str = ""
    """The name of the times, which may state their unit."""
    ticks: float | None = None
    """A second in the unit of the times, if the source states it elsewhere."""
    labels: Mapping[Any, str] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    """The labels that the format reserves for what is no unit."""

    @classmethod
    def of_trains(cls, ids: Sequence[Any], trains: Sequence[NDArray[Any]]) -> "Sorting":
        """From one array of times a unit."""
        codes = np.repeat(np.arange(len(ids)), [len(train) for train in trains])
        filled = [train for train in trains if len(train)]
        return cls(np.concatenate(filled or [np.empty(0)]), Levels(codes, list(ids)))


def with_context(
    times: NDArray[Any], units: NDArray[Any], others: Mapping[str, Any], notes: Notes
) -> Sorting:
    """Tell units and trials apart by the other columns, each a name and its loader."""

    def load(words: frozenset[str]) -> dict[str, NDArray[Any]]:
        return {name: others[name]() for name in others if headings.numbers_a(name, words)}

    sites = {name: ids for name, ids in load(headings.SITE).items() if _recur(units, ids)}
    if any(_restart(units, ids) for ids in sites.values()):
        sorting = Sorting(times, Levels.of(*sites.values(), units))
        notes.add(f"Units are numbered afresh for each {', '.join(sites)}, so ids read like 3_1.")
        sorting.labels = {
            u: _UNSORTED_IDS.get(u.split("_")[-1], "sorted") for u in sorting.units.ids
        }
        if "unsorted" in sorting.labels.values():
            notes.guess("Kept the units numbered 0; if they are unsorted, pass labels='sorted'.")
    else:
        sorting = Sorting(times, Levels.of(units))
        if sites:
            notes.guess(
                f"Took an id that occurs at several of {', '.join(sites)} for one unit; "
                "columns=(channel, unit, time) keeps them apart."
            )
    if several := [name for name, ids in load(headings.RECORDING).items() if (ids != ids[0]).any()]:
        notes.guess(f"{several[0]!r} varies, but all units were taken as recorded together.")
    if len(trials := list(load(headings.TRIAL).values())) > 0:
        within = [ids for ids in load(headings.CONDITION).values() if _restart(trials[0], ids)]
        sorting.trials = Levels.of(*within, *trials)
    elif any(headings.says(name, headings.TRIAL) for name in others):
        notes.guess(
            "The column of trials was not used; if the times count from the start of each "
            "trial, name it in groups=."
        )
    elif not sites and (unused := _overlaid(times, units, others)):
        notes.guess(
            f"{unused!r} was not used. If it tells units apart, pass columns=({unused!r}, unit, "
            "time); if the times count from each of its trials, name it in groups=."
        )
    return sorting


def spike_trains(
    sorting: Sorting, request: Request, notes: Notes, *, takes_whole_seconds: bool = False
) -> SpikeTrains:
    """Convert to seconds, lay the trials end to end, and choose the units."""
    ticks = request.ticks or sorting.ticks or _stated_ticks(sorting, takes_whole_seconds, notes)
    times = as_seconds(sorting.times, "The spike times") / (ticks or 1)
    is_kept, trials = np.isfinite(times), None
    if np.isinf(times).any():
        raise ValueError("The spike times hold infinity.")
    if sorting.trials is not None and is_kept.any():
        times, trials = end_to_end(times, sorting.trials.codes, request.window, notes)
        is_kept, numbers = ~np.isnan(times), sorting.trials.ids
        is_numbered = trials is not None and isinstance(numbers[0], int)
        if is_numbered and (n_absent := numbers[-1] + 1 - numbers[0] - len(numbers)):
            notes.guess(f"Trial numbers with no spike ({n_absent:,}) were taken as not recorded.")
    elif request.window is not None:
        raise ValueError("window= needs times that count from each trial's start; see groups=.")
    codes, ids = sorting.units.codes[is_kept], sorting.units.ids
    ends = np.cumsum(np.bincount(codes, minlength=len(ids)))
    by_unit = dict(
        zip(ids, np.split(times[is_kept][np.argsort(codes, kind="stable")], ends), strict=False)
    )
    chosen = choose_units(ids, sorting.labels, request, notes, sorting.left_out)
    trains = SpikeTrains({unit: by_unit[unit] for unit in chosen}, intervals=trials, trials=trials)
    trains._is_converted = ticks not in (None, 1)
    trains._is_end_to_end = trials is not None
    return trains


def choose_units(
    ids: Sequence[Any],
    labels: Mapping[Any, str],
    request: Request,
    notes: Notes,
    left_out: tuple[str, ...] = (),
) -> list[Any]:
    """The ids that `units=` and `labels=` ask for. A unit with no label is unsorted."""
    chosen = find_units(request.units, ids)
    if not labels:
        if request.labels is not None:
            raise ValueError("There are no labels to filter by; units= chooses units by id.")
        return chosen
    label_of = {unit: labels.get(unit, "unsorted").casefold() for unit in chosen}
    counts = Counter(label_of.values())
    notes.add(f"Labels: {', '.join(f'{n} {label}' for label, n in counts.most_common(8))}.")
    if request.labels is not None:
        wanted = {str(label).casefold() for label in as_list(request.labels)}
        if wanted.isdisjoint(counts):
            raise ValueError(
                f"No unit has a label in {sorted(wanted)}. The labels are {sorted(counts)}."
            )
        if "good" in wanted and (unusual := counts.keys() - {*USUAL_LABELS, *wanted}):
            notes.guess(f"Left out the clusters labelled {sorted(unusual)}; labels= can add them.")
        return [unit for unit in chosen if label_of[unit] in wanted]
    if request.units is not None:
        return chosen
    kept = [unit for unit in chosen if label_of[unit] not in left_out]
    if len(kept) < len(chosen):
        said = " or ".join(left_out)
        notes.add(f"Left out {len(chosen) - len(kept)} clusters as {said}; labels= can add them.")
    if counts["noise"] and "noise" not in left_out:
        best = "sorted" if counts["sorted"] else "good"
        notes.guess(f"Kept {counts['noise']} clusters labelled noise; labels={best!r} drops them.")
    return kept


def natural_key(unit: Hashable) -> Any:
    """Sorts u2 before u10."""
    if not isinstance(unit, str):
        return unit
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), unit), unit


def _stated_ticks(sorting: Sorting, takes_whole_seconds: bool, notes: Notes) -> float | None:
    time_unit = headings.time_unit_in(sorting.heading)
    if time_unit is not None:
        notes.add(f"Read the times in {time_unit}, as their heading {sorting.heading!r} says.")
    elif not has_fractions(sorting.times):
        if not takes_whole_seconds:
            raise ValueError(
                "The spike times are all whole numbers, and nothing states their unit. Pass "
                "time_unit=, or sampling_rate= if they are samples."
            )
        notes.guess(
            "The times are all whole numbers, and were taken as seconds; if they are milliseconds "
            "or samples, pass time_unit=."
        )
    return ticks_per_second(time_unit, None)


def _overlaid(times: NDArray[Any], units: NDArray[Any], others: Mapping[str, Any]) -> str | None:
    """A column of labels, under each of which the same units fire at the same times."""
    names = [name for name in others if not headings.says(name, headings.EVENT)]
    for name in names if len(names) <= _MOST_LABEL_COLUMNS else ():
        labels = others[name]()
        if labels.dtype.kind != "f" and _restart(units, labels):
            levels = Levels.of(labels)
            if 4 * len(levels.ids) <= len(times) and lie_over_one_another(times, levels.codes):
                return name
    return None


def _spread(ids: NDArray[Any], sites: NDArray[Any]) -> tuple[int, int]:
    """At how many sites the most widespread id occurs, and how many sites there are."""
    import pandas as pd

    site, names = pd.factorize(sites, use_na_sentinel=False)
    pairs = pd.unique(pd.factorize(ids)[0] * len(names) + site)
    return int(np.bincount(pairs // len(names)).max()), len(names)


def _recur(ids: NDArray[Any], sites: NDArray[Any]) -> bool:
    return _spread(ids, sites)[0] > 1


def _restart(ids: NDArray[Any], sites: NDArray[Any]) -> bool:
    """Whether numbering starts afresh at each site, rather than a unit drifting between two."""
    widest, n_sites = _spread(ids, sites)
    return widest > max(1, n_sites / 2)
