"""Finding cuts that a fractional point violates.

The least cut among the sets of one sign is not a plain minimum cut, since a balanced set does not count. So two
searches look for them: a sweep, which finds sets of any size, and a local search, which varies the sets known. An
integral point that is no forest is always cut off, by its unbalanced components.
"""

import numpy as np

from insar_unwrap.forest._exact.cuts import ANY, SEVERAL, UNIT, WEIGHTS, Cuts, crossings
from insar_unwrap.forest._exact.frontier import swept_sets
from insar_unwrap.forest._exact.set_search import Wanted, searched_sets
from insar_unwrap.forest._graph import Floats, Graph, Ints, build_graph, components
from insar_unwrap.forest._limits import Deadline

# Values of a column below this are the linear program's rounding.
NEGLIGIBLE = 1e-6
# A cut violated by less moves the bound too little to repay its row.
MIN_VIOLATION = 0.01
# The local search adds this to the value of every column in the program. It then prefers cuts that few arcs cross,
# which keep the program sparse and are harder to get round.
CREEP = 0.005
# At most so many new cuts a round for each vertex, and a few more: the rest are mostly mended by the same change.
CUTS_PER_VERTEX, SPARE_CUTS = 0.3, 10
# The sweep's beam is widened while a round finds fewer cuts than this for each vertex.
FEW_PER_VERTEX = 0.06
NARROWEST_BEAM, BEAM_PER_VERTEX = 256, 8

_ANY_CHARGE = np.iinfo(np.int32).max
_WANTED = {
    ANY: Wanted(1, _ANY_CHARGE, 1 - MIN_VIOLATION),
    SEVERAL: Wanted(2, _ANY_CHARGE, 1 - MIN_VIOLATION),
    UNIT: Wanted(1, 1, 1 - MIN_VIOLATION),
}


class Separator:
    """Finds cuts on one graph, and works harder as they become scarce."""

    def __init__(self, graph: Graph, rng: np.random.Generator, deadline: Deadline) -> None:
        self._graph, self._rng, self._deadline = graph, rng, deadline
        self._keys = rng.integers(2**62, size=len(graph.charge))
        self._singletons = Cuts.singletons(graph.charge)
        self._beam, self._creep = NARROWEST_BEAM, CREEP

    def distinct(self, cuts: Cuts) -> Cuts:
        """The valid cuts on the sets of `cuts`, once each."""
        cuts = cuts.fitted_to(self._graph.charge)
        return cuts.take(np.unique(cuts.sums(self._keys) + cuts.kind, return_index=True)[1])

    def violated(self, columns: Ints, value: Floats, priced: Cuts, kinds: tuple[int, ...], widest_beam: int) -> Cuts:
        """The deepest cuts found at the point that gives `value` to `columns`."""
        seeds = Cuts.joined(self._singletons, priced)
        cuts = _unbalanced_components(self._support(columns, value, ANY))
        widest_beam = min(widest_beam, max(BEAM_PER_VERTEX * self._graph.border, NARROWEST_BEAM))
        # Before giving up there is one more try, on the point as it is.
        for creep in (self._creep, 0.0):
            found = [self._find(columns, value, kind, seeds, creep) for kind in kinds if not self._deadline.passed]
            cuts = self._deepest(self.distinct(Cuts.joined(cuts, *found)), columns, value)
            if len(cuts.sign) <= FEW_PER_VERTEX * self._graph.border:
                self._beam, self._creep = min(2 * self._beam, widest_beam), self._creep / 2
            if len(cuts.sign) > 0:
                break
        return cuts

    def _find(self, columns: Ints, value: Floats, kind: int, seeds: Cuts, creep: float) -> Cuts:
        support = self._support(columns, value, kind)
        swept = Cuts.joined(*(swept_sets(support, sign, _WANTED[kind], self._beam, self._rng) for sign in (1, -1)))
        crept = self._support(columns, value + creep, kind)
        seeds = seeds.take((seeds.kind.clip(max=SEVERAL) == kind) | (seeds.sizes == 1))
        sets = Cuts.joined(swept, searched_sets(crept, Cuts.joined(seeds, swept), _WANTED[kind], self._rng))
        return sets._replace(kind=np.full_like(sets.kind, kind))

    def _support(self, columns: Ints, value: Floats, kind: int) -> Graph:
        """A graph whose edges are arcs. A positive set's cut of `kind` totals the costs of those that leave it."""
        graph, arcs = self._graph, columns // 2
        counted = (WEIGHTS[kind][:, columns % 2] * value).ravel()
        arcs, place = np.unique(np.append(arcs, graph.twin[arcs])[counted > NEGLIGIBLE], return_inverse=True)
        ends = np.column_stack([graph.head[graph.twin[arcs]], graph.head[arcs]])
        return build_graph(ends, np.bincount(place, counted[counted > NEGLIGIBLE]).astype(float), graph.charge[:-1])

    def _deepest(self, cuts: Cuts, columns: Ints, value: Floats) -> Cuts:
        row, column, weight = crossings(self._graph, cuts, columns)
        violation = 1 - np.bincount(row, weight * value[column], len(cuts.sign))
        depth = violation / np.sqrt(np.bincount(row, weight**2, len(cuts.sign)) + 1)
        order = np.argsort(-depth, kind="stable")
        order = order[violation[order] > MIN_VIOLATION]
        return cuts.take(order[: SPARE_CUTS + int(CUTS_PER_VERTEX * self._graph.border)])


def _unbalanced_components(support: Graph) -> Cuts:
    part = components(support.border, support.tail, support.head)
    net = np.bincount(part, support.charge[:-1])
    members = np.flatnonzero(net[part])
    parts, sizes = np.unique(part[members], return_counts=True)
    return Cuts.from_sizes(sizes, members[np.argsort(part[members], kind="stable")], np.sign(net[parts]))
