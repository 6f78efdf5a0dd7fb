"""Mixed-integer conic relaxation: a binary for the direction, and m² ≤ γ π̄ on each side."""

from pgflex.methods.friction import friction_law
from pgflex.methods.run import Run, Solution
from pgflex.methods.search import DEFAULT_GAP
from pgflex.methods.split import Split
from pgflex.model import Formulation


def solve(
    problem: Formulation, run: Run, *, overestimator: bool = True, mip_gap: float = DEFAULT_GAP
) -> Solution:
    split = Split(problem, overestimator)
    cones = tuple(friction_law(split.problem, side.loss, side.flow, cone=True) for side in split.sides)
    return split.search("misocp", run, cones, mip_gap)
