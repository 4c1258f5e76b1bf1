"""The fitted states of the classes that do not declare a `_stored` of their own."""

import numpy as np

from skising import _schema as schema
from skising._distributions.gaussian import stored as gaussian
from skising._distributions.ising.stored import ISING, POTENTIAL
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.moment_matching.latent_moments import Repair


def _is_unit_id(unit: object) -> bool:
    if isinstance(unit, tuple):
        return all(map(_is_unit_id, unit))
    return isinstance(unit, str | int | float)


def undeclared() -> dict[str, schema.State]:
    from skising._estimators.ising.pairwise import _Evidence

    evidence = schema.Record(
        _Evidence,
        n_samples=schema.above(0),
        penalty=schema.Record(
            Penalty,
            l1=schema.NON_NEGATIVE,
            l2=schema.NON_NEGATIVE,
            allowed=schema.or_none(schema.Array(("units", "units"), np.bool_)),
        ),
        information=schema.or_none(schema.Array((lambda n: n * (n + 1) // 2,) * 2)),
    )
    return {
        "LikelihoodModel": {
            **schema.distribution(ising=ISING),
            "history_": schema.Array((None, 2), finite=False),
            "alpha_": schema.Field(
                schema.Either(schema.NON_NEGATIVE, np.ndarray, schema.VECTOR), optional=True
            ),
            "method_": schema.Field(
                schema.choice("exact", "mcmc", "pseudolikelihood", "nodewise"), optional=True
            ),
        },
        "IsingModel": {
            "nodewise_J_": schema.Field(schema.REPORTED_MATRIX, optional=True),
            "regressions": schema.Field(
                schema.or_none(schema.Array((lambda n: n + 1, "units"))), "_regressions"
            ),
            "evidence": schema.Field(schema.Either(evidence, str, schema.TEXT), "_evidence"),
        },
        "KPairwiseModel": {
            "h_": schema.VECTOR,
            "J_": schema.SYMMETRIC,
            "count_potential_": POTENTIAL,
        },
        "IsingModelCV": {
            "alphas_": schema.Field(schema.Array((None,)), optional=True),
            "cv_scores_": schema.Field(schema.Array((None, None), finite=False), optional=True),
            "ebic_": schema.Field(
                schema.Array((None, "units"), finite=False, may_be_flat=True), optional=True
            ),
        },
        "LatentGaussianModel": {
            "latent_params_": gaussian.LATENT_PARAMS,
            "repair_": schema.Field(
                schema.Record(
                    Repair,
                    least_eigenvalue=schema.NUMBER,
                    covariance_shift=schema.NUMBER,
                    z=schema.NUMBER,
                ),
                optional=True,
            ),
        },
        "CoxModel": {
            **schema.distribution(cox=gaussian.COX),
            "integrals": gaussian.INTEGRALS_FIELD,
        },
        "DichotomizedGaussian": {
            **schema.distribution(dichotomized=gaussian.DICHOTOMIZED),
            "tetrachoric_": schema.REPORTED_MATRIX,
        },
        "LogGaussianCox": {
            **schema.columns("units"),
            "converged_": schema.FLAG,
            "n_iter_": schema.COUNT,
            "latent_params_": gaussian.LATENT_PARAMS,
        },
        "SpikeBinner": {"units_": schema.ListOf(schema.Scalar("a unit's id", _is_unit_id))},
    }
