"""Mixed-integer conic relaxation: a binary for the direction, and m² ≤ γ π̄ on each side."""

from pgflex.methods.friction import friction_law
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.solvers.call import DEFAULT_GAP


def solve(
    model: LinearModel, run: Runner, *, overestimator: bool = True, mip_gap: float = DEFAULT_GAP
) -> Solution:
    split = Split(model, overestimator)
    cones = tuple(friction_law(split.model, side, cone=True) for side in split.sides)
    return split.search("misocp", run, cones, mip_gap)
