"""All that the Monte Carlo fit asks of an exponential family, ``p(x) ∝ exp(theta·f(x))``."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from skising._distributions.ising.monte_carlo.model import Model
from skising._kernels.packed import PackedRows
from skising._values import FloatArray

WeightedRows = tuple[PackedRows, FloatArray]


class Preconditioner(NamedTuple):
    solve: Callable[[FloatArray], FloatArray]
    """A rough inverse of the Hessian, which should err low. Parameters that are held get 0."""
    diagonal: FloatArray
    """A positive bound on its diagonal. Only an L1 penalty needs it."""


class Metric(Protocol):
    """The scale of the features under one model."""

    def z(self, gradient: FloatArray) -> list[FloatArray]:
        """Contrasts of a gradient over their sampling errors, in blocks that must each match."""

    def preconditioner(self, damping: float, bursts: WeightedRows | None = None) -> Preconditioner:
        """`damping` is added to the variance of each feature.

        `bursts` are rows of a model that gives a few of them far more active units than the data.
        """


class Family(Protocol):
    """The fit maximises ``theta·target - log Z - ½ theta·ridge(theta) - l1·|theta|``."""

    @property
    def l1(self) -> FloatArray | None: ...

    def ridge(self, theta: FloatArray) -> FloatArray:
        """A linear function."""

    def target(self, theta: FloatArray) -> FloatArray:
        """The data's mean features. They depend on `theta` only if entries are missing."""

    def model(self, theta: FloatArray) -> Model: ...

    def mean(self, model: Any, rows: PackedRows, weights: FloatArray) -> FloatArray:
        """The mean features of a result of `model`, from rows of it with weights that sum to 1."""

    def along(self, direction: FloatArray) -> Callable[[PackedRows], FloatArray]:
        """The function that gives ``direction·f(x)`` for each row."""

    def norms(self, rows: PackedRows) -> FloatArray:
        """Positive, and roughly in proportion to the length of each row's centred features.

        Long rows cause most of the noise, so tests draw more of them and weigh them less.
        """

    def metric(self, mean: FloatArray, mixes: bool) -> Metric:
        """Given the model's mean features, and whether Gibbs sweeps mix, so that rows are cheap."""
