"""Random numbers for kernels. The state is the caller's, so threads share nothing."""

import numpy as np

from insar_unwrap._jit import subkernel

# Knuth's 64-bit linear congruential generator; only its upper bits are used.
_MULTIPLIER = 6364136223846793005
_INCREMENT = 1442695040888963407


def new_state(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


@subkernel
def advance(state: int) -> int:
    # The lowest 64 bits. That is all of a compiled integer, but with NUMBA_DISABLE_JIT one would grow without end.
    state = (state & 0x7FFF_FFFF_FFFF_FFFF) | ((state >> 63) & 1) << 63
    return state * _MULTIPLIER + _INCREMENT


@subkernel
def uniform(state: int) -> float:
    """The number in (0, 1) that `state` stands for."""
    return (((state >> 32) & 0xFFFFFFFF) + 0.5) / 2.0**32
