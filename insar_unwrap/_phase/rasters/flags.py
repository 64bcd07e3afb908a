"""What is known about each pixel, as the bits of one byte."""

import numpy as np

from insar_unwrap._types import Array

VALID = np.uint8(1)  # the input has a value here
USABLE = np.uint8(2)  # cycles are carried through it: valid and not pure noise, or inside a narrow gap
TRUSTED = np.uint8(4)  # it holds signal, and its cycle is no close call
ROUGH = np.uint8(8)  # the filtered phase is little more than the pixel itself, so its cycle deserves a second look
CUT = np.uint8(16)  # the forest cuts it off from a neighbour
FAULT_LINE = np.uint8(32)  # a long cut points this way, so its fault may go on here unseen
INCOHERENCE = np.uint8(192)  # two bits: on and beside rough ground, 255 less the coherence; elsewhere 0


def has(flags: Array, flag: np.uint8) -> Array:
    found: Array = (flags & flag) != 0
    return found
