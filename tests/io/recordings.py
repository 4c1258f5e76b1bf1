"""Three units, and the means to save them as labs do."""

import h5py
import numpy as np
from numpy.testing import assert_allclose
from scipy.io import savemat

_rng = np.random.default_rng(0)
TRAINS = [np.sort(_rng.choice(199_000, n, replace=False) + 100) / 1e4 for n in (40, 25, 60)]
COUNTS = np.array([len(train) for train in TRAINS])
_order = np.argsort(np.concatenate(TRAINS))
TIMES = np.concatenate(TRAINS)[_order]
UNITS = np.repeat([0, 1, 2], COUNTS)[_order]
SAMPLES = np.round(TIMES * 20_000).astype(np.int64)


def assert_trains(spikes, ids=None, trains=TRAINS):
    assert len(spikes) == len(trains)
    for found, train in zip(spikes.values(), trains, strict=True):
        assert_allclose(found, train, rtol=0, atol=1e-9)
    assert ids is None or list(spikes) == ids


def cells(items, shape=None):
    array = np.empty(len(items), object)
    for position, item in enumerate(items):
        array[position] = item
    return array.reshape(shape or -1)


def structs(**fields):
    return np.rec.fromarrays([cells(items) for items in fields.values()], names=list(fields))


def save(path, arrays):
    """Write named arrays in the format of the path's suffix. No suffix makes a folder."""
    if path.suffix == ".mat":
        savemat(path, arrays, do_compression=True)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, array in arrays.items():
                owner, _, attribute = name.partition("@")
                (file[owner].attrs if attribute else file)[attribute or name] = array
    else:
        path.mkdir()
        for name, array in arrays.items():
            np.save(path / f"{name}.npy", array)
    return path
