"""From a case through the stages to its checked result. `solve`, sweeps and rolling runs share this."""

import json
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.scenarios import parse_first_stage
from pgflex.errors import CaseError, PgflexWarning, SolveError
from pgflex.log import LOG, Log
from pgflex.mesh import make_mesh
from pgflex.mesh.blend import with_tracking
from pgflex.mesh.initial import State, initial_state, kind_of
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.warm import WarmStart
from pgflex.model.builder import formulate
from pgflex.model.cost import Cost
from pgflex.model.linear import LinearModel
from pgflex.options import OPTIONS, ModelOptions, Options, SolverOptions, function_name
from pgflex.progress import status_line
from pgflex.results.additions import CUSTOM_COST, cost_by_step, with_additions
from pgflex.results.dataset import variable
from pgflex.results.seam import Seam, warn_of_state_left
from pgflex.results.solution import remarks_on_reserve, to_result
from pgflex.results.two_stage import remarks_on_first_step, with_costs
from pgflex.results.whole import broken_promises
from pgflex.solvers.highs import release_threads
from pgflex.stages import run_stages

_SOLVERS = threading.RLock()  # their libraries keep global state, so threads take turns


@dataclass(frozen=True)
class Built:
    """A model that is ready to solve. `variables` and `constraints` name those that a user added."""

    linear: LinearModel
    start: State | None
    seam: Seam | None
    own_cost: Cost  # without the user's terms
    variables: Sequence[str] = ()
    constraints: Sequence[str] = ()
    added_constant: np.ndarray | float = 0.0  # of the cost, by step


@contextmanager
def runner_for(options: SolverOptions, warm: WarmStart | None = None) -> Iterator[Runner]:
    deadline = time.monotonic() + (options.time_limit or np.inf)
    with status_line(options.progress) as show:
        log = Log()
        yield Runner(
            options.solver,
            dict(options.solver_options or {}),
            deadline,
            lambda message: show(log.with_cost(message)),
            warm=warm,
            log=log,
        )


def build_model(case: xr.Dataset, options: ModelOptions, run: Runner, seam: Seam | None = None) -> Built:
    """`case` is in standard form."""
    kind = kind_of(options.initial)
    mesh = make_mesh(case, options.dt, options.dx, options.gravity)
    mesh = with_tracking(mesh, case, options.track_hydrogen, seam.first if seam else None)
    if kind == "warmup" and options.first_stage is not None:
        raise CaseError(
            "A warm-up ends in another state in each scenario. Give initial a result of one of them."
        )
    restore = options.restore or ("total" if kind == "steady" else "segment")
    if kind == "given" and not seam:
        warn_of_state_left(mesh, options)
    start: State | None
    goal = None
    if seam and "pipe" in mesh.dims:  # in any physics, since a shut pipe keeps its gas
        kind, start, restore, goal = "given", initial_state(seam.past, mesh), "none", seam.goal()
    elif kind == "periodic" or options.physics == "st" or "pipe" not in mesh.dims:
        kind, start, restore = "periodic" if kind == "periodic" else "steady", None, "none"
    elif kind == "warmup":
        start = _warmed_up(mesh, options, run)
    else:
        start = initial_state(options.initial, mesh) if kind == "given" else None
    run.report("Building")
    linear = formulate(mesh, replace(options, initial=kind, restore=restore), start, goal)
    return Built(linear, start, seam, linear.cost)


def _warmed_up(mesh: xr.Dataset, options: ModelOptions, run: Runner) -> State | None:
    """The study's start: the end of a second run that starts where a first one from a steady state ends."""
    warming = run.aside().within("Warming up")
    start = None
    for number, (initial, restore) in enumerate((("steady", "total"), ("given", "segment")), 1):
        linear = formulate(mesh, replace(options, physics="dy", initial=initial, restore=restore), start)
        built = Built(linear, start, None, linear.cost)
        try:
            start = initial_state(solve_built(built, Options(), warming, priced=False), mesh)
        except SolveError as error:
            raise SolveError(
                f"The warm-up failed, though the case may have a schedule. Give initial='steady' or a "
                f"state. Of the warm-up's run {number} alone, which has restore={restore!r}: "
                + str(error).replace("the case is proven", "that run is proven"),
                conflicts=error.conflicts,
            ) from None
    run.log.costs.clear()  # they are not the case's
    run.in_stage("warm-up").note("found the initial state")
    return start


def solve_built(built: Built, options: Options, run: Runner, priced: bool = True) -> xr.Dataset:
    model = built.linear
    (options := replace(options, model=model.options)).require_fit()
    attrs = _attributes(options)
    run.note(f"stated {model.label_count:,} variables")

    def result_of(solution: Solution) -> xr.Dataset:
        return to_result(model, solution, built.start, attrs)

    with _SOLVERS, ExitStack() as afterwards:
        afterwards.callback(release_threads)  # for the user's own use of HiGHS
        schedule = run_stages(model, run, options.method, options.stages, result_of, built.seam, priced)
    attrs |= schedule.attrs
    custom = np.zeros([len(index) for index in model.steps.values()])
    if model.cost is not built.own_cost:
        whole, own = (cost_by_step(each, schedule, model) for each in (model.cost, built.own_cost))
        custom = whole - own + built.added_constant
        attrs[CUSTOM_COST] = json.dumps(custom.tolist())
    result = with_costs(result_of(schedule), custom.sum(axis=-1))
    if options.stages.hold:
        premium = max(schedule.cost - (schedule.plain or schedule).cost, 0)
        result = result.assign(hold_premium=variable("hold_premium", premium))
    result = with_additions(result, schedule, built.variables, built.constraints)
    return _checked(result, schedule, run.in_stage("check"))


def _attributes(options: Options) -> dict[str, Any]:
    """The options as a result records them."""
    given = vars(options.model) | vars(options.stages) | vars(options.solver)
    given["solver_options"] = dict(given["solver_options"] or {})
    attrs = {name: given[name] for name, each in OPTIONS.items() if each.recorded == "attribute"}
    attrs = {name: int(value) if OPTIONS[name].kind is bool else value for name, value in attrs.items()}
    listed = {name: given[name] for name, each in OPTIONS.items() if each.recorded == "options"}
    attrs["options"] = json.dumps(listed | vars(options.method.options), default=str)
    if options.customise is not None:
        attrs["customise"] = function_name(options.customise)
    if options.model.first_stage is not None:
        attrs["first_stage"] = json.dumps(parse_first_stage(options.model.first_stage))
    return attrs


def _checked(result: xr.Dataset, solution: Solution, run: Runner) -> xr.Dataset:
    run.report("Checking")
    broken = broken_promises(result)
    run.note("failed" if broken else "passed")
    if broken:
        raise SolveError(
            f"The solver's schedule fails the physics check: {broken}. Use tighter solver tolerances "
            "or another method, and leave the model's own constraints as they are."
        )
    prices = np.append(column(result, "gas_price"), column(result, "power_price"))
    if solution.duals is None:
        warnings.warn("The solver gave no duals, so the prices are NaN.", PgflexWarning, stacklevel=2)
    elif np.isnan(prices).any():
        message = "Some prices are not unique and could not be settled, so they are NaN."
        warnings.warn(message, PgflexWarning, stacklevel=2)
    for message in (*remarks_on_reserve(result), *remarks_on_first_step(result)):
        warnings.warn(message, PgflexWarning, stacklevel=2)
    result.attrs |= {"solver_time": run.log.solver_seconds, LOG: json.dumps(run.log.rows)}
    result.variables["solve_time"].values = time.monotonic() - run.log.began
    return result
