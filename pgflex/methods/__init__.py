"""One module for each treatment of the laws. `options.methods` has their records.

Each has `solve(model, run, options)`, which leaves `model` as it was.
"""

from importlib import import_module

from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.options import Method


def solve_by(method: Method, model: LinearModel, run: Runner) -> Solution:
    return import_module(f"{__name__}.{method.name}").solve(model, run, method.options)
