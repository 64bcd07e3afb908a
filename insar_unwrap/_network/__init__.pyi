from .metrics import left_out_warnings, network_totals
from .plan import unwrap_network_lazily

__all__ = ["left_out_warnings", "network_totals", "unwrap_network_lazily"]
