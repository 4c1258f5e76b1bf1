"""A file that is not whole and consistent gets a ValueError, and never reaches a kernel."""

import copy
import io
import json
import pickle
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skising import IsingModel, IsingModelCV, LikelihoodClassifier, VariationalCox, load, save
from skising._persistence import archive
from skising.preprocessing import UnitSelector
from tests.estimators.catalog import comparable, quietly, weak_data

X = weak_data()


class StoredFile:
    """A saved model, taken apart so that it can be damaged."""

    def __init__(self, model, path):
        save(model, path)
        self.model, self.path, self.content = model, path, path.read_bytes()
        with zipfile.ZipFile(path) as stored:
            self.members = {name: stored.read(name) for name in stored.namelist()}
        self.manifest = json.loads(self.members["manifest.json"])
        self.state = self.manifest["model"].get("state")

    def load_bytes(self, content):
        self.path.write_bytes(content)
        return load(self.path)

    def load(self, manifest=None, compression=zipfile.ZIP_STORED):
        members = {**self.members, "manifest.json": json.dumps(manifest or self.manifest)}
        with zipfile.ZipFile(self.path, "w", compression) as stored:
            for name, content in members.items():
                stored.writestr(name, content)
        return load(self.path)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture
def stored(tmp_path):
    return StoredFile(IsingModel().fit(X), tmp_path / "model")


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    rng = np.random.Generator(np.random.MT19937(0))
    inner = IsingModelCV(cv=KFold(2), alphas=2, random_state=rng)
    with quietly():
        model = make_pipeline(UnitSelector(units=(0, 1, 2)), VariationalCox(inner)).fit(X)
    return StoredFile(model, tmp_path_factory.mktemp("nested") / "model")


def test_every_truncation(stored):
    size = len(stored.content)
    for length in [*range(8), *range(8, size, 61), *range(size - 25, size)]:
        with pytest.raises(ValueError, match="truncated"):
            stored.load_bytes(stored.content[:length])


def test_a_changed_byte_is_noticed_or_harmless(stored):
    size = len(stored.content)
    for position in [*range(0, size - 300, 17), *range(size - 300, size)]:
        content = bytearray(stored.content)
        content[position] ^= 0x81
        try:
            loaded = stored.load_bytes(content)
        except ValueError:
            continue
        assert comparable(loaded) == comparable(stored.model)


def test_foreign_files(stored):
    npz = io.BytesIO()
    np.savez(npz, X=X)
    for content in (b"a,b\n0,1\n", npy(X), npz.getvalue(), pickle.dumps(stored.model)):
        with pytest.raises(ValueError, match=r"not a model that skising\.save wrote"):
            stored.load_bytes(content)
    with pytest.raises(ValueError, match="another format"):
        stored.load({"name": "an add-on"})


def test_a_newer_format(stored):
    with pytest.raises(ValueError, match=r"version 2, is newer.*Upgrade"):
        stored.load({**stored.manifest, "version": 2})


def test_a_file_zipped_anew_or_on_a_big_endian_machine_opens(stored):
    stored.members[stored.state["h_"]["$array"]] = npy(stored.model.h_.astype(">f8"))
    assert comparable(stored.load(compression=zipfile.ZIP_DEFLATED)) == comparable(stored.model)


def test_a_parameter_that_the_file_lacks_takes_its_default(stored):
    del stored.manifest["model"]["params"]["rule"]
    assert stored.load().rule == "and"


def test_nothing_is_imported(stored):
    stored.manifest["model"]["class"] = "wave.Wave_read"
    before = set(sys.modules)
    with pytest.raises(ValueError, match="not a class that this version stores"):
        stored.load()
    assert "wave" not in set(sys.modules) - before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.zeros((3, 3))), r"must have shape \(4, 4\)"),
        (npy(np.zeros(16)), r"must have shape \(4, 4\)"),
        (npy(np.zeros((4, 4), np.float32)), "float64"),
        (npy(np.full((4, 4), np.nan)), "NaN"),
        (npy(np.triu(np.ones((4, 4)), 1)), "symmetric"),
        (npy(np.eye(4)), "zero diagonal"),
        (npy(np.zeros((4, 4), object)), "where numbers are expected"),
        (
            npy(np.zeros((4, 4))).replace(b"(4, 4), }" + b" " * 12, b"(4000000, 4000000), }"),
            "length",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_couplings(stored, content, message):
    stored.members[stored.state["J_"]["$array"]] = content
    with pytest.raises(ValueError, match=message):
        stored.load()


def test_a_generator_that_points_outside_its_buffer(tmp_path):
    stored = StoredFile(IsingModel(random_state=np.random.RandomState(0)), tmp_path / "model")
    stored.manifest["model"]["params"]["random_state"]["$random"]["state"]["state"]["pos"] = -9
    with pytest.raises(ValueError, match="outside its buffer"):
        stored.load()


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_MANIFEST_BYTES"])
def test_size_limits_hold_both_ways(stored, limit, monkeypatch):
    monkeypatch.setattr(archive, limit, 100)
    with pytest.raises(ValueError, match="above the limit"):
        load(stored.path)
    with pytest.raises(ValueError, match="above the limit"):
        save(stored.model, stored.path)


def test_a_small_file_that_unpacks_to_a_large_one(stored, monkeypatch):
    monkeypatch.setattr(archive, "_MAX_GROWTH_BYTES", 2**16)
    stored.members[stored.state["J_"]["$array"]] = npy(np.zeros((400, 400)))
    with pytest.raises(ValueError, match="would unpack"):
        stored.load(compression=zipfile.ZIP_DEFLATED)


def test_endless_nesting(stored):
    with zipfile.ZipFile(stored.path, "w") as file:
        file.writestr("manifest.json", "[" * 100_000)
    with pytest.raises(ValueError, match="damaged"):
        load(stored.path)


def places(node):
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


@settings(max_examples=150)
@given(random=st.randoms(use_true_random=True))
def test_an_edited_manifest_gives_a_working_model_or_a_value_error(nested, random):
    manifest = copy.deepcopy(nested.manifest)
    (parent, key), (other, other_key) = random.sample(list(places(manifest)), 2)
    oddities = [None, True, -1, 2**70, 1e300, "", [], {}, {"$float": "nan"}, {"$range": []}]
    if random.random() < 0.2:
        del parent[key]
    else:
        parent[key] = random.choice([copy.deepcopy(other[other_key]), random.choice(oddities)])
    try:
        model = nested.load(manifest)
    except ValueError:
        return
    if hasattr(model[-1], "h_"):
        assert model[-1].set_params(n_jobs=None).sample(2).shape == (2, 3)


def test_a_classifier_needs_a_label_for_each_model(tmp_path):
    model = LikelihoodClassifier().fit(X, np.arange(len(X)) % 2)
    stored = StoredFile(model, tmp_path / "model")
    stored.state["classes_"] = "ab"
    with pytest.raises(ValueError, match="a label for each estimator"):
        stored.load()
