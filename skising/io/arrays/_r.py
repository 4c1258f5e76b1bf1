"""The objects in R's .rda, .RData and .rds files. Functions and promises in them are never run."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skising._optional import import_optional
from skising.io._formats import read_inflated
from skising.io._limits import MAX_DEPTH, check_array_size
from skising.io._report import parsing
from skising.io.tables._frames import is_frame, with_plain_labels


def r_objects(path: Path, missing_values: Collection[str | float]) -> dict[str, object]:
    """Name each vector, matrix and data frame, as ``a``, ``a.b`` or ``a[0]``."""
    rdata = import_optional("rdata", "Reading R files")
    content = read_inflated(path)
    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for kind in (b"compact_intseq", b"compact_realseq"):
        expanders[kind] = partial(_checked_sequence, expanders[kind])
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP}
    classes["haven_labelled"] = partial(_labelled, missing_values)
    with parsing("R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about classes such as tibble's
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
        return dict(_flattened("", rdata.conversion.convert(parsed, classes), MAX_DEPTH))


def _checked_sequence(expand: Any, state: Any) -> object:
    """R stores 1:n as three numbers."""
    check_array_size([state.value[0]], 40, "A sequence")
    return expand(state)


def _labelled(missing_values: Collection[str | float], codes: Any, attrs: Mapping[str, Any]) -> Any:
    """A column that the haven package took over from Stata or SPSS."""
    import pandas as pd

    if not hasattr(attrs.get("labels"), "coords"):
        return codes
    label_of = {code: str(text) for text, code in attrs["labels"].to_series().items()}
    frame = pd.DataFrame({"codes": codes})
    frame = frame.mask(frame.isin(np.ravel(attrs.get("na_values", [])).tolist()))
    return with_plain_labels(frame, {"codes": label_of}, missing_values)["codes"].array


def _flattened(name: str, value: Any, depth: int) -> Iterator[tuple[str, object]]:
    if isinstance(value, Mapping | list):
        for key in (value if isinstance(value, Mapping) else range(len(value))) if depth else ():
            inner = f"{name}[{key}]" if isinstance(key, int) else f"{name}.{key}".removeprefix(".")
            yield from _flattened(inner, value[key], depth - 1)
    elif is_frame(value):
        yield name, value
    elif hasattr(value, "coords"):  # A matrix with named columns is a table.
        has_names = value.ndim == 2 and value.dims[1] in value.coords
        yield name, value.to_pandas().rename_axis(None) if has_names else value.to_numpy()
    elif np.ma.is_masked(value):
        yield name, value.astype(float).filled(np.nan)
    elif isinstance(value, np.ndarray):
        yield name, np.asarray(value)
