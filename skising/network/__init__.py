"""A fitted model's couplings as a network: edges, centrality and stability, with names."""

from skising.network._stability import Stability, stability
from skising.network._tables import centrality, edge_table, to_networkx

__all__ = ["Stability", "centrality", "edge_table", "stability", "to_networkx"]
