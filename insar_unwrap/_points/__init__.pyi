from .places import Places
from .unwrap_points import unwrap_table

__all__ = ["Places", "unwrap_table"]
