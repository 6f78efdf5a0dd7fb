"""The friction law itself, solved to a local optimum."""

from pgflex.errors import CaseError
from pgflex.methods.friction import friction_law, limit_flows, limit_speeds
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel


def solve(problem: LinearModel, run: Runner) -> Solution:
    if run.solver is None and len(problem.model.binaries) + len(problem.model.integers):
        raise CaseError("nlp cannot take the integer variables that were added. Use minlp, milp or slp.")
    problem = problem.copy()
    limit_flows(problem)
    lazy = limit_speeds(problem)
    return run.optimise("Solving nlp", problem, (friction_law(problem),), lazy)
