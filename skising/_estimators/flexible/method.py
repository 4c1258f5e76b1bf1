"""What the models share whose sums over states may need Monte Carlo."""

import numpy as np

from skising import _schema as schema
from skising._distributions.flexible.sums import MAX_LISTED_UNITS
from skising._options import check_option

_METHODS = ("auto", "exact", "mcmc")
METHOD = schema.choice(*_METHODS)
LANDMARKS = schema.or_none(schema.Array((None, "units"), np.int8))


def check_method(method: object, n_listed: int) -> str:
    """`n_listed` is the number of units whose states "exact" would list."""
    if method == "exact" and n_listed > MAX_LISTED_UNITS:
        raise ValueError(
            f"method='exact' lists 2^{n_listed} states, above the limit of {MAX_LISTED_UNITS} "
            "units. Use method='mcmc' or 'auto'."
        )
    return check_option(method, "method", _METHODS)
