"""Proofs: dual ascent, the separation of cuts, the linear relaxation and branch-and-cut."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
