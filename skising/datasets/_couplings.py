"""The paper's generative model for couplings."""

import math

import numpy as np

from skising._options import check_integer, check_number
from skising._parameters import MAX_UNITS
from skising._runtime.seeds import draw_seed, generator
from skising._values import FloatArray, RandomState


def make_couplings(
    n_spins: int,
    *,
    J0: float = 0.5,
    J: float = 0.5,
    kappa: float = math.inf,
    p: float = 1.0,
    random_state: RandomState = None,
) -> FloatArray:
    """Draw random couplings, from Sherrington-Kirkpatrick to Hopfield, dense or diluted.

    Off the diagonal, the matrix is ``[J0 / (p N) + J X Xᵀ / (N sqrt(kappa p))] * M``, where ``X``
    holds ``N x kappa N`` standard normal numbers and the symmetric mask ``M`` keeps each pair with
    probability `p`. A coupling that is kept has mean ``J0 / (p N)`` and variance ``J² / (p N)``.
    The defaults are the reference point of Wohrer, "Ising distribution as a latent variable
    model".

    Parameters
    ----------
    n_spins : int
        The number of spins, N.
    J0 : float, default=0.5
        The mean strength. Above ``max(1, J)`` the model is a ferromagnet.
    J : float, default=0.5
        The disorder. Above ``max(1, J0)`` the model is a spin glass.
    kappa : float, default=inf
        Stored patterns a spin; ``kappa N`` is rounded to an integer of at least 1. Small values
        correlate the couplings, and infinity makes them independent.
    p : float, default=1.0
        The probability that a pair is coupled, above 0.
    random_state : int, Generator or RandomState, default=None
        Seeds the draw.

    Returns
    -------
    ndarray of shape (n_spins, n_spins)
        Symmetric couplings between ±1 spins, with a zero diagonal.

    Examples
    --------
    >>> from skising.datasets import make_couplings
    >>> make_couplings(100, J0=0.5, J=1.0, random_state=0).shape
    (100, 100)
    """
    n = check_integer(n_spins, "n_spins", at_least=1, at_most=MAX_UNITS)
    J0, J = check_number(J0, "J0"), check_number(J, "J", at_least=0)
    p = check_number(p, "p", above=0, at_most=1)
    rng = generator(draw_seed(random_state), "couplings")
    if kappa == math.inf:
        disorder = rng.standard_normal((n, n))
    else:
        n_patterns = max(1, round(check_number(kappa, "kappa", above=0) * n))
        disorder = _wishart(n, n_patterns, rng) / math.sqrt(n_patterns)
    couplings = J0 / (p * n) + J / math.sqrt(p * n) * disorder
    upper = np.triu(np.where(rng.random((n, n)) < p, couplings, 0.0), 1)
    return upper + upper.T


def _wishart(n: int, n_patterns: int, rng: np.random.Generator) -> FloatArray:
    """Draw ``X Xᵀ``. Bartlett's triangular factor has the same law, at any number of patterns."""
    if n_patterns < n:
        factor = rng.standard_normal((n, n_patterns))
    else:
        factor = np.tril(rng.standard_normal((n, n)))
        np.fill_diagonal(factor, np.sqrt(rng.chisquare(float(n_patterns) - np.arange(n))))
    return factor @ factor.T
