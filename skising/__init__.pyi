# The public names, and so the registry of estimators: see `_registry.py`. `__init__.py` reads this
# list, and so do type checkers and editors.
from . import base as base
from . import datasets as datasets
from . import exceptions as exceptions
from . import io as io
from . import latent as latent
from . import metrics as metrics
from . import network as network
from . import plot as plot
from . import preprocessing as preprocessing
from ._estimators.conditional.dichotomized import DichotomizedRegression as DichotomizedRegression
from ._estimators.conditional.independent import IndependentRegression as IndependentRegression
from ._estimators.conditional.ising import IsingRegression as IsingRegression
from ._estimators.conditional.kinetic import KineticModel as KineticModel
from ._estimators.flexible.autoregressive import AutoregressiveModel as AutoregressiveModel
from ._estimators.flexible.boltzmann import RestrictedBoltzmannMachine as RestrictedBoltzmannMachine
from ._estimators.flexible.maxent import MaxEntModel as MaxEntModel
from ._estimators.flexible.mixture import BernoulliMixture as BernoulliMixture
from ._estimators.gaussian.cox import CoxModel as CoxModel
from ._estimators.gaussian.dichotomized import DichotomizedGaussian as DichotomizedGaussian
from ._estimators.gaussian.log_gaussian_cox import LogGaussianCox as LogGaussianCox
from ._estimators.independent import IndependentModel as IndependentModel
from ._estimators.ising.k_pairwise import KPairwiseModel as KPairwiseModel
from ._estimators.ising.pairwise import IsingModel as IsingModel
from ._estimators.latent_field.cox_approximations import OptimalCox as OptimalCox
from ._estimators.latent_field.cox_approximations import VariationalCox as VariationalCox
from ._estimators.mean_field.methods import TAP as TAP
from ._estimators.mean_field.methods import AdaptiveTAP as AdaptiveTAP
from ._estimators.mean_field.methods import BetheApprox as BetheApprox
from ._estimators.mean_field.methods import NaiveMeanField as NaiveMeanField
from ._model_selection.classifier import LikelihoodClassifier as LikelihoodClassifier
from ._model_selection.comparison.compare import compare_models as compare_models
from ._model_selection.comparison.result import Comparison as Comparison
from ._model_selection.paths.sparse_path import IsingModelCV as IsingModelCV
from ._model_selection.paths.sparse_path import IsingPath as IsingPath
from ._model_selection.paths.sparse_path import ising_path as ising_path
from ._model_selection.resampling.bootstrap import BootstrapResult as BootstrapResult
from ._model_selection.resampling.bootstrap import bootstrap as bootstrap
from ._model_selection.resampling.permutation import CouplingTest as CouplingTest
from ._model_selection.resampling.permutation import compare_couplings as compare_couplings
from ._parameters import to_binary_params as to_binary_params
from ._parameters import to_spin_params as to_spin_params
from ._persistence import load as load
from ._persistence import save as save
from ._values import Estimate as Estimate
from ._values import LatentParams as LatentParams
from ._values import Moments as Moments

__all__: list[str]
__version__: str
