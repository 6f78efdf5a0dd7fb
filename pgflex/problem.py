"""Build a problem and solve it."""

import copy
import json
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pgflex.case.scenarios import parse_first_stage, standard_for
from pgflex.case.time import Duration
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_number
from pgflex.hold import Holder, require_physical
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import Initial, State, initial_state, kind_of
from pgflex.methods import check_options, options_of, require_two_stage
from pgflex.methods.runner import Runner, Solution
from pgflex.model.builder import Horizon, formulate
from pgflex.model.linear import LinearModel, strict_labels
from pgflex.optimiser.batteries import with_least_cycling
from pgflex.optimiser.driver import Driver
from pgflex.optimiser.prices import with_prices
from pgflex.optimiser.starts import best_of, require_local
from pgflex.optimiser.tight import optimise_narrowed, with_tight_bound
from pgflex.options import LOCAL, OPTIONS, Settings, checked, recorded
from pgflex.progress import status_line
from pgflex.results.dataset import reserved_names, variable
from pgflex.results.solution import to_result, with_additions
from pgflex.results.two_stage import with_costs
from pgflex.results.whole import broken_promises
from pgflex.simulator.plan import Past
from pgflex.solvers.program import evaluate_cost, is_convex
from pgflex.solvers.sizes import scale_variables
from pgflex.solvers.warm import WarmStart


@dataclass(frozen=True)
class Seam:
    """What a window of a rolling run takes over from those before it."""

    first: xr.Dataset  # the first window's schedule, whose linepack is the one to restore
    past: Past | None  # where their replay ended, if they must hold


class Problem:
    """A case on its mesh, with the linopy model of everything but the friction law. `build` makes one.

    Add variables and constraints to `model`, and cost terms with `add_cost`. Then `solve` it by any
    method, as often as you like. Variables have the names and units that they have in a result.
    """

    def __init__(self, linear: LinearModel, start: State | None, past: Past | None) -> None:
        self._linear, self._start, self._past = linear, start, past
        self._own_cost = self.model.objective.expression
        self._added_constant = 0.0
        self._own_names = set(self.model.variables), set(self.model.constraints)

    @property
    def model(self) -> linopy.Model:
        """The linopy model, in bar, kg/s, MW and currency."""
        return self._linear.model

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
        settings = settings_of(locals(), method_options)
        with _runner(settings) as run:
            return self._solve(settings, run)

    def _added(self, hold: bool) -> tuple[LinearModel, list[str], list[str]]:
        """The model with what the user added, and the names of those variables and constraints."""
        variables = [name for name in self.model.variables if name not in self._own_names[0]]
        constraints = [name for name in self.model.constraints if name not in self._own_names[1]]
        if taken := sorted(set(variables) & reserved_names(self._linear.mesh, hold)):
            raise CaseError(f"The added variable {taken[0]!r} has the name of one of pgflex's. Rename it.")
        cost = self.model.objective.expression
        if cost is not self._own_cost and not is_convex(cost):
            raise CaseError(
                "The added cost is not convex, so no optimum or bound would hold. Make it convex."
            )
        whole = self._linear.copy() if variables else copy.copy(self._linear)
        whole.fixed_cost += self._added_constant
        if variables:
            scale_variables(whole.model, variables)
        return whole, variables, constraints

    @strict_labels()
    def _solve(self, settings: Settings, run: Runner, priced: bool = True) -> xr.Dataset:
        whole, variables, constraints = self._added(settings["hold"])
        own = settings["method_options"]
        built = {name: whole.settings[name] for name, option in OPTIONS.items() if option.stage == "build"}
        attrs = recorded(settings | built, "attribute")
        attrs = {name: int(value) if OPTIONS[name].kind is bool else value for name, value in attrs.items()}
        listed = recorded(settings | built | {"solver_options": run.solver_options}, "options")
        attrs["options"] = json.dumps(listed | own, default=str)
        if built["first_stage"] is not None:
            require_two_stage(settings["method"])
            attrs["first_stage"] = json.dumps(parse_first_stage(built["first_stage"]))

        def as_result(solution: Solution) -> xr.Dataset:
            return to_result(whole, solution, self._start, attrs, variables)

        driver = Driver(settings["method"], own, constraints)
        is_tight, is_local = settings["certify"] == "tight", settings["method"] in LOCAL
        optimise = optimise_narrowed if is_tight and not is_local else Driver.optimise
        problem, plain = optimise(driver, whole, run)
        if settings["starts"] > 1:
            plain, costs = best_of(problem, plain, settings["method"], settings["starts"], run)
            attrs["costs_of_starts"] = json.dumps(costs)
        solution, held = plain, {}
        if settings["hold"]:
            solution, attrs["verdict"] = Holder(whole, driver, as_result, run, self._past).hold(plain)
            held["hold_premium"] = variable("hold_premium", max(solution.cost - plain.cost, 0))
            if solution.cost < plain.cost and problem is not whole:  # it may shed more as a last resort
                problem, solution = whole, replace(solution, bound=np.nan)
        elif priced:
            solution = with_prices(problem, solution, run, constraints)
        if solution.binding is not None:
            attrs["binding"] = json.dumps(solution.binding)
        solution = with_least_cycling(solution, run)
        if is_tight and is_local and solution.cost >= plain.cost:
            solution = replace(solution, bound=with_tight_bound(driver, problem, plain, run).bound)
        solution = driver.with_bound(problem, solution, run, bool(settings["certify"]))

        run.report("Checking")
        custom = evaluate_cost(self.model.objective.expression, solution.values) + self._added_constant
        result = with_costs(as_result(solution), custom - evaluate_cost(self._own_cost, solution.values))
        result = with_additions(result.assign(held), problem, solution, variables, constraints)
        if broken := broken_promises(result):
            raise SolveError(
                f"The solver's schedule fails the physics check: {broken}. Use tighter solver tolerances "
                "or another method, and leave the model's own constraints as they are."
            )
        if solution.duals is None:
            warnings.warn("The solver gave no duals, so the prices are NaN.", PgflexWarning, stacklevel=2)
        elif any(result[name].isnull().any() for name in ("gas_price", "power_price") if name in result):
            message = "Some prices are not unique and could not be settled, so they are NaN."
            warnings.warn(message, PgflexWarning, stacklevel=2)
        result.attrs["solver_time"] = float(sum(run.solver_seconds))
        return result.assign(solve_time=variable("solve_time", time.monotonic() - run.began))


def settings_of(given: Mapping[str, Any], own: Mapping[str, Any] | None = None) -> Settings:
    """The checked options among `given`. The method's `own` are by default all the others."""
    own = {name: value for name, value in given.items() if name not in OPTIONS} if own is None else own
    settings = checked(given)
    check_options(settings["method"], own)
    shared = {name: settings[name] for name in options_of(settings["method"]) if name in OPTIONS}
    return settings | {"method_options": {**own, **shared}}


@contextmanager
def _runner(settings: Settings, warm: WarmStart | None = None) -> Iterator[Runner]:
    if settings["hold"]:
        require_physical(settings["method"])
    require_local(settings["method"], settings["starts"])
    deadline = time.monotonic() + (settings["time_limit"] or np.inf)
    with status_line(settings["progress"]) as report:
        yield Runner(settings["solver"], dict(settings["solver_options"] or {}), deadline, report, warm=warm)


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
    return _build(case, checked(locals()), Runner())


def _build(case: xr.Dataset | PathLike, settings: Settings, run: Runner, seam: Seam | None = None) -> Problem:
    case, kind = standard_for(as_case(case), settings["first_stage"]), kind_of(settings["initial"])
    mesh = make_mesh(case, settings["dt"], settings["dx"], settings["gravity"])
    if kind == "warmup" and settings["first_stage"] is not None:
        raise CaseError(
            "A warm-up ends in another state in each scenario. Give initial a result of one of them."
        )
    restore = settings["restore"] or ("total" if kind == "steady" else "segment")
    if kind == "periodic" or settings["physics"] == "st" or "pipe" not in mesh.dims:
        kind, start, restore = "periodic" if kind == "periodic" else "steady", None, "none"
    elif kind == "warmup":
        start = _warmed_up(mesh, settings, run)
    else:
        start = initial_state(settings["initial"], mesh) if kind == "given" else None
    run.report("Building")
    return _problem(mesh, settings | {"initial": kind, "restore": restore}, start, seam)


def _problem(mesh: xr.Dataset, settings: Settings, start: State | None, seam: Seam | None = None) -> Problem:
    horizon = Horizon(start, settings["initial"] == "periodic", settings["restore"])
    if seam and start:
        goal = np.pad(seam.first["initial_pressure"].values, (0, mesh.sizes.get("resistor", 0)))
        horizon = Horizon(start, restore=seam.first.attrs["restore"], goal=goal)
    return Problem(formulate(mesh, horizon, settings), start, seam.past if seam else None)


def _warmed_up(mesh: xr.Dataset, settings: Settings, run: Runner) -> State | None:
    """The study's start: the end of a second run that starts where a first one from a steady state ends."""
    warming = run.aside().within("Warming up")
    start = None
    for number, (initial, restore) in enumerate((("steady", "total"), ("given", "segment")), 1):
        problem = _problem(mesh, settings | {"physics": "dy", "initial": initial, "restore": restore}, start)
        try:
            start = initial_state(problem._solve(settings_of({}), warming, priced=False), mesh)
        except SolveError as error:
            raise SolveError(
                f"The warm-up failed, though the case may have a schedule. Give initial='steady' or a "
                f"state. Of the warm-up's run {number} alone, which has restore={restore!r}: "
                + str(error).replace("the case is proven", "that run is proven"),
                conflicts=error.conflicts,
            ) from None
    return start


def solve_with(
    case: xr.Dataset | PathLike, settings: Settings, warm: WarmStart | None = None, seam: Seam | None = None
) -> xr.Dataset:
    with _runner(settings, warm) as run:
        return _build(case, settings, run, seam)._solve(settings, run)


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
    return solve_with(case, settings_of(locals(), method_options))


_HELP = "\n        ".join(f"{name}: {option.text}" for name, option in OPTIONS.items())
solve.__doc__ = (solve.__doc__ or "").replace("{options}", _HELP)
