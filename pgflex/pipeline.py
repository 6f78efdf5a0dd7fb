"""The steps from a case to its checked result, which `solve`, sweeps and rolling horizons share."""

import json
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.scenarios import parse_first_stage, standard_for
from pgflex.errors import CaseError, PgflexWarning, SolveError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import State, initial_state, kind_of
from pgflex.methods import check_options, options_of, require_two_stage
from pgflex.methods.runner import Runner, Solution
from pgflex.model.builder import Horizon, formulate
from pgflex.model.cost import Cost
from pgflex.model.linear import LinearModel
from pgflex.model.statements import strict_labels
from pgflex.options import LOCAL, OPTIONS, Settings, checked, recorded
from pgflex.progress import status_line
from pgflex.results.dataset import variable
from pgflex.results.solution import to_result, with_additions
from pgflex.results.two_stage import with_costs
from pgflex.results.whole import broken_promises
from pgflex.simulator.plan import Past
from pgflex.solvers.warm import WarmStart
from pgflex.stages.batteries import with_least_cycling
from pgflex.stages.hold import Holder, require_physical
from pgflex.stages.prices import with_prices
from pgflex.stages.schedule import Driver
from pgflex.stages.starts import best_of, require_local
from pgflex.stages.tight import optimise_narrowed, with_tight_bound


@dataclass(frozen=True)
class Seam:
    """What a window of a rolling run takes over from those before it."""

    first: xr.Dataset  # the first window's schedule, whose linepack is the one to restore
    past: Past | None  # where their replay ended, if they must hold


@dataclass(frozen=True)
class Built:
    """A model that is ready to solve. `variables` and `constraints` name those that a user added."""

    linear: LinearModel
    start: State | None
    past: Past | None
    own_cost: Cost  # without the user's terms
    variables: Sequence[str] = ()
    constraints: Sequence[str] = ()


def settings_of(given: Mapping[str, Any], own: Mapping[str, Any] | None = None) -> Settings:
    """The checked options among `given`. The method's `own` are by default all the others."""
    own = {name: value for name, value in given.items() if name not in OPTIONS} if own is None else own
    settings = checked(given)
    check_options(settings["method"], own)
    shared = {name: settings[name] for name in options_of(settings["method"]) if name in OPTIONS}
    return settings | {"method_options": {**own, **shared}}


@contextmanager
def runner_for(settings: Settings, warm: WarmStart | None = None) -> Iterator[Runner]:
    if settings["hold"]:
        require_physical(settings["method"])
    require_local(settings["method"], settings["starts"])
    deadline = time.monotonic() + (settings["time_limit"] or np.inf)
    with status_line(settings["progress"]) as report:
        yield Runner(settings["solver"], dict(settings["solver_options"] or {}), deadline, report, warm=warm)


def build_model(
    case: xr.Dataset,
    settings: Settings,
    run: Runner,
    seam: Seam | None = None,
    translations: dict | None = None,
) -> Built:
    """`case` is in standard form. `translations` has those of earlier models, and gets this one's."""
    kind, translations = kind_of(settings["initial"]), {} if translations is None else translations
    mesh = make_mesh(case, settings["dt"], settings["dx"], settings["gravity"])
    if kind == "warmup" and settings["first_stage"] is not None:
        raise CaseError(
            "A warm-up ends in another state in each scenario. Give initial a result of one of them."
        )
    restore = settings["restore"] or ("total" if kind == "steady" else "segment")
    if kind == "periodic" or settings["physics"] == "st" or "pipe" not in mesh.dims:
        kind, start, restore = "periodic" if kind == "periodic" else "steady", None, "none"
    elif kind == "warmup":
        start = _warmed_up(mesh, settings, run, translations)
    else:
        start = initial_state(settings["initial"], mesh) if kind == "given" else None
    run.report("Building")
    return _formulated(mesh, settings | {"initial": kind, "restore": restore}, start, translations, seam)


def _formulated(
    mesh: xr.Dataset, settings: Settings, start: State | None, translations: dict, seam: Seam | None = None
) -> Built:
    horizon = Horizon(start, settings["initial"] == "periodic", settings["restore"])
    if seam and start:
        goal = np.pad(seam.first["initial_pressure"].values, (0, mesh.sizes.get("resistor", 0)))
        horizon = Horizon(start, restore=seam.first.attrs["restore"], goal=goal)
    linear = formulate(mesh, horizon, settings)
    linear.translations = translations
    return Built(linear, start, seam.past if seam else None, linear.cost)


def _warmed_up(mesh: xr.Dataset, settings: Settings, run: Runner, translations: dict) -> State | None:
    """The study's start: the end of a second run that starts where a first one from a steady state ends."""
    warming = run.aside().within("Warming up")
    start = None
    for number, (initial, restore) in enumerate((("steady", "total"), ("given", "segment")), 1):
        own = settings | {"physics": "dy", "initial": initial, "restore": restore}
        built = _formulated(mesh, own, start, translations)
        try:
            start = initial_state(solve_built(built, settings_of({}), warming, priced=False), mesh)
        except SolveError as error:
            raise SolveError(
                f"The warm-up failed, though the case may have a schedule. Give initial='steady' or a "
                f"state. Of the warm-up's run {number} alone, which has restore={restore!r}: "
                + str(error).replace("the case is proven", "that run is proven"),
                conflicts=error.conflicts,
            ) from None
    return start


def solve_with(case: xr.Dataset | PathLike, settings: Settings, seam: Seam | None = None) -> xr.Dataset:
    with runner_for(settings) as run:
        standard = standard_for(as_case(case), settings["first_stage"])
        return solve_built(build_model(standard, settings, run, seam), settings, run)


def _attributes(settings: Settings, run: Runner) -> dict[str, Any]:
    """The settings as a result records them."""
    attrs = recorded(settings, "attribute")
    attrs = {name: int(value) if OPTIONS[name].kind is bool else value for name, value in attrs.items()}
    listed = recorded(settings | {"solver_options": run.solver_options}, "options")
    attrs["options"] = json.dumps(listed | settings["method_options"], default=str)
    if settings["first_stage"] is not None:
        require_two_stage(settings["method"])
        attrs["first_stage"] = json.dumps(parse_first_stage(settings["first_stage"]))
    return attrs


@strict_labels()
def solve_built(built: Built, settings: Settings, run: Runner, priced: bool = True) -> xr.Dataset:
    whole = built.linear
    shaping = {name: whole.settings[name] for name, option in OPTIONS.items() if option.stage == "build"}
    attrs = _attributes(settings | shaping, run)
    driver = Driver(settings["method"], settings["method_options"], list(built.constraints))
    is_tight, is_local = settings["certify"] == "tight", settings["method"] in LOCAL
    optimise = optimise_narrowed if is_tight and not is_local else Driver.optimise

    def result_of(solution: Solution) -> xr.Dataset:
        return to_result(whole, solution, built.start, attrs)

    with driver.bound_beside(whole, run, settings["certify"]) as relaxation:
        model, plain = optimise(driver, whole, run)
        if settings["starts"] > 1:
            plain, costs = best_of(model, plain, settings["method"], settings["starts"], run)
            attrs["costs_of_starts"] = json.dumps(costs)
        solution = plain
        if settings["hold"]:
            solution, attrs["verdict"] = Holder(whole, driver, result_of, run, built.past).hold(plain)
            if solution.cost < plain.cost and model is not whole:  # it may shed more as a last resort
                model, solution = whole, replace(solution, bound=np.nan)
        elif priced:
            solution = with_prices(model, solution, run, driver.added)
        premium = max(solution.cost - plain.cost, 0)
        solution = with_least_cycling(whole, solution, run)
        if is_tight and is_local and solution.cost >= plain.cost:
            solution = replace(solution, bound=with_tight_bound(driver, model, plain, run).bound)
        solution = driver.with_bound(model, solution, run, bool(settings["certify"]), relaxation)

    if solution.binding is not None:
        attrs["binding"] = json.dumps(solution.binding)
    result = with_costs(result_of(solution), whole.cost(solution.values) - built.own_cost(solution.values))
    if settings["hold"]:
        result = result.assign(hold_premium=variable("hold_premium", premium))
    return _checked(with_additions(result, solution, built.variables, built.constraints), solution, run)


def _checked(result: xr.Dataset, solution: Solution, run: Runner) -> xr.Dataset:
    run.report("Checking")
    if broken := broken_promises(result):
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
    result.attrs["solver_time"] = float(sum(run.solver_seconds))
    result.variables["solve_time"].values = time.monotonic() - run.began
    return result
