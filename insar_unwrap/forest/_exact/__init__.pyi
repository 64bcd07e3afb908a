from .complete_graph import prove_points
from .proofs import prove_graph

__all__ = ["prove_graph", "prove_points"]
