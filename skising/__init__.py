"""The scikit-learn toolkit for correlated binary data."""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that nobody waits for pandas or the readers without needing them.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
