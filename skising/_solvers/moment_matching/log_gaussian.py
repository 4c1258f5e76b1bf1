"""The log-Gaussian Cox process: its moments, and the latent Gaussian that has given ones."""

from typing import NamedTuple

import numpy as np

from skising._values import FloatArray, LatentParams


class CountMoments(NamedTuple):
    """The first two moments of counts.

    Attributes
    ----------
    mean : ndarray of shape (n_units,)
        The mean count in a bin.
    covariance : ndarray of shape (n_units, n_units)
        The counts' covariance.
    """

    mean: FloatArray
    covariance: FloatArray


def count_moments(latent: LatentParams) -> CountMoments:
    """The moments of Poisson counts whose log intensities have this Gaussian distribution."""
    mean = np.exp(latent.mean + np.diag(latent.covariance) / 2)
    return CountMoments(mean, np.outer(mean, mean) * np.expm1(latent.covariance) + np.diag(mean))


def fit_log_gaussian(moments: CountMoments, n_samples: float) -> LatentParams:
    """Keep the means, which must be positive, and match the covariance as far as a Gaussian can."""
    mean, covariance = moments
    independent = np.outer(mean, mean)
    ratio = 1 + (covariance - np.diag(mean)) / independent
    # Units that never fire together get half a coincidence, as their logarithm must be finite.
    Sigma = np.log(np.where(ratio > 1e-9, ratio, np.minimum(0.5 / (n_samples * independent), 0.5)))
    # An entry's precision is about the product of these, so the projection spares well-known ones.
    scales = np.sqrt(mean / (1 + mean))
    eigenvalues, vectors = np.linalg.eigh(Sigma * np.outer(scales, scales))
    if eigenvalues[0] < 0:
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) / scales[:, None]
        # Dropping negative eigenvalues adds variance, whose exponential would swell the counts'.
        wanted, found = np.maximum(np.diag(Sigma), 0), np.sum(root**2, axis=1)
        root *= np.sqrt(wanted / np.maximum(found, 1e-300))[:, None]
        Sigma = root @ root.T
    return LatentParams(np.log(mean) - np.diag(Sigma) / 2, Sigma)


def covariance_z(model: CountMoments, data: CountMoments, n_samples: float) -> float:
    """The root mean square gap between two covariances, in rough sampling errors."""
    variance = np.maximum(np.diag(data.covariance), data.mean)
    squares = np.outer(variance, variance) + data.covariance**2 + np.abs(data.covariance)
    error = np.maximum(squares, 1 / n_samples) / n_samples
    return float(np.sqrt(np.mean((model.covariance - data.covariance) ** 2 / error)))
