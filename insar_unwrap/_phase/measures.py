"""The paper's measures of a result, taken from the cuts that the output really has."""

from __future__ import annotations

import math

import numpy as np

from insar_unwrap._phase.regions import connect
from insar_unwrap._types import Array


def cut_trees(cuts: Array) -> tuple[Array, int]:
    """Number the corners that the (2, H, W) cuts join, tree by tree."""
    touched, links = np.zeros((cuts.shape[1] + 1, cuts.shape[2] + 1), bool), _links(cuts)
    touched |= links[0] | links[1]
    touched[:, 1:] |= links[0, :, :-1]
    touched[1:] |= links[1, :-1]
    return connect(touched, ~links)


def diagonal_turns(cuts: Array) -> int:
    """The corners at which one cut turns, as it does at every step of a slanting line."""
    across, down = cuts
    return int(np.count_nonzero((across[:-1, :-1] ^ across[1:, :-1]) & (down[:-1, :-1] ^ down[:-1, 1:])))


def cut_length(cut_steps: int, turns: int) -> float:
    """The length of lines through the middles of the cut steps."""
    return cut_steps - turns * (1 - math.sqrt(0.5))


def _links(cuts: Array) -> Array:
    """A cut step across is a link down between two corners, and the other way round."""
    links = np.zeros((2, cuts.shape[1] + 1, cuts.shape[2] + 1), bool)
    links[0, 1:, :-1] = cuts[1]
    links[1, :-1, 1:] = cuts[0]
    return links
