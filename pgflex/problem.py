"""Build a problem and solve it."""

import inspect
import json
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pgflex.case.schema import FIELDS
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, time_step
from pgflex.case.units import SECONDS_PER_HOUR
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_choice, require_flags, require_number
from pgflex.hold import Holder, require_physical
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import Initial, State, initial_state, kind_of
from pgflex.methods import check_options, options_of
from pgflex.methods.batteries import with_least_cycling
from pgflex.methods.driver import Driver, with_bound
from pgflex.methods.prices import with_prices
from pgflex.methods.run import Run, Solution
from pgflex.model import Formulation, formulate, strict_labels
from pgflex.model.pipes import PHYSICS, RESTORES
from pgflex.model.scaling import SCALINGS
from pgflex.progress import status_line
from pgflex.results.check import broken_promises
from pgflex.results.dataset import VARIABLES, variable, with_cost_parts
from pgflex.results.solution import to_result, with_additions
from pgflex.simulator.plan import Past
from pgflex.solvers.program import evaluate_cost, is_convex
from pgflex.solvers.sizes import scale_variables


@dataclass(frozen=True)
class _Request:
    method: str
    options: dict[str, Any]  # the method's own
    hold: bool = False
    certify: bool = False
    priced: bool = True


class Problem:
    """A case on its mesh, with the linopy model of everything but the friction law. `build` makes one.

    Add variables and constraints to `model`, and cost terms with `add_cost`. Then `solve` it by any
    method, as often as you like. Variables have the names and units that they have in a result.
    """

    def __init__(self, formulation: Formulation, start: State | None, settings: dict[str, Any]) -> None:
        self._formulation, self._start, self._settings = formulation, start, settings
        self._own_cost = self.model.objective.expression
        self._added_constant = 0.0
        self._past: Past | None = None  # in a rolling run that must hold
        self._own_names = set(self.model.variables), set(self.model.constraints)

    @property
    def model(self) -> linopy.Model:
        """The linopy model, in bar, kg/s, MW and currency."""
        return self._formulation.model

    @property
    def case(self) -> xr.Dataset:
        """The case on the steps of the model."""
        return self._formulation.mesh.drop_dims(["segment", "point"], errors="ignore")

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return time_step(self._formulation.mesh).total_seconds() / SECONDS_PER_HOUR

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
        certify: bool = False,
        overestimator: bool = True,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
        **method_options: Any,
    ) -> xr.Dataset:
        """Solve the problem as it now stands. The arguments are those of `pgflex.solve`."""
        began = time.monotonic()
        if misplaced := sorted(set(method_options) & set(inspect.signature(build).parameters)):
            raise CaseError(f"{misplaced[0]} shapes the model. Pass it to pgflex.build.")
        request = _request(method, hold, certify, overestimator, method_options)
        with status_line(progress) as report:
            run = replace(_run(solver, solver_options, time_limit), report=report)
            return self._solve(request, run, began)

    @strict_labels()
    def _solve(self, request: _Request, run: Run, began: float) -> xr.Dataset:
        variables = [name for name in self.model.variables if name not in self._own_names[0]]
        constraints = [name for name in self.model.constraints if name not in self._own_names[1]]
        ours = {*VARIABLES, *FIELDS} - (set() if request.hold else {"hold_premium"})
        if taken := [name for name in variables if name in ours]:
            raise CaseError(f"The added variable {taken[0]!r} has the name of one of pgflex's. Rename it.")
        cost = self.model.objective.expression
        if cost is not self._own_cost and not is_convex(cost):
            raise CaseError(
                "The added cost is not convex, so no optimum or bound would hold. Make it convex."
            )
        whole = replace(self._formulation, fixed_cost=self._formulation.fixed_cost + self._added_constant)
        if variables:
            scale_variables((whole := whole.copy()).model, variables)
        flags = {"certify": request.certify} | ({"hold": True} if request.hold else {})
        recorded = json.dumps(flags | {"solver_options": run.solver_options} | request.options, default=str)
        settings = self._settings | {"method": request.method, "options": recorded}

        def as_result(solution: Solution) -> xr.Dataset:
            return to_result(whole, solution, self._start, settings, variables)

        driver = Driver(request.method, request.options, constraints)
        problem, plain = driver.optimise(whole, run)
        solution, held = plain, {}
        if request.hold:
            solution, settings["verdict"] = Holder(whole, driver, as_result, run, self._past).hold(plain)
            held["hold_premium"] = variable("hold_premium", max(solution.cost - plain.cost, 0))
            if solution.cost < plain.cost and problem is not whole:  # it may shed more as a last resort
                problem, solution = whole, replace(solution, bound=np.nan)
        elif request.priced:
            solution = with_prices(problem, solution, run)
        solution = with_bound(
            problem, with_least_cycling(solution, run), run, request.certify, request.method
        )

        run.report("Checking")
        result = as_result(solution).assign(held)
        result = with_additions(result, problem, solution, variables, constraints)
        custom = evaluate_cost(cost, solution.values) - evaluate_cost(self._own_cost, solution.values)
        result = with_cost_parts(result, custom + self._added_constant)
        if broken := broken_promises(result):
            raise SolveError(
                f"The solver's schedule fails the physics check: {broken}. Use tighter solver tolerances "
                "or another method, and leave the model's own constraints as they are."
            )
        if solution.duals is None:
            warnings.warn("The solver gave no duals, so the prices are NaN.", PgflexWarning, stacklevel=2)
        result.attrs["solver_time"] = float(sum(run.solver_seconds))
        return result.assign(solve_time=variable("solve_time", time.monotonic() - began))


def _request(method: str, hold: bool, certify: bool, overestimator: bool, options: dict) -> _Request:
    require_flags(hold=hold, certify=certify, overestimator=overestimator)
    check_options(method, options, list(inspect.signature(solve).parameters)[1:-1])
    if hold:
        require_physical(method)
    options = options | ({"overestimator": overestimator} if "overestimator" in options_of(method) else {})
    return _Request(method, options, hold, certify)


def _run(solver: str | None, solver_options: Mapping | None, time_limit: float | None) -> Run:
    if time_limit is not None:
        require_number("time_limit", time_limit, above=0)
    if not isinstance(solver_options, Mapping | None):
        raise CaseError(f"solver_options is {solver_options!r}. Give a dict of the solver's own options.")
    return Run(solver, dict(solver_options or {}), time.monotonic() + (time_limit or np.inf))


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
    scaling: str = "auto",
) -> Problem:
    """State the problem without solving it. The arguments are those of `pgflex.solve`."""
    return _build(case, physics, dt, dx, initial, restore, ramps, gravity, scaling, Run())


def _build(
    case: xr.Dataset | PathLike,
    physics: str,
    dt: Duration | None,
    dx: str,
    initial: Initial,
    restore: str | None,
    ramps: bool,
    gravity: bool,
    scaling: str,
    run: Run,
) -> Problem:
    require_choice("physics", physics, PHYSICS)
    require_choice("scaling", scaling, SCALINGS)
    require_flags(ramps=ramps, gravity=gravity)
    kind = kind_of(initial)
    restore = ("total" if kind == "steady" else "segment") if restore is None else restore
    require_choice("restore", restore, RESTORES)
    mesh = make_mesh(standardise(as_case(case)), dt, dx, gravity)

    def problem(physics: str, kind: str, start: State | None, restore: str) -> Problem:
        run.report("Building")
        settings = {"physics": physics, "initial": kind, "restore": restore, "scaling": scaling}
        flags = {"ramps": int(ramps), "gravity": int(gravity)}
        formulation = formulate(mesh, physics, start, restore, ramps, scaling, kind == "periodic")
        return Problem(formulation, start, settings | flags)

    if kind == "periodic":
        return problem(physics, kind, None, "none")
    if physics == "st" or "pipe" not in mesh.dims:
        return problem(physics, "steady", None, "none")
    start = initial_state(initial, mesh) if kind == "given" else None
    if kind == "warmup":
        warming = replace(run.aside(), report=lambda message: run.report(f"Warming up: {message}"))
        for number, each in enumerate((("steady", "total"), ("given", "segment")), 1):
            try:
                day = problem("dy", each[0], start, each[1])._solve(
                    _Request("nlp", {}, priced=False), warming, time.monotonic()
                )
            except SolveError as error:
                raise SolveError(
                    f"The warm-up failed, though the case may have a schedule. Give initial='steady' or a "
                    f"state. Of the warm-up's run {number} alone, which has restore={each[1]!r}: "
                    + str(error).replace("the case is proven", "that run is proven"),
                    conflicts=error.conflicts,
                ) from None
            start = initial_state(day, mesh)
    return problem(physics, kind, start, restore)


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
    scaling: str = "auto",
    hold: bool = False,
    certify: bool = False,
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
        physics: "dy" (dynamic), "qd" (no inertia) or "st" (steady state).
        method: "nlp", "slp", "pelp", "milp", "misocp", "minlp" or "pwl".
        dt: The step, such as "1h". By default 15 minutes, or the case's step if that is longer.
        dx: The longest pipe segment, such as "500m", or "whole".
        initial: "steady", "warmup", "periodic", or the pipes' state as a result, a table or a file of either.
        restore: The linepack to end with: "segment", "total" or "none". By default "total" after a
            steady start, and "segment" otherwise.
        ramps: Apply the generators' ramp limits.
        gravity: Apply the nodes' elevations.
        scaling: The units that solvers see: "auto", or the paper's "per_unit".
        hold: Return a schedule whose default replay holds, at the least extra cost that is found.
        certify: Also compute a lower bound on the cost.
        overestimator: Bound friction from above in "milp" and "misocp".
        solver: "ipopt", "piqp", "highs", "scip", or another that linopy finds. By default the best suited.
        solver_options: The solver's own options.
        time_limit: Seconds for the whole call.
        progress: Show progress. By default only in a terminal.
        **method_options: The method's own options, such as `mip_gap`, `grid` or `penalty_norm`.

    Raises:
        CaseError: The case or an argument is wrong.
        SolveError: No valid schedule was found. The message names the limits that conflict.
    """
    began = time.monotonic()
    request = _request(method, hold, certify, overestimator, method_options)
    with status_line(progress) as report:
        run = replace(_run(solver, solver_options, time_limit), report=report)
        problem = _build(case, physics, dt, dx, initial, restore, ramps, gravity, scaling, run)
        return problem._solve(request, run, began)
