"""Mixed-integer conic relaxation: a binary for the direction, and m² ≤ γ π̄ on each side."""

from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.options.methods import METHODS, SplitOptions


def solve(model: LinearModel, run: Runner, options: SplitOptions) -> Solution:
    split = Split(model, options.overestimator)
    cones = tuple(rows for side in split.sides for rows in split.pipes.exact(side, cone=True))
    return split.search(METHODS["misocp"], run, cones, options.mip_gap)
