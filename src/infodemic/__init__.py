"""Coupled models of disease and misinformation: declare once, then simulate, analyse and fit."""

import lazy_loader

# The public names are listed in __init__.pyi. Each loads on first use, so that `--help` does not wait for NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
