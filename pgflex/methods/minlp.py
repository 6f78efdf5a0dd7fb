"""The friction law on each side of a binary for the direction, solved to the global optimum."""

from pgflex.methods.compression import power_laws
from pgflex.methods.friction import friction_law
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.solvers.call import DEFAULT_GAP


def solve(problem: LinearModel, run: Runner, *, mip_gap: float = DEFAULT_GAP) -> Solution:
    # The overestimator cuts off no physical schedule, and it tightens the search.
    split = Split(problem, overestimator=True)
    laws = tuple(friction_law(split.problem, side) for side in split.sides) + power_laws(split.problem)
    return split.search("minlp", run, laws, mip_gap)
