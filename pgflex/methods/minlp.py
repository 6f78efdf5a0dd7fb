"""The friction law on each side of a binary for the direction, solved to the global optimum."""

from pgflex.methods.friction import friction_law
from pgflex.methods.run import Run, Solution
from pgflex.methods.search import DEFAULT_GAP
from pgflex.methods.split import Split
from pgflex.model import Formulation


def solve(problem: Formulation, run: Run, *, mip_gap: float = DEFAULT_GAP) -> Solution:
    # The overestimator cuts off no physical schedule, and it tightens the search.
    split = Split(problem, overestimator=True)
    laws = tuple(friction_law(split.problem, side.loss, side.flow) for side in split.sides)
    return split.search("minlp", run, laws, mip_gap)
