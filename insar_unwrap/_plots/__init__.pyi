from .rasters import plot, save_picture

__all__ = ["plot", "save_picture"]
