"""Mixed-integer linear relaxation: a binary for the direction, and four planes under each side."""

import numpy as np

from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.laws.friction import TOUCH, tangent
from pgflex.model.linear import LinearModel
from pgflex.options.methods import METHODS, SplitOptions


def solve(model: LinearModel, run: Runner, options: SplitOptions) -> Solution:
    return relax(model, options.overestimator).search(METHODS["milp"], run, (), options.mip_gap)


def relax(model: LinearModel, overestimator: bool) -> Split:
    split = Split(model, overestimator)
    for side in split.sides:
        first = np.minimum(TOUCH * side.opposite_speed, side.speed)
        # The three points of pelp, and the one of (C.1).
        for number, u in enumerate((first, (first + side.speed) / 2, side.speed, TOUCH * side.speed / 2)):
            below = split.pipes.plane(side.flow, *tangent(u))
            split.model.require(f"tangent_{side.name}_{number}", side.loss >= below)
    return split
