"""Saying at the start of a comparison that its scores will take long."""

import numpy as np

from skising._distributions.gaussian.integrals.full import seconds_a_row
from skising._estimators.gaussian.latent_gaussian import LatentGaussianModel
from skising._estimators.latent_field.cox_approximations import CoxApproximation
from skising._model_selection.comparison.candidates import Models
from skising._model_selection.comparison.folds import Design
from skising._warnings import warn
from skising.exceptions import SkisingWarning

_PATIENCE_SECONDS = 600
_FEWEST_UNITS = 200
"""With fewer, a factor model would save little, and many rows repeat."""


def warn_of_slow_scores(models: Models, design: Design) -> None:
    """Pipelines are left out, since their steps may change the rows and the units."""
    slow = [str(name) for name, model in models.items() if _integrates_every_field(model)]
    if not (slow and design.data.is_matrix):
        return
    if (n_units := np.shape(design.data.X)[1]) < _FEWEST_UNITS:
        return
    limit = design.max_test_rows or len(design.data)
    n_rows = sum(min(len(fold.test), limit) for fold in design.folds)
    seconds = len(slow) * n_rows * seconds_a_row(n_units)
    if seconds > _PATIENCE_SECONDS:
        time = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        warn(
            SkisingWarning(
                f"Scoring {n_rows:,} rows of {n_units:,} units under {' and '.join(slow)} may take "
                f"about {time} of processor time. The factor model, "
                "DichotomizedGaussian(n_components=10), is far quicker to score. Or score fewer "
                "rows, with max_test_rows (--max-test-rows)."
            )
        )


def _integrates_every_field(model: object) -> bool:
    has_field = isinstance(model, LatentGaussianModel | CoxApproximation)
    return has_field and getattr(model, "n_components", None) is None
