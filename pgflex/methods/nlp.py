"""The friction law itself, solved to a local optimum."""

from pgflex.methods.friction import exact_laws, limit_flows, limit_speeds
from pgflex.methods.integers import choose
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel


def solve(problem: LinearModel, run: Runner) -> Solution:
    if problem.has_choice and run.solver != "scip":
        return choose(problem, run, solve)
    problem = problem.copy()
    limit_flows(problem)
    lazy = limit_speeds(problem)
    return run.optimise("Solving nlp", problem, exact_laws(problem), lazy)
