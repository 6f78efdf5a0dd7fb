"""Build a problem and solve it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import linopy
import xarray as xr

from pgflex.case.scenarios import standard_for
from pgflex.case.time import Duration
from pgflex.errors import CaseError, require_number
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import Initial
from pgflex.methods.runner import Runner
from pgflex.model.linear import Limit
from pgflex.model.to_linopy import cost_of, extend, statements_of
from pgflex.options import OPTIONS, ModelOptions, Options, SolverOptions, StageOptions
from pgflex.pipeline import Built, build_model, runner_for, solve_built, solve_with
from pgflex.results.dataset import reserved_names
from pgflex.solvers.additions import is_convex, scale_variables


class Problem:
    """A case on its mesh, with the linopy model of everything but the friction law. `build` makes one.

    Add variables and constraints to `model`, and cost terms with `add_cost`. Then `solve` it by any
    method, as often as you like. Variables have the names and units that they have in a result.
    """

    def __init__(self, built: Built) -> None:
        self._built, self._linear = built, built.linear
        self._model = extend(linopy.Model(), self._linear.statements, self._linear.cost)
        self._own_cost = self.model.objective.expression
        self._added_constant = 0.0
        self._own_names = set(self.model.variables), set(self.model.constraints)

    @property
    def model(self) -> linopy.Model:
        """The linopy model, in bar, kg/s, MW and currency."""
        return self._model

    @property
    def case(self) -> xr.Dataset:
        """The case on the steps of the model."""
        return self._linear.mesh.drop_dims(["segment", "point"], errors="ignore")

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return self._linear.hours

    def add_cost(self, cost: linopy.LinearExpression | linopy.QuadraticExpression | float) -> None:
        """Add a linear or convex quadratic expression, in currency, summed over all its dimensions."""
        if isinstance(cost, linopy.LinearExpression | linopy.QuadraticExpression | linopy.Variable):
            total, objective = cost.sum(), self.model.objective
            cost = total.const.item()  # linopy's objective cannot hold a constant
            self.model.add_objective(
                total - cost + objective.expression, overwrite=True, scaling=objective.scaling
            )
        require_number("cost", cost)
        self._added_constant += float(cost)

    def solve(
        self,
        method: str = "nlp",
        *,
        hold: bool = False,
        certify: bool | str = False,
        starts: int = 1,
        overestimator: bool = True,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
        **method_options: Any,
    ) -> xr.Dataset:
        """Solve the problem as it now stands. The arguments are those of `pgflex.solve`."""
        if misplaced := sorted(method_options.keys() & OPTIONS.keys()):
            raise CaseError(f"{misplaced[0]} shapes the model. Pass it to pgflex.build.")
        stages = StageOptions(method, hold, certify, starts, overestimator)
        limits = SolverOptions(solver, solver_options, time_limit, progress)
        options = Options(self._linear.options, stages, limits, method_options)
        with runner_for(limits) as run:
            result = solve_built(self._as_it_stands(hold), options, run)
        return result.copy(deep=True)  # so that changing it leaves the problem's case as it is

    def _as_it_stands(self, hold: bool) -> Built:
        variables = [name for name in self.model.variables if name not in self._own_names[0]]
        constraints = [name for name in self.model.constraints if name not in self._own_names[1]]
        if taken := sorted(set(variables) & reserved_names(self._linear.mesh, hold)):
            raise CaseError(f"The added variable {taken[0]!r} has the name of one of pgflex's. Rename it.")
        cost = self.model.objective.expression
        if cost is not self._own_cost and not is_convex(cost):
            raise CaseError(
                "The added cost is not convex, so no optimum or bound would hold. Make it convex."
            )
        model = self.model.copy(deep=False) if variables else self.model
        if variables:
            scale_variables(model, variables)
        linear = self._linear.copy()
        linear.statements, linear.label_count = statements_of(model), model.shape[1]
        linear.cost = cost_of(model, linear.cost.constant + self._added_constant)
        linear.has_integers = len(model.binaries) + len(model.integers) > 0
        linear.limits += [Limit(name, name, name, "", is_users=True) for name in constraints]
        return replace(self._built, linear=linear, variables=variables, constraints=constraints)


def build(
    case: xr.Dataset | PathLike,
    *,
    physics: str = "dy",
    dt: Duration | None = None,
    dx: str = "50km",
    initial: Initial = "steady",
    restore: str | None = None,
    ramps: bool = False,
    gravity: bool = False,
    switch_every: Duration | None = None,
    first_stage: Sequence[str] | Mapping[str, Any] | None = None,
    scaling: str = "auto",
) -> Problem:
    """State the problem without solving it. The arguments are those of `pgflex.solve`."""
    options = ModelOptions(
        physics, dt, dx, initial, restore, ramps, gravity, switch_every, first_stage, scaling
    )
    return Problem(build_model(standard_for(as_case(case), first_stage), options, Runner()))


def solve(
    case: xr.Dataset | PathLike,
    physics: str = "dy",
    method: str = "nlp",
    *,
    dt: Duration | None = None,
    dx: str = "50km",
    initial: Initial = "steady",
    restore: str | None = None,
    ramps: bool = False,
    gravity: bool = False,
    switch_every: Duration | None = None,
    first_stage: Sequence[str] | Mapping[str, Any] | None = None,
    scaling: str = "auto",
    hold: bool = False,
    certify: bool | str = False,
    starts: int = 1,
    overestimator: bool = True,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    **method_options: Any,
) -> xr.Dataset:
    """Find the cheapest schedule for a case, and check it.

    Args:
        case: A case, or anything that `load_case` takes.
        {options}
        **method_options: The method's own options, such as `mip_gap`, `grid` or `penalty_norm`.

    Raises:
        CaseError: The case or an argument is wrong.
        SolveError: No valid schedule was found. The message names the limits that conflict.
    """
    model = ModelOptions(
        physics, dt, dx, initial, restore, ramps, gravity, switch_every, first_stage, scaling
    )
    stages = StageOptions(method, hold, certify, starts, overestimator)
    limits = SolverOptions(solver, solver_options, time_limit, progress)
    return solve_with(case, Options(model, stages, limits, method_options))


_HELP = "\n        ".join(f"{name}: {option.text}" for name, option in OPTIONS.items())
solve.__doc__ = (solve.__doc__ or "").replace("{options}", _HELP)
