"""The fitted state of each estimator, as version 1 of the format has it.

The keys are a promise to every stored file. When an attribute is renamed, its key stays, and a
`Field` maps one to the other. A new key needs a new version, and must be optional.
"""

from typing import TypeAlias

import numpy as np

from skising._data.coding import Coding
from skising._distributions.bernoulli import BernoulliDistribution
from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.improper import ImproperCox
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.ising.pairwise import _Evidence
from skising._estimators.ising_base import IsingParameterModel
from skising._persistence.kinds import (
    COUNT,
    FINITE,
    FLAG,
    NON_NEGATIVE,
    NUMBER,
    TEXT,
    Array,
    Either,
    Family,
    Field,
    Kind,
    ListOf,
    Names,
    Record,
    Scalar,
    above,
    choice,
    or_none,
)
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.mean_field.fixed_point import FixedPoint
from skising._solvers.moment_matching.latent_moments import Repair
from skising._values import LatentParams

State: TypeAlias = dict[str, Kind | Field]

_VECTOR = Array(lambda n: (n,))
_SYMMETRIC = Array(lambda n: (n, n), symmetric=True)
_POTENTIAL = Array(lambda n: (n + 1,))
# An unconverged fit may report anything, and such values reach no kernel.
_REPORTED_VECTOR = Array(lambda n: (n,), finite=False)
_REPORTED_MATRIX = Array(lambda n: (n, n), finite=False)
_LATENT_PARAMS = Record(LatentParams, mean=_VECTOR, covariance=_SYMMETRIC)
_INTEGRALS = Field(choice("quadrature", "closed_form"), "_integrals")

_FAMILIES = {
    "bernoulli": Record(BernoulliDistribution, h=_VECTOR),
    "ising": Record(
        IsingDistribution,
        h=_VECTOR,
        J=_SYMMETRIC,
        count_potential=or_none(_POTENTIAL),
        seed=COUNT,
        method=choice("auto", "exact", "mcmc"),
    ),
    "cox": Record(CoxDistribution, mean=_VECTOR, covariance=_SYMMETRIC, seed=COUNT),
    "dichotomized": Record(
        DichotomizedDistribution, mean=_VECTOR, covariance=_SYMMETRIC, seed=COUNT
    ),
    "improper_cox": Record(ImproperCox, mean=_REPORTED_VECTOR, covariance=_REPORTED_MATRIX),
}

_COLUMNS: State = {"n_features_in_": COUNT, "feature_names_in_": Field(Names(), optional=True)}
_FIT: State = {**_COLUMNS, "converged_": FLAG, "n_iter_": COUNT}


def _binary_model(*families: str) -> State:
    coding = Record(Coding, threshold=FINITE, low=FINITE, high=FINITE, expects_two_values=FLAG)
    return {
        **_FIT,
        "seed": Field(COUNT, "_seed"),
        "coding": Field(coding, "_coding"),
        "distribution": Field(
            Family({name: _FAMILIES[name] for name in families}), "_distribution"
        ),
    }


def _is_unit_id(unit: object) -> bool:
    if isinstance(unit, tuple):
        return all(map(_is_unit_id, unit))
    return isinstance(unit, str | int | float)


_ISING_PARAMS: State = {
    "h_": _VECTOR,
    "J_": _SYMMETRIC,
    "diagonal": Field(Either(_VECTOR, str, choice("min_trace", "optimize")), "_diagonal"),
    "condition_number": Field(or_none(above(1)), "_condition_number"),
}
_LIKELIHOOD: State = {
    **_binary_model("ising"),
    "history_": Array(lambda n: (None, 2), finite=False),
    "alpha_": Field(Either(NON_NEGATIVE, np.ndarray, _VECTOR), optional=True),
    "method_": Field(choice("exact", "mcmc", "pseudolikelihood", "nodewise"), optional=True),
}
_EVIDENCE = Record(
    _Evidence,
    n_samples=above(0),
    penalty=Record(
        Penalty,
        l1=NON_NEGATIVE,
        l2=NON_NEGATIVE,
        allowed=or_none(Array(lambda n: (n, n), np.bool_)),
    ),
    information=or_none(Array(lambda n: (n * (n + 1) // 2,) * 2)),
)
_FIXED_POINTS: State = {
    "free_energy_": NUMBER,
    "solutions_": ListOf(
        Record(
            FixedPoint,
            mean=_REPORTED_VECTOR,
            covariance=_REPORTED_MATRIX,
            free_energy=NUMBER,
            stable=FLAG,
        )
    ),
}
_INNER_MODEL = Scalar(
    "a fitted model with Ising parameters",
    lambda model: isinstance(model, IsingParameterModel) and hasattr(model, "h_"),
)
_COX_APPROXIMATION: State = {
    **_ISING_PARAMS,
    "latent_J": Field(_SYMMETRIC, "_latent_J"),
    "integrals": _INTEGRALS,
    "estimator_": Field(_INNER_MODEL, optional=True),
}
_LATENT_GAUSSIAN: State = {
    "latent_params_": _LATENT_PARAMS,
    "repair_": Field(
        Record(Repair, least_eigenvalue=NUMBER, covariance_shift=NUMBER, z=NUMBER), optional=True
    ),
}

INDEPENDENT: State = {**_binary_model("bernoulli"), "h_": _VECTOR}
ISING: State = {
    **_LIKELIHOOD,
    **_ISING_PARAMS,
    "nodewise_J_": Field(_REPORTED_MATRIX, optional=True),
    "regressions": Field(or_none(Array(lambda n: (n + 1, n))), "_regressions"),
    "evidence": Field(Either(_EVIDENCE, str, TEXT), "_evidence"),
}
ISING_CV: State = {
    **ISING,
    "alphas_": Field(Array(lambda n: (None,)), optional=True),
    "cv_scores_": Field(Array(lambda n: (None, None), finite=False), optional=True),
    "ebic_": Field(Array(lambda n: (None, n), finite=False, may_be_flat=True), optional=True),
}
K_PAIRWISE: State = {**_LIKELIHOOD, "h_": _VECTOR, "J_": _SYMMETRIC, "count_potential_": _POTENTIAL}
MEAN_FIELD: State = {
    **_binary_model("ising"),
    **_ISING_PARAMS,
    **_FIXED_POINTS,
    "shrinkage_": NON_NEGATIVE,
    "n_clipped_pairs_": COUNT,
}
VARIATIONAL_COX: State = {
    **_binary_model("cox", "improper_cox"),
    **_COX_APPROXIMATION,
    **_FIXED_POINTS,
}
OPTIMAL_COX: State = {**_binary_model("cox"), **_COX_APPROXIMATION}
COX: State = {**_binary_model("cox"), **_LATENT_GAUSSIAN, "integrals": _INTEGRALS}
DICHOTOMIZED: State = {
    **_binary_model("dichotomized"),
    **_LATENT_GAUSSIAN,
    "tetrachoric_": _REPORTED_MATRIX,
}
LOG_GAUSSIAN_COX: State = {**_FIT, "latent_params_": _LATENT_PARAMS}
UNIT_SELECTOR: State = {**_COLUMNS, "rates_": _VECTOR, "support_": Array(lambda n: (n,), np.bool_)}
SPIKE_BINNER: State = {"units_": ListOf(Scalar("a unit's id", _is_unit_id))}
