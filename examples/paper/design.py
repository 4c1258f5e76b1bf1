"""Which models are drawn, and how much work each one gets."""

import math
import zlib
from typing import NamedTuple

import numpy as np

import skising
from skising.datasets import make_couplings


class Point(NamedTuple):
    """Parameters of `make_couplings`. The defaults are the paper's reference point."""

    J0: float = 0.5
    J: float = 0.5
    kappa: float = math.inf
    p: float = 1.0


class Sweep(NamedTuple):
    """One parameter's departure from the reference point."""

    parameter: str
    symbol: str
    values: tuple[float, ...]
    boundary: float
    """Where the paper puts the edge of the paramagnetic phase. The last value is far outside."""

    def at(self, value: float) -> Point:
        return Point(**{self.parameter: value})


class Effort(NamedTuple):
    """Everything besides the model that the result for one configuration depends on."""

    n_spins: int = 100
    n_groups: int = 8
    chains_per_group: int = 128
    annealing_sweeps: int = 512
    sampling_sweeps: int = 256
    n_restarts: int = 3
    max_iter: int = 400
    version: str = skising.__version__


class Configuration(NamedTuple):
    """One draw of the couplings. The fields are zero."""

    point: Point
    draw: int
    effort: Effort

    def rng(self, purpose: str) -> np.random.Generator:
        label = f"{purpose} {tuple(self.point)}"
        return np.random.default_rng([zlib.crc32(label.encode()), self.draw])

    def params(self) -> tuple[np.ndarray, np.ndarray]:
        n, rng = self.effort.n_spins, self.rng("couplings")
        return np.zeros(n), make_couplings(n, **self.point._asdict(), random_state=rng)


REFERENCE = Point()
SWEEPS = (
    Sweep("J0", "$J_0$", (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0), 1.0),
    Sweep("J", "$J$", (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0), 1.0),
    Sweep("p", "$p$", (1.0, 0.3, 0.1, 0.03, 0.01, 0.005, 0.002), 0.01),
    Sweep("kappa", r"$\kappa$", (math.inf, 20.0, 5.0, 2.0, 1.0, 0.5, 0.2), 1.0),
)


class Scale(NamedTuple):
    """The size of a whole run."""

    effort: Effort
    sweeps: tuple[Sweep, ...]
    n_draws: int
    """Configurations a point."""
    n_fresh_draws: int
    """Further ones, on which the verdict was not calibrated."""
    n_divergence_draws: int
    share: float
    """Of the full numbers of samples, chains and models in the experiments beyond the paper."""

    def configurations(self, draws: range) -> list[Configuration]:
        points = dict.fromkeys(sweep.at(value) for sweep in self.sweeps for value in sweep.values)
        return [Configuration(point, draw, self.effort) for draw in draws for point in points]


def _thinned(sweep: Sweep) -> Sweep:
    reference = getattr(REFERENCE, sweep.parameter)
    return sweep._replace(values=(reference, sweep.boundary, sweep.values[-1]))


FULL = Scale(Effort(), SWEEPS, 30, 10, 3, 1.0)
QUICK = Scale(Effort(16, 4, 64, 64, 64, 2, 100), tuple(map(_thinned, SWEEPS)), 2, 1, 1, 0.05)
