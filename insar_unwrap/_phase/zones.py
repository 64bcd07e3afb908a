"""Zones, within which no rival forest moves one pixel against another, and the doubt between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from insar_unwrap._phase.branch_cuts.contraction import as_matrix, cheapest_of_each_pair
from insar_unwrap._phase.branch_cuts.rivals import doubt_of
from insar_unwrap._phase.rasters.flags import FIRM, has
from insar_unwrap._phase.rasters.regions import connect, join
from insar_unwrap._phase.rasters.steps import step_ends
from insar_unwrap._types import Array

# Zones share a label if their doubt is under this, which is less than that of any rival forest.
NEGLIGIBLE_DOUBT = 1 / 16


class Links(NamedTuple):
    """Pairs of zones. Their doubt is the cost of the answer over that of the best rival that moves them apart."""

    first: Array
    second: Array
    doubt: Array

    def renumbered(self, zone: Array) -> Links:
        return Links(zone[self.first], zone[self.second], self.doubt)

    def rows(self, index: Array) -> Links:
        return Links(*(column[index] for column in self))

    def least_of_each_pair(self) -> Links:
        return self.rows(cheapest_of_each_pair(np.column_stack(self[:2]), self.doubt))


def all_links(*parts: Links) -> Links:
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


class Zones(NamedTuple):
    numbers: Array  # 1, 2, ... on firm pixels, and 0 elsewhere
    highest: int
    links: Links  # across the cuts, and across the lines that only a rival cuts


def find_zones(flags: Array, is_cut: Array, rivals: Array) -> Zones:
    """From the (2, H, W) steps that are cut, and the rivals' changes to each."""
    apart = is_cut | (rivals != 0)
    numbers, highest = connect(has(flags, FIRM), apart)
    steps = np.flatnonzero(apart)
    first, second = numbers.ravel()[step_ends(steps, flags.shape)]
    between = (first != second) & (first > 0) & (second > 0)
    doubt = np.where(is_cut.ravel()[steps[between]], 1, doubt_of(rivals.ravel()[steps[between]]))
    return Zones(numbers, highest, Links(first[between], second[between], doubt).least_of_each_pair())


def without_loops(across_gaps: Links, across_cuts: Links) -> Links:
    """The surest of the links across gaps, but none that would tie together what a cut or its rival has parted."""
    count = 1 + max(int(end.max(initial=0)) for links in (across_gaps, across_cuts) for end in links[:2])
    contest = joined_zones(across_cuts, count, 1)
    pairs = np.column_stack(across_gaps.renumbered(contest)[:2])
    rows = cheapest_of_each_pair(pairs, across_gaps.doubt)
    rows = rows[np.argsort(across_gaps.doubt[rows], kind="stable")]
    ranks = csgraph.minimum_spanning_tree(as_matrix(pairs[rows], np.arange(1.0, len(rows) + 1), count)).data
    return across_gaps.rows(rows[ranks.astype(np.intp) - 1])


def joined_zones(links: Links, count: int, most_doubt: float = NEGLIGIBLE_DOUBT) -> Array:
    """For each of `count` zones, the least zone that it is tied to by links with at most this doubt."""
    ties = links.doubt <= most_doubt
    return join(count, links.first[ties], links.second[ties])[0]
