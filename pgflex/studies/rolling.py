"""Long horizons, one window after another."""

import inspect
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, format_duration, parse_duration
from pgflex.errors import CaseError, SolveError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import State, kind_of, load_initial
from pgflex.mesh.steps import default_step, to_steps
from pgflex.model import strict_labels
from pgflex.model.pipes import add_restoration
from pgflex.problem import Problem, build
from pgflex.progress import progress_bar
from pgflex.results.check import broken_promises
from pgflex.results.dataset import variable, with_cost_parts
from pgflex.simulator.plan import Past
from pgflex.simulator.replay import run_replay
from pgflex.simulator.verdict import holds

_CARRIED = {
    "storage_initial": "storage_level",
    "battery_initial": "battery_level",
    "generation_initial": "generation",
}


def rolling(
    case: xr.Dataset | PathLike,
    horizon: Duration = "24h",
    step: Duration = "12h",
    *,
    dt: Duration | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve `horizon` ahead, keep the first `step` of it, and go on from there. Returns one result.

    Linepack, flows, stores and generation carry over. Each window must end with the linepack that the whole
    run began with, by the rule `restore`, and with the stores at their final levels.
    The options are those of `pgflex.solve`; `time_limit` holds for each window.
    """
    began = time.monotonic()
    case = standardise(as_case(case))
    dt = default_step(case) if dt is None else parse_duration(dt)
    ahead, kept = parse_duration(horizon, "horizon") / dt, parse_duration(step, "step") / dt
    if ahead % 1 or kept % 1 or kept > ahead:
        raise CaseError(
            f"horizon and step must be multiples of dt={format_duration(dt)}, with step at most horizon."
        )
    if options.get("certify"):
        raise CaseError(
            "A rolling run has no lower bound, since each window sees only a part. Leave out certify."
        )
    if kind_of(options.get("initial", "steady")) == "periodic":
        raise CaseError(
            "A rolling run cannot be periodic, since no window sees both ends. Solve the first horizon with "
            "initial='periodic', and pass that result as initial."
        )
    case = to_steps(case, dt)
    starts = range(0, max(case.sizes["time"] - int(ahead), 0) + int(kept), int(kept))
    windows = [case.isel(time=slice(start, start + int(ahead))) for start in starts]
    compared = bool(options.get("hold")) and len(windows) > 1
    with already_warned(), progress_bar(progress, len(windows) * (1 + compared), "window") as advance:
        result = _join(_roll(windows, int(kept), options | {"dt": dt}, advance))
        if compared:
            plain = _join(_roll(windows, int(kept), options | {"dt": dt, "hold": False}, advance))
            result = _held(result, plain["cost"].item())
    return result.assign(solve_time=variable("solve_time", time.monotonic() - began))


def _roll(windows: list[xr.Dataset], kept: int, options: dict, advance: Callable) -> list[xr.Dataset]:
    """The part of each window's schedule that is kept."""
    building = {name: options.pop(name) for name in inspect.signature(build).parameters if name in options}
    pieces: list[xr.Dataset] = []
    past = None
    for window in windows:
        problem = _next_problem(window, pieces, building) if pieces else build(window, **building)
        problem._past = past
        try:
            result = problem.solve(progress=False, **options)
        except SolveError as error:
            if len(windows) == 1:
                raise
            raise SolveError(
                f"The window from {window.indexes['time'][0]} has no schedule; the whole case may. "
                f"Try a longer horizon. Of that window alone: {error}",
                conflicts=error.conflicts,
            ) from None
        result = result.drop_vars("restore_linepack_dual", errors="ignore").drop_dims(
            "iteration", errors="ignore"
        )
        pieces.append(result if window is windows[-1] else result.isel(time=slice(kept)))
        if options.get("hold") and "pipe" in window.dims and window is not windows[-1]:
            past = Past.after(pieces[-1], run_replay(pieces[-1], past=past))
        advance()
    return pieces


def _held(result: xr.Dataset, plain_cost: float) -> xr.Dataset:
    """The verdict on the joined schedule, and its premium on a plain rolling run."""
    if "pipe" in result.dims:
        replayed = run_replay(result)
        if not holds(replayed):
            raise SolveError(f"Each window holds, but not the joined schedule. {replayed.attrs['verdict']}")
        result = result.assign_attrs(verdict=replayed.attrs["verdict"])
    return result.assign(hold_premium=variable("hold_premium", max(result["cost"].item() - plain_cost, 0)))


def _next_problem(window: xr.Dataset, pieces: list[xr.Dataset], building: dict) -> Problem:
    first, last = pieces[0], pieces[-1].isel(time=-1, drop=True)
    for table in {"storage", "battery"} & set(window.dims):
        window[f"{table}_final"] = window[f"{table}_final"].fillna(window[f"{table}_initial"])
    window = window.assign(
        {
            name: (last[source].dims, last[source].values)
            for name, source in _CARRIED.items()
            if name in window
        }
    )
    for table in {"storage", "battery"} & set(window.dims):  # a solver may leave a level just beyond them
        window[f"{table}_initial"] = window[f"{table}_initial"].clip(0, window[f"{table}_capacity"])
    initial = load_initial(last) if "pipe" in window.dims else "steady"
    building = building | {"initial": initial, "restore": "none"}
    problem = build(window, **building)
    formulation = problem._formulation
    if formulation.pipes is not None:
        goal = np.append(
            first["initial_pressure"].values if "pipe" in first.dims else [],
            np.zeros(first.sizes.get("resistor", 0)),
        )
        with strict_labels():
            add_restoration(
                problem.model,
                formulation.mesh,
                formulation.pipes,
                State(goal, 0 * goal),
                first.attrs["restore"],
            )
    return problem


def _join(pieces: list[xr.Dataset]) -> xr.Dataset:
    result = xr.concat(
        pieces, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    result.attrs = pieces[0].attrs | {
        "steps": result.sizes["time"],
        "message": f"joined from {len(pieces)} windows",
        "solver_time": sum(piece.attrs["solver_time"] for piece in pieces),
    }
    if len(pieces) > 1:
        result = with_cost_parts(result)
        whole = {"status": "feasible", "cost": result["cost_parts"].sum().item(), "lower_bound": np.nan}
        result = result.assign({name: variable(name, value) for name, value in whole.items()})
    if broken := broken_promises(result):
        raise SolveError(f"The joined schedule fails the physics check: {broken}. Try another method.")
    return result
