"""Rival forests: the answers that would win if the ground had broken somewhere without leaving a mark.

A fault leaves no mark wherever its throw is near whole cycles, so a cut along it is dearer than it deserves to be, and
the forest may take another way, usually out to the border. Each rival is the forest solved again with a discount on
every line that could be such a hidden stretch.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap import forest
from insar_unwrap._phase.branch_cuts.contraction import PAID_COST, cheapest_of_each_pair, contract, trees_of
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, MAX_COST
from insar_unwrap._phase.branch_cuts.solving import edge_flows, graph_instance
from insar_unwrap._types import Array

# An answer is nearly as good if what it adds costs at most the last of these times what it saves.
DISCOUNTS = (2, 4, 8)
# A tree that costs less than a sixth of a step through clean ground is mere noise, and has no rivals.
DEAR_TREE = MAX_COST / 6
# Flows are drawn by adding them up, so those of all rivals are drawn at once, as the digits of one number.
_BASE = 1024
_QUICK = forest.Settings(starts=("matching", "moats"), operators=("cycles", "recombination"), sweeps=0)


def rival_changes(edges: Array, cost: Array, charge: Array, flow: Array) -> Array:
    """For each edge, what the rivals add to its `flow`: 0 where they all agree with it."""
    tree, tree_cost = trees_of(edges, cost, flow, len(charge))
    is_dear = tree_cost[tree] >= DEAR_TREE
    if not is_dear.any():
        return np.zeros(len(edges), np.int32)
    chosen = flow * is_dear[edges.max(axis=1)]
    # A rival gets one route between each two residues, so that it is no mere sidestep and is the same in tiles.
    cost = np.where(chosen != flow, 0, cost) + PAID_COST
    rows, is_kept = cheapest_of_each_pair(edges, cost * (flow == 0)), is_dear & (charge != 0)
    tags = np.column_stack((rows, rows + len(edges)))
    ends, length, _, routes = contract(edges[rows], cost[rows], tags, is_kept)
    # A hidden break joins two trees, or takes one that comes from the border out to it again.
    own_tree, at_border = tree[is_kept][ends], tree[edges[(chosen != 0) & (edges.min(axis=1) == BORDER)].max(axis=1)]
    may_be_hidden = np.where(ends[:, 1] == BORDER, np.isin(own_tree[:, 0], at_border), np.not_equal(*own_tree.T))
    passed_over = routes.sums(np.tile(cost * (chosen == 0), 2)) * may_be_hidden

    changes = np.zeros(len(edges), np.int32)
    for digit, discount in enumerate(DISCOUNTS):
        instance = graph_instance(ends, length - passed_over * (1 - 1 / discount), charge[is_kept])
        taken, amounts = routes.expanded(edge_flows(forest.solve(instance, settings=_QUICK), ends))
        forward, backward = np.bincount(taken[:, 0], amounts, 2 * len(edges)).astype(np.int32).reshape(2, -1)
        changes += _BASE**digit * (forward - backward - chosen)
    return changes


def doubt_of(changes: Array) -> Array:
    """For changes that are not 0: the cost of the chosen cuts over that of the best rival, where the two differ."""
    unchanged = sum(changes % _BASE**digits == 0 for digits in range(1, len(DISCOUNTS)))
    doubt: Array = 1 / np.array(DISCOUNTS, np.float32)[unchanged]
    return doubt
