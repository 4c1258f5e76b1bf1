"""What the zero-diagonal variational Cox holds in place of a distribution."""

from dataclasses import dataclass
from typing import NoReturn

from skising._values import FloatArray, Rows


@dataclass(frozen=True, eq=False)
class ImproperCox:
    """The parameters of a Gaussian field whose `covariance` is not positive semidefinite."""

    mean: FloatArray
    covariance: FloatArray

    @property
    def n_units(self) -> int:
        return len(self.mean)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> NoReturn:
        self.refuse("samples")

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> NoReturn:
        self.refuse("scores")

    def moments(self, n_jobs: int | None = None) -> NoReturn:
        self.refuse("forward moments")

    def posterior_mean(self, rows: Rows, n_jobs: int | None = None) -> NoReturn:
        self.refuse("posterior mean")

    def refuse(self, wanted: str) -> NoReturn:
        raise ValueError(
            "With a zero diagonal the couplings are not positive definite, so the variational Cox "
            f"is no distribution: it has moments_, but no {wanted}. Pass diagonal='min_trace' or "
            "'optimize'."
        )
