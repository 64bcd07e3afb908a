"""What is known about each pixel, as the bits of one number."""

import numpy as np

from insar_unwrap._types import Array

VALID = np.uint16(1)  # the input has a value here
USABLE = np.uint16(2)  # cycles are carried through it: valid and not pure noise, or inside a narrow gap
TRUSTED = np.uint16(4)  # it holds signal, and its cycle is no close call
ROUGH = np.uint16(8)  # the filtered phase is little more than the pixel itself, so its cycle deserves a second look
CUT = np.uint16(16)  # the forest cuts it off from a neighbour
FIRM = np.uint16(32)  # the filtered phase is sure enough to tie its neighbours together, even if it fills a gap
SHORE = np.uint16(64)  # its cell, or a next one, holds a pixel that is not usable
MARKED = np.uint16(128)  # it is much cheaper to cut than the ground round it, as on a fault that shows
INCOHERENCE = np.uint16(0xFF00)  # on and beside rough ground, 255 less the coherence; elsewhere 0


def has(flags: Array, flag: np.uint16) -> Array:
    found: Array = (flags & flag) != 0
    return found
