from .metrics import network_totals
from .plan import unwrap_network_lazily

__all__ = ["network_totals", "unwrap_network_lazily"]
