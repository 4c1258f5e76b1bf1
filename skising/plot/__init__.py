"""Displays in the style of scikit-learn's. Drawing needs matplotlib."""

from skising.plot._comparison import ComparisonDisplay
from skising.plot._convergence import ConvergenceDisplay
from skising.plot._couplings import CouplingMatrixDisplay
from skising.plot._heat_capacity import HeatCapacityDisplay
from skising.plot._latent_field import LatentFieldDisplay
from skising.plot._moments import MomentsDisplay, TripletDisplay
from skising.plot._network import CouplingNetworkDisplay
from skising.plot._patterns import PatternFrequencyDisplay, PopulationCountDisplay
from skising.plot._raster import RasterDisplay

__all__ = [
    "ComparisonDisplay",
    "ConvergenceDisplay",
    "CouplingMatrixDisplay",
    "CouplingNetworkDisplay",
    "HeatCapacityDisplay",
    "LatentFieldDisplay",
    "MomentsDisplay",
    "PatternFrequencyDisplay",
    "PopulationCountDisplay",
    "RasterDisplay",
    "TripletDisplay",
]
