"""The model as its users see it: in linopy, and open to their own equations."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Values
from pgflex.case.columns import positions
from pgflex.case.schema import FIELDS, SCENARIO
from pgflex.case.time import time_step
from pgflex.constants import INJECTIONS
from pgflex.errors import CaseError, PgflexWarning, require_flags, require_number, suggest
from pgflex.io.files import PathLike
from pgflex.mesh.bounds import most_through_passages
from pgflex.mesh.steps import to_steps
from pgflex.methods.runner import Runner
from pgflex.model.linear import Limit
from pgflex.model.statements import Constraints
from pgflex.model.to_linopy import add_constraints, cost_of, extend, linopy_expression, statements_of
from pgflex.options import OPTIONS, Options, SolverOptions, StageOptions
from pgflex.pipeline import Built, runner_for, solve_built
from pgflex.problem.injections import injection
from pgflex.problem.whole_models import as_linopy, linearised, relaxed
from pgflex.results.additions import constant_by_step
from pgflex.results.dataset import reserved_names
from pgflex.solvers.additions import is_convex, scale_variables

_BALANCES = {"node": "gas_balance", "bus": "power_balance"}


class _LinearPart(linopy.Model):
    """A model that lacks a law, and says so."""

    def solve(self, *arguments: Any, **options: Any) -> tuple[str, str]:
        warnings.warn(
            "problem.model lacks the friction law and that of compressor power, so its optimum is no "
            "schedule. Use problem.solve(), or for a whole linopy model problem.relaxation('pelp') or "
            "problem.linearisation(result).",
            PgflexWarning,
            stacklevel=2,
        )
        return super().solve(*arguments, **options)


class _Expressions(dict):
    def __missing__(self, name: str) -> None:
        raise CaseError(f"This problem has no expression {name!r}. {suggest(name, self)}")


class Problem:
    """A case on its mesh, with the linopy model of everything but the friction law. `build` makes one.

    Add variables and constraints to `model`, cost terms with `add_cost` and terms of the balances with
    `inject`. Then `solve` it by any method, as often as you like. Variables have the names and units that
    they have in a result.
    """

    def __init__(self, built: Built, case: xr.Dataset, previous: xr.Dataset | None = None) -> None:
        self._built, self._linear, self._given, self._previous = built, built.linear, case, previous
        blank = _LinearPart() if self._linear.laws else linopy.Model()
        self._model = extend(blank, self._linear.statements, self._linear.cost)
        self._own_cost = self.model.objective.expression
        self._own_names = set(self.model.variables), set(self.model.constraints)
        self._added_constant = np.zeros(())
        self._injected: dict[str, Expression] = {}  # by table

    @property
    def model(self) -> linopy.Model:
        """The linopy model, in bar, kg/s, MW and currency."""
        return self._model

    @cached_property
    def case(self) -> xr.Dataset:
        """The case on the steps of the model, with any variables of your own."""
        case = self._linear.mesh.drop_dims(["segment", "point"], errors="ignore")
        if SCENARIO not in case.dims:  # so that a function which weights its costs also suits one scenario
            case = case.assign(scenario_probability=1.0)
        known = {*FIELDS, *case.variables, *self._given.dims}
        if not (own := [name for name in self._given.variables if name not in known]):
            return case
        given = to_steps(self._given, time_step(case)).reset_coords()
        return case.assign({name: given[name] for name in own if name in given})

    @property
    def previous(self) -> xr.Dataset | None:
        """The schedule that a rolling run kept of the window before this one, and otherwise None."""
        return self._previous

    @cached_property
    def expressions(self) -> Mapping[str, linopy.LinearExpression]:
        """Quantities that follow from the variables, as linopy expressions.

        They are `linepack` (time, pipe; kg), `generator_fuel` (time, generator; kg/s) and `emissions`
        (time; tonnes of CO2 in the step), as far as the case has pipes and generators.
        """
        nothing = Expression.of(0.0).over(self._linear.steps)
        parts: dict[str, list[Expression]] = {"emissions": []} | self._linear.quantities
        return _Expressions(
            {name: linopy_expression(sum(each, nothing), self.model) for name, each in parts.items()}
        )

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return self._linear.hours

    def add_cost(
        self, cost: linopy.LinearExpression | linopy.QuadraticExpression | xr.DataArray | float
    ) -> None:
        """Add a linear or convex quadratic expression, in currency, summed over all its dimensions."""
        constant = cost
        if isinstance(cost, linopy.LinearExpression | linopy.QuadraticExpression | linopy.Variable):
            total, objective = cost.sum(), self.model.objective
            constant = 0.0 if isinstance(cost, linopy.Variable) else cost.const.fillna(0)
            terms = total - total.const.item()  # linopy's objective cannot hold a constant
            self.model.add_objective(terms + objective.expression, overwrite=True, scaling=objective.scaling)
        require_number("cost", constant.values.sum() if isinstance(constant, xr.DataArray) else constant)
        self._added_constant = self._added_constant + constant_by_step(Values.of(constant, {}), self._linear)

    def inject(self, expression: Any, *, node: Any = None, bus: Any = None) -> None:
        """Add a term of your own to the gas balance, in kg/s, or to the power balance, in MW.

        Args:
            expression: What flows in, so negative for a draw: a linear expression, a number or a DataArray.
                Without `time` it holds in every step.
            node, bus: Where: a label, or a DataArray of labels over a dimension of the expression. Other
                dimensions of its own are summed.
        """
        if (node is None) == (bus is None):
            raise CaseError("inject needs one place. Give node= for gas, or bus= for power.")
        if bus is None and self._linear.options.track_hydrogen:
            raise CaseError(
                "inject cannot take node= with track_hydrogen, since the hydrogen in your term is not known. "
                "Add a supplier or a gas load to the case, and tie its supply or gas_shed to your variables."
            )
        table, place = ("node", node) if bus is None else ("bus", bus)
        term = injection(expression, place, table, self._linear, self.model)
        self._injected[table] = term = (term + self._injected.get(table, 0)).packed()
        name = _BALANCES[table]
        own = next(
            each for each in self._linear.statements if isinstance(each, Constraints) and each.name == name
        )
        places = list(own.rows.coords.values())[-1]  # the nodes come first among the points
        rows = own.rows + term.sum_at(table, np.arange(len(term.coords[table])), places)
        self.model.remove_constraints(name)
        add_constraints(self.model, replace(own, rows=rows.packed()))

    def relaxation(
        self, method: str = "pelp", *, overestimator: bool = True, quadratic: bool = False
    ) -> linopy.Model:
        """Return the whole linopy model of "pelp" or "milp", with your additions, to solve or write.

        It is a copy, in the units of `model`. Its objective is the whole cost: the fixed variable
        `cost_constant` holds the constant. Squared costs become linear ones that are lower by about a
        millionth of the cost, unless `quadratic`. Loads that are shed only as a last resort are not shed.
        """
        require_flags(overestimator=overestimator)
        linear = self._as_it_stands().linear
        return as_linopy(
            relaxed(linear, method, overestimator), self.model, len(linear.statements), quadratic
        )

    def linearisation(self, result: xr.Dataset | PathLike, *, quadratic: bool = False) -> linopy.Model:
        """Return the whole linopy model with each law replaced by its tangent at a schedule.

        That is the linear problem of "slp", without its penalty on the step. It is like a `relaxation`, but
        gives no bound. Loads of last resort are shed at most as in the schedule.
        """
        linear = self._as_it_stands().linear
        return as_linopy(linearised(linear, result), self.model, len(linear.statements), quadratic)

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
        if "customise" in method_options:
            raise CaseError("customise is for pgflex.solve. Call the function on this problem yourself.")
        if misplaced := sorted(method_options.keys() & OPTIONS.keys()):
            raise CaseError(f"{misplaced[0]} shapes the model. Pass it to pgflex.build.")
        stages = StageOptions(method, hold, certify, starts, overestimator)
        limits = SolverOptions(solver, solver_options, time_limit, progress)
        options = Options(self._linear.options, stages, limits, method_options)
        with runner_for(limits) as run:
            return self._solve(options, run)

    def _solve(self, options: Options, run: Runner) -> xr.Dataset:
        result = solve_built(self._as_it_stands(options.stages.hold), options, run)
        if "node" in self._injected:
            self._warn_of_capped_flows(result)
        return result.copy(deep=True)  # so that changing it leaves the problem's case as it is

    def _as_it_stands(self, hold: bool = False) -> Built:
        variables = [name for name in self.model.variables if name not in self._own_names[0]]
        constraints = [name for name in self.model.constraints if name not in self._own_names[1]]
        injected = {INJECTIONS[table]: [term] for table, term in self._injected.items()}
        if any(_BALANCES[table] not in self.model.constraints for table in self._injected):
            raise CaseError(
                "An injected variable was removed, and its balance with it. Build the problem anew."
            )
        if taken := sorted(set(variables) & {*reserved_names(self._linear.mesh, hold), *injected}):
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
        linear.cost = cost_of(model, linear.cost.constant + float(self._added_constant.sum()))
        linear.has_integers = len(model.binaries) + len(model.integers) > 0
        linear.limits += [Limit(name, name, name, "", is_users=True) for name in constraints]
        linear.quantities |= injected
        added = self._added_constant
        return replace(
            self._built, linear=linear, added_constant=added, variables=variables, constraints=constraints
        )

    def _warn_of_capped_flows(self, result: xr.Dataset) -> None:
        """A switched flow needs a bound, and that comes from the case's own supplies and offtakes."""
        mesh, start = self._linear.mesh, self._built.start
        most = most_through_passages(mesh, start.pressure if start else None)
        for table in self._linear.states:
            if not {f"{table}_forward", f"{table}_is_bypass"}.isdisjoint(self._linear.variables):
                flow, cap = np.abs(result[f"{table}_flow"].values), most[positions(mesh, f"{table}_from")]
                if np.isclose(flow, cap, rtol=1e-4, atol=1e-6).any():
                    warnings.warn(
                        f"A {table} carries the most that the case's own supplies and offtakes could need, "
                        "which caps it while it can be switched. Your injections may need more, so the cost "
                        "may be too high. Give it a fixed mode.",
                        PgflexWarning,
                        stacklevel=4,
                    )
