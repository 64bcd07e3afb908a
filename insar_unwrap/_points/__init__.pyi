from .places import Places
from .series import unwrap_series
from .unwrap_points import label_table, unwrap_table

__all__ = ["Places", "label_table", "unwrap_series", "unwrap_table"]
