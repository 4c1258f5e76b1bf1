"""Edges and centralities as frames, and the graph for networkx."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from skising._estimators.wrappers import unwrap
from skising._model_selection.resampling.bootstrap import BootstrapResult
from skising._model_selection.resampling.couplings import coding_scale, couplings_of
from skising._optional import import_optional
from skising._options import check_number
from skising._parameters import to_binary_params
from skising._values import FloatArray

if TYPE_CHECKING:
    import networkx


def edge_table(
    model: BaseEstimator, *, coding: str = "spin", bootstrap: BootstrapResult | None = None
) -> pd.DataFrame:
    """Return a row for each nonzero coupling, the strongest first.

    Parameters
    ----------
    model : fitted estimator
        A model with couplings ``J_``, or a pipeline or search that ends in one.
    coding : {"spin", "binary"}, default="spin"
        "spin" gives ``J_``, between ±1 spins. "binary" gives ``4 J_``, between 0/1 units, as
        IsingFit prints them.
    bootstrap : BootstrapResult, default=None
        The result of `skising.bootstrap` for the same estimator and data.

    Returns
    -------
    DataFrame
        The columns are ``source``, ``target`` and ``weight``. With `bootstrap` there are also
        ``stderr``, the interval's ends ``low`` and ``high``, and ``inclusion``, the share of
        resamples that have the edge. A lasso's intervals show how much an edge varies; they
        are no test of whether it exists.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.network import edge_table
    >>> J = [[0, 0.1, 0], [0.1, 0, -0.5], [0, -0.5, 0]]
    >>> edge_table(IsingModel().fit_params([0, 0, 0], J), coding="binary")
       source  target  weight
    0       1       2    -2.0
    1       0       1     0.4
    """
    scale, (J, names) = coding_scale(coding), couplings_of(model)
    pairs = np.argwhere(np.triu(J, 1))
    i, j = pairs[np.argsort(-np.abs(J[tuple(pairs.T)]), kind="stable")].T
    table = pd.DataFrame({"source": names[i], "target": names[j], "weight": scale * J[i, j]})
    if bootstrap is not None:
        resampled = _resampled_couplings(bootstrap, J)
        for column in ("stderr", "low", "high"):
            table[column] = scale * getattr(resampled, column)[i, j]
        table["inclusion"] = (resampled.replicates != 0).mean(axis=0)[i, j]
    return table


def centrality(
    model: BaseEstimator,
    *,
    coding: str = "spin",
    bootstrap: BootstrapResult | None = None,
    confidence_level: float = 0.95,
) -> pd.DataFrame:
    """Return each unit's strength, ``Σ_j |J_ij|``, and expected influence, ``Σ_j J_ij``.

    Parameters
    ----------
    model : fitted estimator
        A model with couplings ``J_``, or a pipeline or search that ends in one.
    coding : {"spin", "binary"}, default="spin"
        As in `edge_table`.
    bootstrap : BootstrapResult, default=None
        The result of `skising.bootstrap` for the same estimator and data.
    confidence_level : float, default=0.95
        The share of the resamples that an interval holds.

    Returns
    -------
    DataFrame
        A row for each unit, under its name, with ``strength`` and ``expected_influence``. With
        `bootstrap`, each also has a ``_stderr``, a ``_low`` and a ``_high`` column. Noise
        inflates a sum of absolute values, so `stability` is the better guide to strengths.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.network import centrality
    >>> J = [[0, 0.1, 0], [0.1, 0, -0.5], [0, -0.5, 0]]
    >>> centrality(IsingModel().fit_params([0, 0, 0], J)).loc[1].to_dict()
    {'strength': 0.6, 'expected_influence': -0.4}
    """
    scale, (J, names) = coding_scale(coding), couplings_of(model)
    columns = centralities(J)
    if bootstrap is not None:
        level = check_number(confidence_level, "confidence_level", above=0, at_most=1)
        for name, values in centralities(_resampled_couplings(bootstrap, J).replicates).items():
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
            columns[f"{name}_stderr"] = values.std(axis=0, ddof=1)
            columns[f"{name}_low"], columns[f"{name}_high"] = ends
    return scale * pd.DataFrame(columns, index=names.rename("unit"))


def to_networkx(
    model: BaseEstimator, *, coding: str = "spin", bootstrap: BootstrapResult | None = None
) -> "networkx.Graph":
    """Return the network as an undirected graph. It needs networkx.

    Parameters
    ----------
    model : fitted estimator
        A model with couplings ``J_``, or a pipeline or search that ends in one.
    coding : {"spin", "binary"}, default="spin"
        As in `edge_table`.
    bootstrap : BootstrapResult, default=None
        The result of `skising.bootstrap` for the same estimator and data.

    Returns
    -------
    networkx.Graph
        A node for each unit, isolated ones too, with its ``field`` where the model has one.
        Each edge carries its columns of `edge_table`. ``weight`` is signed, and is no distance.
    """
    edges = edge_table(model, coding=coding, bootstrap=bootstrap)
    graph = import_optional("networkx", "to_networkx").Graph()
    J, names = couplings_of(model)
    graph.add_nodes_from(names)
    h = getattr(unwrap(model).model, "h_", None)
    if h is not None:
        fields = h if coding == "spin" else to_binary_params(h, J)[0]
        for name, field in zip(names, fields.tolist(), strict=True):
            graph.nodes[name]["field"] = field
    graph.add_edges_from(
        (edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records")
    )
    return graph


def centralities(J: FloatArray) -> dict[str, FloatArray]:
    """Of one matrix of couplings, or of a stack of them."""
    return {"strength": np.abs(J).sum(axis=-1), "expected_influence": J.sum(axis=-1)}


def _resampled_couplings(result: BootstrapResult, J: FloatArray) -> BootstrapResult:
    if not isinstance(result, BootstrapResult):
        raise TypeError(
            f"bootstrap must be the result of skising.bootstrap; got {type(result).__name__}."
        )
    if isinstance(result.estimate, Mapping):
        result = BootstrapResult(*(cast(Bunch, field).get("J_") for field in result))
    if np.shape(result.estimate) != J.shape:
        raise ValueError(
            f"bootstrap holds no couplings of {len(J)} units. Run skising.bootstrap on the same "
            "estimator and data, with its default statistic or statistic='J_'."
        )
    return result
