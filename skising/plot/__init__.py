"""Displays in the style of scikit-learn's. Drawing needs matplotlib."""

from skising.plot._comparison import ComparisonDisplay
from skising.plot._convergence import ConvergenceDisplay
from skising.plot._couplings import CouplingMatrixDisplay, CouplingNetworkDisplay
from skising.plot._latent_field import LatentFieldDisplay
from skising.plot._moments import MomentsDisplay
from skising.plot._patterns import PatternFrequencyDisplay, PopulationCountDisplay
from skising.plot._raster import RasterDisplay

__all__ = [
    "ComparisonDisplay",
    "ConvergenceDisplay",
    "CouplingMatrixDisplay",
    "CouplingNetworkDisplay",
    "LatentFieldDisplay",
    "MomentsDisplay",
    "PatternFrequencyDisplay",
    "PopulationCountDisplay",
    "RasterDisplay",
]
