"""What a network of pairs adds to single rasters, on arrays. `plan` has the order of the work."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
