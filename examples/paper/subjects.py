"""The models on which the paper's open questions are tried."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from examples.paper.design import REFERENCE, Configuration, Point, Scale
from examples.paper.runner import Runner
from skising import IsingModel
from skising.io import read_binary

_SIMULATED = {"reference": REFERENCE, "ferromagnet": Point(J0=1.5)}
_N_TRAINING_ROWS = 100_000
_TRAINING_SHARE = 0.8


class Subject(NamedTuple):
    """An Ising model, and 0/1 rows: its own draws, or the recording that it was fitted to."""

    name: str
    h: np.ndarray
    J: np.ndarray
    train: np.ndarray
    test: np.ndarray
    is_recording: bool

    def model(self) -> IsingModel:
        return IsingModel(random_state=0).fit_params(self.h, self.J)


def subjects(runner: Runner, scale: Scale, retina: Path | None) -> list[Subject]:
    """The reference model, a ferromagnet and, if its recording is given, the retina."""
    n_rows = round(_N_TRAINING_ROWS * scale.share)
    tasks = [(name, Configuration(p, 0, scale.effort), n_rows) for name, p in _SIMULATED.items()]
    found = runner.map(simulated, tasks, "models")
    if retina is not None:
        train, test = split_recording(retina)
        [(h, J)] = runner.map(likelihood_fit, [(train,)], "retina")
        found.append(Subject("retina", h, J, train, test, True))
    return found


def simulated(name: str, configuration: Configuration, n_rows: int) -> Subject:
    h, J = configuration.params()
    spins = IsingModel(random_state=0).fit_params(h, J).sample(n_rows + n_rows // 4, 0)
    rows = (spins > 0).astype(np.int8)
    return Subject(name, h, J, rows[:n_rows], rows[n_rows:], False)


def split_recording(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The first four fifths of the movie's repeats, and the rest."""
    recording = read_binary(path, variable="bint", axes="trials,units,bins")
    repeats = np.unique(recording.groups)
    is_train = np.isin(recording.groups, repeats[: round(_TRAINING_SHARE * len(repeats))])
    return recording.data[is_train], recording.data[~is_train]


def likelihood_fit(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    model = IsingModel(random_state=0).fit(rows)
    return model.h_, model.J_
