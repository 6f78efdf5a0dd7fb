"""Mixed-integer linear relaxation: a binary for the direction, and four planes under each side."""

import numpy as np

from pgflex.methods.friction import TOUCH, plane, tangent
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.solvers.call import DEFAULT_GAP


def solve(
    model: LinearModel, run: Runner, *, overestimator: bool = True, mip_gap: float = DEFAULT_GAP
) -> Solution:
    split = Split(model, overestimator)
    for side in split.sides:
        first = np.minimum(TOUCH * side.opposite_speed, side.speed)
        # The three points of pelp, and the one of (C.1).
        for number, u in enumerate((first, (first + side.speed) / 2, side.speed, TOUCH * side.speed / 2)):
            below = plane(split.model, side.flow, *tangent(u))
            split.model.require(f"tangent_{side.name}_{number}", side.loss >= below)
    return split.search("milp", run, (), mip_gap)
