"""Beats, rhythm, features and trained models from raw ECG. Research software, not a medical device."""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that the command's help needs no torch.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_PACKAGES = ("datasets", "detect", "features", "heads", "io", "models", "report", "signal", "training")
__all__ = [name for name in _names if name not in _PACKAGES]
