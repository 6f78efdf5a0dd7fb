"""Long horizons, one window after another."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.kinds import without_additions
from pgflex.case.schema import filled
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, format_duration, parse_duration
from pgflex.errors import CaseError, SolveError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.log import LOG
from pgflex.mesh.initial import kind_of
from pgflex.mesh.steps import default_step, to_steps
from pgflex.options import Options
from pgflex.problem import solve_with
from pgflex.progress import progress_bar
from pgflex.results.additions import CUSTOM_COST, joined_additions
from pgflex.results.dataset import variable, with_cost_parts
from pgflex.results.seam import Seam
from pgflex.results.whole import broken_promises
from pgflex.simulator.replay import run_replay
from pgflex.simulator.verdict import holds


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

    The state of pipes, stores and plants carries over. Each window must end with the linepack that the whole
    run began with, by the rule `restore`, and with the stores at their final levels.
    The options are those of `pgflex.solve`; `time_limit` holds for each window, and `customise` is
    called for each.
    """
    began = time.monotonic()
    if options.get("first_stage") is not None:
        raise CaseError(
            "rolling cannot take first_stage, since a window must start from one state. Leave it out."
        )
    case = standardise(as_case(case))
    dt = default_step(case) if dt is None else parse_duration(dt)
    ahead, kept = parse_duration(horizon, "horizon") / dt, parse_duration(step, "step") / dt
    if ahead % 1 or kept % 1 or kept > ahead:
        raise CaseError(
            f"horizon and step must be multiples of dt={format_duration(dt)}, with step at most horizon."
        )
    settings = Options.of(options | {"dt": dt, "progress": False})
    if settings.stages.certify:
        raise CaseError(
            "A rolling run has no lower bound, since each window sees only a part. Leave out certify."
        )
    if kind_of(settings.model.initial) == "periodic":
        raise CaseError(
            "A rolling run cannot be periodic, since no window sees both ends. Solve the first horizon with "
            "initial='periodic', and pass that result as initial."
        )
    if filled(case, "battery_cyclic").any():
        raise CaseError(
            "A rolling run cannot have a cyclic battery, since no window sees both ends. Give it a "
            "battery_initial and a battery_final, and drop battery_cyclic."
        )
    if settings.model.switch_every and kept * dt % parse_duration(settings.model.switch_every):
        raise CaseError("Each window starts a new block, so step must be a multiple of switch_every.")
    case = to_steps(case, dt)
    starts = range(0, max(case.sizes["time"] - int(ahead), 0) + int(kept), int(kept))
    windows = [case.isel(time=slice(start, start + int(ahead))) for start in starts]
    compared = settings.stages.hold and len(windows) > 1
    with already_warned(), progress_bar(progress, len(windows) * (1 + compared), "window") as advance:
        result = _join(_roll(windows, int(kept), settings, advance))
        if compared:
            unheld = replace(settings, stages=replace(settings.stages, hold=False))
            plain = _join(_roll(windows, int(kept), unheld, advance))
            result = _held(result, plain["cost"].item())
    return result.assign(solve_time=variable("solve_time", time.monotonic() - began))


def _roll(windows: list[xr.Dataset], kept: int, settings: Options, advance: Callable) -> list[xr.Dataset]:
    """The part of each window's schedule that is kept."""
    pieces: list[xr.Dataset] = []
    seam: Seam | None = None
    for window in windows:
        try:
            case = seam.continued(window) if seam else window
            result = solve_with(case, settings, seam=seam, previous=pieces[-1] if pieces else None)
        except (SolveError, CaseError) as error:
            if len(windows) == 1 or (isinstance(error, CaseError) and not pieces):
                raise
            raise SolveError(
                f"The window from {window.indexes['time'][0]} has no schedule; the whole case may. "
                f"Try a longer horizon. Of that window alone: {error}",
                conflicts=getattr(error, "conflicts", None),
            ) from None
        result = result.drop_dims("iteration", errors="ignore")
        pieces.append(result if window is windows[-1] else result.isel(time=slice(kept)))
        before, seam = seam, Seam(without_additions(pieces[-1]), pieces[0])
        if settings.stages.hold and "pipe" in window.dims and window is not windows[-1]:
            seam = seam.with_replay(run_replay(seam.past, seam=before))
        advance()
    return pieces


def _held(result: xr.Dataset, plain_cost: float) -> xr.Dataset:
    """The verdict on the joined schedule, and its premium on a plain rolling run."""
    if "pipe" in result.dims:
        replayed = run_replay(without_additions(result))
        if not holds(replayed):
            raise SolveError(f"Each window holds, but not the joined schedule. {replayed.attrs['verdict']}")
        result = result.assign_attrs(verdict=replayed.attrs["verdict"])
    return result.assign(hold_premium=variable("hold_premium", max(result["cost"].item() - plain_cost, 0)))


def _join(pieces: list[xr.Dataset]) -> xr.Dataset:
    custom = sum(sum(json.loads(each.attrs.get(CUSTOM_COST, "[]"))[: each.sizes["time"]]) for each in pieces)
    added = joined_additions(pieces)
    pieces = [without_additions(piece).drop_vars(added, errors="ignore") for piece in pieces]
    # The state that a later window started from is not the whole run's.
    pieces = [piece.drop_vars(set(piece.data_vars) - set(pieces[0].data_vars)) for piece in pieces]
    result = xr.concat(
        pieces, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    result.attrs = pieces[0].attrs | {
        "steps": result.sizes["time"],
        "message": f"joined from {len(pieces)} windows",
        "solver_time": sum(piece.attrs["solver_time"] for piece in pieces),
        LOG: json.dumps([row for piece in pieces for row in json.loads(piece.attrs[LOG])]),
    }
    if len(pieces) > 1:
        result = with_cost_parts(result, custom)
        for of_one_window in ("binding", "costs_of_starts", CUSTOM_COST):
            result.attrs.pop(of_one_window, None)
        whole = {"status": "feasible", "cost": result["cost_parts"].sum().item(), "lower_bound": np.nan}
        result = result.assign({name: variable(name, value) for name, value in whole.items()})
    result = result.assign(added)
    if broken := broken_promises(result):
        raise SolveError(f"The joined schedule fails the physics check: {broken}. Try another method.")
    return result
