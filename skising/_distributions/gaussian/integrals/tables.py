"""Tables of the posteriors of shared factors, and when a factor needs one."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from skising._kernels.gaussian.particles import KNOT_LEVELS, KNOTS, add_log_masses
from skising._kernels.gaussian.probit import LEAST_INNOVATION
from skising._kernels.gaussian.propagation import Reals
from skising._kernels.lanes import Singles

GAUSSIAN_SHARE = 0.1
"""Units that follow several factors make a table too narrow, so the Gaussian is mixed into it.
This share is spread over the factors."""
_LOG_SPACINGS = -np.log(KNOT_LEVELS * (1 - KNOT_LEVELS))
_LOG_MASSES = _LOG_SPACINGS - KNOTS**2 / 2 - logsumexp(_LOG_SPACINGS - KNOTS**2 / 2)
"""The Gaussian's share of each knot."""


def follows_its_pull(variances: Reals, innovations: Reals) -> NDArray[np.bool_]:
    """Whether the earlier factors so nearly fix a factor, that its knots must move with them."""
    return np.asarray(innovations <= LEAST_INNOVATION * variances)


def tabulate(
    is_logistic: bool,
    fields: Reals,
    owners: NDArray[np.intp],
    site_terms: Reals,
    variances: Reals,
    innovations: Reals,
    share: float,
) -> Singles:
    """Tables for `particles`: each factor's posterior, mixed with a `share` of the Gaussian.

    This takes its units as independent given the factor (Cseke and Heskes 2011), which is exact
    for a block with one factor. `fields` and `owners` are those of `add_log_masses`, and
    ``site_terms @ [knot, knot²]`` takes the sites out. The rest describe the factors.
    """
    ratios = np.ascontiguousarray(
        KNOTS * (site_terms[..., :1] + KNOTS * site_terms[..., 1:]), np.float32
    )
    add_log_masses(is_logistic, np.ascontiguousarray(fields, np.float32), owners, ratios)
    ratios[~(np.abs(ratios) < 1e20)] = -1e20
    ratios -= (ratios + _LOG_MASSES.astype(np.float32)).max(axis=-1, keepdims=True)
    relative = np.exp(np.maximum(ratios, -50))
    total = np.einsum("rtg,g->rt", relative, np.exp(_LOG_MASSES).astype(np.float32))
    heights = np.log(relative + share * total[..., None] + 1e-30) + _LOG_SPACINGS
    moves = follows_its_pull(variances, innovations)
    precisions = np.where(moves, 0, innovations**-0.5)
    scales = np.where(moves, 1, np.sqrt(variances) * precisions)
    return np.ascontiguousarray(np.dstack([heights, scales, precisions]), np.float32)
