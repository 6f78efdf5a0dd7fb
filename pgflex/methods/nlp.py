"""The friction law itself, solved to a local optimum."""

from pgflex.errors import CaseError
from pgflex.methods.friction import friction_law, limit_flows, limit_speeds, pipes_of
from pgflex.methods.run import Run, Solution
from pgflex.model import Formulation


def solve(problem: Formulation, run: Run) -> Solution:
    if run.solver is None and len(problem.model.binaries) + len(problem.model.integers):
        raise CaseError("nlp cannot take the integer variables that were added. Use minlp, milp or slp.")
    problem = problem.copy()
    pipes = pipes_of(problem)
    limit_flows(problem)
    lazy = limit_speeds(problem)
    return run.optimise("Solving nlp", problem, (friction_law(problem, pipes.loss, pipes.flow),), lazy)
