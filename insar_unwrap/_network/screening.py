"""How well each pair agrees with the others, judged by its wrapped loops before any cycle is moved.

A pair of the wrong sign, or of other dates than it claims, closes none of its loops. No whole cycles can mend that, so
it is left out. A pair that fails only in places, as filtered noise does, loses its say there.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.bias import plane_coherence, quadratic_coherence
from insar_unwrap._network.graph import Loop
from insar_unwrap._network.samples import neighbours
from insar_unwrap._phase.rasters.arithmetic import blur, samples
from insar_unwrap._types import Array

# A loop is judged only if all its pairs have a label on this many samples.
_FEWEST_SAMPLES = 100
# A loop fails if a plane explains less than this share of what its noise would allow.
_LEAST_EXPLAINED = 0.6
# A measure counts if it is so many standard deviations from what noise would give.
_SIGMAS = 4
# A change of sign is believed if it raises a loop's coherence by this much, and to this share of what is attainable.
_SIGN_MARGIN, _SIGN_EXPLAINED = 0.1, 0.8
# If over this share of the other loops fail too, the processor has given each pair a curved surface of its own.
_USUALLY_CURVED = 0.1
# A pair with one value throughout is at fault if the coherence of its loops is below this.
_CLOSED = 0.9
# In samples: the radius of the window in which a loop is judged locally.
_RADIUS = 2
# A loop closes locally if the mean cosine of its closure phase is above this. It is 0 for noise.
_LEAST_COSINE = 0.25


class Cause(StrEnum):
    """Why a pair is left out, as the metrics name it."""

    SIGN = "sign"
    CONSTANT = "constant"
    UNRELATED = "unrelated"
    EMPTY = "empty"
    DROPPED = "dropped"  # by the user


class LoopTest(NamedTuple):
    """One loop, on the samples where all its pairs have a label."""

    loop: Loop
    size: int  # the number of those samples
    coherence: float  # of the closure phase about a plane
    attainable: float  # the least coherence that its noise alone would leave
    fails: bool  # the closure phase holds fringes that are neither a plane nor noise


class Screening(NamedTuple):
    left_out: dict[int, Cause]
    coherence: Array  # for each pair, that of its best loop; 0 if none could be judged


def screen_pairs(phasors: Array, loops: Sequence[Loop]) -> Screening:
    """Find the pairs that cannot be reconciled, from complex (pair, row, col) samples that are 0 without a label."""
    tests = [test for loop in loops if (test := _test_loop(phasors, loop))]
    left_out: dict[int, Cause] = {}
    for cause, is_at_fault in (
        (Cause.CONSTANT, _is_constant),
        (Cause.SIGN, _has_wrong_sign),
        (Cause.UNRELATED, _is_unrelated),
    ):
        # A faulty pair casts doubt on its partners, so those in the most failing loops are tried first.
        failures = Counter(pair for test in tests if test.fails for pair in test.loop.members)
        for pair in sorted(range(len(phasors)), key=lambda each: -failures[each]):
            own = [test for test in tests if pair in test.loop.members]
            if own and is_at_fault(pair, phasors, own, tests):
                left_out[pair] = cause
                tests = [test for test in tests if pair not in test.loop.members]
    coherence = np.zeros(len(phasors))
    for test in tests:
        np.maximum.at(coherence, test.loop.members, test.coherence)
    return Screening(left_out, coherence)


def _test_loop(phasors: Array, loop: Loop) -> LoopTest | None:
    closure = loop.wrapped_closure(phasors)
    count = int(np.count_nonzero(closure))
    if count < _FEWEST_SAMPLES:
        return None
    # Neighbouring samples share their fringes but not their noise. Their product shows the coherence, squared, that
    # the loop would have without fringes.
    products = np.concatenate([(closure[ahead] * closure[behind].conj()).ravel() for behind, ahead in neighbours(1)])
    product_count = max(int(np.count_nonzero(products)), 1)
    surely = (products.real.sum() - _SIGMAS * np.sqrt(product_count / 2)) / product_count
    coherence = plane_coherence(closure)
    attainable = float(np.sqrt(max(surely, 0)))
    return LoopTest(loop, count, coherence, attainable, coherence < _LEAST_EXPLAINED * attainable)


def _is_constant(pair: int, phasors: Array, own: Sequence[LoopTest], _: Sequence[LoopTest]) -> bool:
    values = phasors[pair][phasors[pair] != 0]
    return bool((values == values[0]).all()) and all(test.coherence < _CLOSED for test in own)


def _has_wrong_sign(pair: int, phasors: Array, own: Sequence[LoopTest], _: Sequence[LoopTest]) -> bool:
    """Whether the pair's best loop, and half of all its loops, close clearly better with the pair reversed."""

    def closes_reversed(test: LoopTest) -> bool:
        margin = max(_SIGN_MARGIN, _SIGMAS / np.sqrt(test.size))
        needed = max(test.coherence + margin, _SIGN_EXPLAINED * test.attainable)
        if needed > 1:
            return False
        sign = test.loop.signs[test.loop.members.index(pair)]
        reversal = phasors[pair].conj() ** 2 if sign > 0 else phasors[pair] ** 2
        closure = test.loop.wrapped_closure(phasors)
        reversed_closure = closure * reversal
        # The second test keeps a curved bias from being taken for a wrong sign.
        is_flatter = plane_coherence(reversed_closure) > needed
        return bool(is_flatter and quadratic_coherence(reversed_closure) > quadratic_coherence(closure))

    best = max(own, key=lambda test: test.coherence**2 * test.size)
    return closes_reversed(best) and sum(map(closes_reversed, own)) >= len(own) / 2


def _is_unrelated(pair: int, phasors: Array, own: Sequence[LoopTest], tests: Sequence[LoopTest]) -> bool:
    """Whether all the pair's loops fail, and one of them has only partners that close loops elsewhere."""
    if not all(test.fails for test in own):
        return False
    others = [test for test in tests if pair not in test.loop.members]
    vouched = {member for test in others if not test.fails for member in test.loop.members}
    if not any(set(test.loop.members) - vouched == {pair} for test in own):
        return False
    if np.mean([test.fails for test in others]) <= _USUALLY_CURVED:
        return True
    curves = (quadratic_coherence(test.loop.wrapped_closure(phasors)) for test in own)
    return all(curve < _LEAST_EXPLAINED * test.attainable for curve, test in zip(curves, own, strict=True))


class LocalClosure(NamedTuple):
    """(pair, row, col) flags on the samples."""

    is_judged: Array  # enough samples nearby have a label in all pairs of one of its loops
    closes: Array  # one such loop closes

    @property
    def is_discordant(self) -> Array:
        discordant: Array = self.is_judged & ~self.closes
        return discordant


def local_closure(phasors: Array, loops: Sequence[Loop]) -> LocalClosure:
    """Where each pair closes a wrapped loop, from complex samples that are 0 without a label and hold no bias."""
    is_judged = np.zeros(phasors.shape, bool)
    closes = np.zeros(phasors.shape, bool)
    for loop in loops:
        closure = loop.wrapped_closure(phasors)
        cover = blur(closure != 0, _RADIUS)
        is_covered = cover * samples(_RADIUS) > _SIGMAS
        is_judged[loop.members] |= is_covered
        closes[loop.members] |= is_covered & (blur(closure.real, _RADIUS) > _LEAST_COSINE * cover)
    return LocalClosure(is_judged, closes)
