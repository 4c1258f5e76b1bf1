"""What the name of a column or an array says about its role."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from skising.io._selection import heading_words

Key = TypeVar("Key")


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME_UNIT_OF_WORD = {
    **dict.fromkeys(("s", "sec", "second"), "s"),
    **dict.fromkeys(("ms", "msec", "millisecond"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "microsecond"), "us"),
    **dict.fromkeys(("sample", "frame", "tick"), "samples"),
}
TIME = _set("time timestamp spiketime t ts") | _TIME_UNIT_OF_WORD.keys()
UNIT = _set("unit neuron cell cluster clu sender sortcode")
"""Words for a sorted unit, as against the `SITE` at which it was recorded."""
SITE = _set("channel chan ch electrode elec tetrode tt shank probe well wire")
TRIAL = _set("trial repeat repetition rep sweep")
CONDITION = _set("block run condition cond stimulu stim direction orientation odor session")
RECORDING = _set("session recording animal subject mouse rat file")
SPIKE = UNIT | _set("spike spk spiketime spiketrain train sig st sua mua")
EVENT = _set(
    "stim stimulu event evt lick reward onset offset start stop end wheel trigger ttl sync "
    "interval amp amplitude depth waveform wf isi position pos rate lfp strobed keyboard "
    "layout geometry"
)
_NUMBERING = _set("id idx index number num no nr n spike name label raw")


def says(name: str, words: Iterable[str]) -> bool:
    """Whether a name has one of these words."""
    return not set(heading_words(name)).isdisjoint(words)


def numbers_a(name: str, words: frozenset[str]) -> bool:
    """Whether a name is like trial or trial_id, rather than trial_type."""
    return says(name, words) and set(heading_words(name)) <= words | _NUMBERING


def best_named(names: Mapping[Key, str], *vocabularies: Iterable[str]) -> list[Key]:
    """Those with a word of the first vocabulary that any has. unit_id comes before unit_type."""
    for words in map(frozenset, vocabularies):
        if found := [key for key, name in names.items() if says(name, words)]:
            return [key for key in found if numbers_a(names[key], words)] or found
    return []


def time_unit_in(name: str) -> str | None:
    """The unit that a heading such as "time (ms)" states."""
    return next(filter(None, map(_TIME_UNIT_OF_WORD.get, heading_words(name)[::-1])), None)
