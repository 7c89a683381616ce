"""Tail measures, plots and Excel workbooks, made from results in memory or in stored files."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, which keeps start-up fast.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
