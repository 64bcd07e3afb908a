"""Where the phase overrules an estimate. Stages 1 and 2 run with it and without, and the clearer result is kept."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.estimate import Advice
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, ahead, blur, near
from insar_unwrap._phase.rasters.cells import DISTRICT
from insar_unwrap._phase.rasters.flags import FIRM, ROUGH, TRUSTED, USABLE, has
from insar_unwrap._phase.rasters.gradients import SMOOTH_UNIT, Gradients
from insar_unwrap._types import Array

# Steps that cost this many times more to cut, within this many pixels, are clearer, and not by chance.
CLEARER, CLARITY_RADIUS = 1.25, 3
# No measurement comes this near to a model, in radians from pixel to pixel.
_ROUNDING = 0.01


def better_of(own: Gradients, advised: Gradients, layers: Layers, advice: Advice) -> tuple[Gradients, Array]:
    """The gradients of the residual, with the phase's `own` where those overrule the estimate, and where that is."""
    is_broken, is_copy = _judge_estimate(layers, advice)
    # What a step costs to cut is a measure of how clear it is.
    own_clarity, clarity = (
        blur(each.cost.sum(axis=0) * has(each.flags, FIRM), CLARITY_RADIUS) for each in (own, advised)
    )
    # A break by whole cycles leaves the residual as clear as the phase, so there the estimate must do better.
    lead = np.where(near(is_broken, 2), 1 / CLEARER, CLEARER)
    wins = (own_clarity > lead * np.where(is_copy, own_clarity, clarity)) & has(own.flags, USABLE)

    steps, cost = advised.steps.astype(np.int32), advised.cost.copy()
    for axis in range(2):
        own_steps = own.steps[axis] - (ahead(advice.cycles, axis) - advice.cycles)
        taken = (wins | ahead(wins, axis)) & has(own.flags & ahead(own.flags, axis), USABLE)
        # If a cut is needed here after all, it is most likely where the estimate has it.
        np.copyto(cost[axis], np.where(own_steps == steps[axis], own.cost[axis], 1), "unsafe", where=taken)
        np.copyto(steps[axis], own_steps, where=taken)
    flags = np.where(wins, own.flags, advised.flags) & ~(near(wins, 2) * ROUGH)
    # A copy of the phase's own noise makes the residual look clean, which is no evidence.
    flags &= ~((is_copy & near(is_broken, DISTRICT)) * (~own.flags & (FIRM | TRUSTED)))
    smooth = np.where(wins, own.smooth + np.rint((advice.residual - layers.phase) / SMOOTH_UNIT), advised.smooth)
    return Gradients(steps, cost, flags, smooth.astype(np.int8)), wins & layers.valid & ~is_copy


def _judge_estimate(layers: Layers, advice: Advice) -> tuple[Array, Array]:
    """Where it bends by over half a cycle, and where it is the phase itself, as an earlier result is."""
    estimate = layers.phase + CYCLE * advice.cycles - advice.residual
    is_broken, differs = np.zeros((2, *estimate.shape), bool)
    for axis in range(2):
        pairs, rise = layers.valid & ahead(layers.valid, axis), ahead(estimate, axis) - estimate
        is_broken |= pairs & ahead(pairs, axis) & (np.abs(ahead(rise, axis) - rise) > PI)
        differs |= pairs & (np.abs(np.sin((ahead(advice.residual, axis) - advice.residual) / 2)) > _ROUNDING / 2)
    return is_broken, ~near(differs, CLARITY_RADIUS)
