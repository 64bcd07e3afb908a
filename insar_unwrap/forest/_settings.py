"""The parameters of the solvers."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from insar_unwrap._errors import InputError
from insar_unwrap.forest._exact.dual_ascent import RULES
from insar_unwrap.forest._heuristic.neighbourhoods import NEIGHBOURHOODS

STARTS = ("matching", "moats", "spanning_tree")
OPERATORS = (*NEIGHBOURHOODS, "perturbation", "set_partitioning", "cycles", "annealing", "recombination", "restarts")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Parameters for experiments with `solve`. The defaults suit every instance.

    Attributes
    ----------
    starts : tuple of str
        Any of "matching", "moats" and the paper's "spanning_tree". The search begins from the best of them.
    operators : tuple of str
        Any of the paper's "relocate", "c_relocate", "swap", "c_swap", "merge", "break", "insert1_break1",
        "perturbation" and "set_partitioning", and of "cycles", "annealing", "recombination" and "restarts".
    idle_iterations : int
        Stop after so many iterations without a better forest. The paper's It_max. With "restarts", a third of
        them lead to the first restart, and the search stops after at most so many restarts without a better forest.
    sweeps : int, optional
        Stop after the work of offering each edge so many times. By default this follows from the size of the
        instance, and "hils" with a time limit has no such bound.
    partition_every : int
        Iterations between rounds of set partitioning. The paper's It_sp.
    pool_size : int
        How many recent trees set partitioning chooses from. The paper's P_size.
    length_threshold : float, optional
        The longest edge that the spanning-tree start keeps, by default the mean edge. The paper's d_max.
    perturbation_share : float
        The perturbation removes up to so many edges for each tree.
    neighbours : int, optional
        The search joins a point to so many nearest ones, besides its neighbours in the Delaunay triangulation.
        By default from 16 on a small instance down to 6 on a large one.
    ascent_rule : str
        Which cut dual ascent raises next: the paper's "min_reduced_cost" or "random", or "fewest_arcs".
    scaling_factor : float
        Dual scaling multiplies the prices by this before it ascends again. The paper's alpha.
    scaling_rounds : int
        How often it does so. The paper's It_DS.
    """

    starts: tuple[str, ...] = STARTS
    operators: tuple[str, ...] = OPERATORS
    idle_iterations: int = 100
    sweeps: int | None = None
    partition_every: int = 33
    pool_size: int = 1000
    length_threshold: float | None = None
    perturbation_share: float = 0.15
    neighbours: int | None = None
    ascent_rule: str = "fewest_arcs"
    scaling_factor: float = 0.8
    scaling_rounds: int = 2

    def __post_init__(self) -> None:
        for name, known in (("starts", STARTS), ("operators", OPERATORS)):
            names = getattr(self, name)
            if not isinstance(names, tuple | list) or not all(item in known for item in names):
                raise InputError(f"{name} is {names!r}; give a tuple of any of {', '.join(known)}")
            object.__setattr__(self, name, tuple(names))
        if not self.starts:
            raise InputError(f"starts is empty; give at least one of {', '.join(STARTS)}")
        if self.ascent_rule not in RULES:
            raise InputError(f"ascent_rule is {self.ascent_rule!r}; choose one of {', '.join(RULES)}")
        for name in ("partition_every", "pool_size"):
            require_whole(name, getattr(self, name), 1)
        for name in ("idle_iterations", "scaling_rounds"):
            require_whole(name, getattr(self, name), 0)
        for name in ("perturbation_share", "scaling_factor"):
            require_real(name, getattr(self, name), 1)
        if self.sweeps is not None:
            require_whole("sweeps", self.sweeps, 0)
        if self.neighbours is not None:
            require_whole("neighbours", self.neighbours, 1)
        if self.length_threshold is not None:
            require_real("length_threshold", self.length_threshold, math.inf)


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}")


def require_real(name: str, value: object, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise InputError(f"{name} is {value!r}; give a number " + (f"from 0 to {most}" if most < math.inf else ">= 0"))
