"""Integers with a physical method: choose them in a relaxation, fix them, solve, and go round again."""

from collections.abc import Callable
from dataclasses import replace

from pgflex.methods import pelp
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel


def choose(problem: LinearModel, run: Runner, solve: Callable[[LinearModel, Runner], Solution]) -> Solution:
    relaxed = pelp.solve(problem, run.aside())
    return replace(solve(problem.with_choice(relaxed.values), run), bound=relaxed.bound, status="feasible")
