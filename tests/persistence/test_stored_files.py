"""Files that earlier releases stored still open, whole."""

import json

import numpy as np
import pytest

from skising import load
from skising._estimators.base import BaseBinaryModel
from skising._persistence.archive import VERSION
from skising._registry import estimators
from tests.persistence.make_stored import STORED, answers


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.skising")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_stored_file_gives_its_parameters_and_scores(path):
    model, expected = load(path), json.loads(path.with_suffix(".json").read_text())
    found = answers(model)
    assert found["class"] == expected["class"]
    assert {name: found["kept"][name] for name in expected["kept"]} == expected["kept"]
    if expected["score"] is not None:
        (new, new_error), (old, old_error) = found["score"], expected["score"]
        assert abs(new - old) <= 4 * np.hypot(new_error, old_error) + 1e-12
    last = model[-1] if hasattr(model, "steps") else model
    if isinstance(last, BaseBinaryModel) or expected["score"] is None:
        assert last.sample(3, random_state=0).shape == (3, last.n_features_in_)


def test_every_estimator_has_a_file_of_the_current_format():
    stored = {path.stem for path in (STORED / f"v{VERSION}").glob("*.skising")}
    assert stored >= {*estimators(), "Pipeline"}
