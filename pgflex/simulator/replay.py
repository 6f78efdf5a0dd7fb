"""Run a schedule's decisions through the true dynamic physics."""

import math
import time

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.effects import already_warned
from pgflex.case.hydrogen import tracked
from pgflex.case.kinds import is_simulation
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, time_step
from pgflex.check.segments import Segments
from pgflex.errors import CaseError, require_flags
from pgflex.io.files import PathLike
from pgflex.io.load import as_case, case_of
from pgflex.mesh.space import parse_length
from pgflex.options.methods import RELAXED
from pgflex.results.dataset import variable
from pgflex.results.seam import Seam
from pgflex.results.whole import whole_result
from pgflex.simulator.plan import simulation_of
from pgflex.simulator.surprise import first_surprise, has_power_outage
from pgflex.simulator.verdict import with_verdict

_STEP, _SEGMENT = pd.Timedelta("1min"), "5km"


def replay(
    result: xr.Dataset | PathLike,
    dt: Duration | None = None,
    dx: str | None = None,
    *,
    case: xr.Dataset | PathLike | None = None,
    track_hydrogen: bool | None = None,
) -> xr.Dataset:
    """Simulate a schedule with physics "dy", by default at 1 minute and 5 km, or on its own mesh if finer.

    Supplies, offtakes and the settings of stations are held as scheduled, and pressures follow.
    With `case`, the gas demand, the limits and the rest of the gas side are that case's, on its own steps.
    Hydrogen is tracked by default if the schedule tracks it, or if there is a `hydrogen_max`.
    The result has the attribute `verdict`, the broken limits (`result.pgflex.violations()`),
    `planned_pressure` and `linepack_shortfall`.
    """
    other = None if case is None else standardise(as_case(case))
    plan = whole_schedule(result, "replay")
    if track_hydrogen is None:
        track_hydrogen = bool(tracked(plan)) or "hydrogen_max" in (plan if other is None else other)
    require_flags(track_hydrogen=track_hydrogen)
    return run_replay(plan, dt, dx, other, track=track_hydrogen)


def run_replay(
    result: xr.Dataset,
    dt: Duration | None = None,
    dx: str | None = None,
    other: xr.Dataset | None = None,
    seam: Seam | None = None,
    track: bool | None = None,
) -> xr.Dataset:
    began = time.monotonic()
    if dt is None:
        steps = [_STEP, *(time_step(each) for each in (result, other) if each is not None)]
        dt = pd.Timedelta(math.gcd(*(step.value for step in steps)))
    dx = min(_SEGMENT, result.attrs["dx"], key=parse_length) if dx is None else dx
    seam = seam if seam and seam.replayed else None  # else it starts as the schedule does
    simulation = simulation_of(result, dt, dx, other, seam, track)
    surprise = None if other is None else first_surprise(simulation.mesh, result)
    replayed = simulation.result("replay", result.attrs["gravity"], surprise is not None)
    assert simulation.plan is not None
    planned = simulation.plan[: replayed.sizes["time"], : result.sizes["node"]]
    lost = np.array(np.nan) if replayed["status"].item() == "failed" else lost_linepack(replayed)
    deviation = np.abs(replayed["pressure"].values - planned).max()
    shortfall, remark = departure(deviation, lost, result.attrs["restore"])
    if other is not None and has_power_outage(other):
        remark += ". Whether the power system withstands its outage is not judged"
    found = {"planned_pressure": planned, "linepack_shortfall": shortfall}
    replayed = extended(replayed, {name: variable(name, values) for name, values in found.items()})
    return with_verdict(replayed, began, f"{remark}.", _advice(result, replayed, other is not None), surprise)


def lost_linepack(replayed: xr.Dataset) -> np.ndarray:
    pipes = Segments(replayed)
    return pipes.by_pipe(pipes.initial_linepack - pipes.linepack[-1])


def departure(deviation: float, lost: np.ndarray, restore: str) -> tuple[float, str]:
    """Return the linepack that is missing, of what each pipe has `lost`, and a remark on both."""
    shortfall = (lost if restore == "segment" else lost.sum()).clip(0).sum()
    remark = f"Pressures differ from the plan by up to {deviation:.3f} bar"
    return shortfall, remark + (
        f", and the linepack ends {shortfall:,.0f} kg short" if shortfall >= 1 else ""
    )


def _advice(result: xr.Dataset, replayed: xr.Dataset, in_other_case: bool) -> str:
    if tracked(replayed) and not tracked(result):
        return "The schedule ignores the blend: solve with track_hydrogen=True and hold=True (--hold)."
    if result.attrs["method"] in RELAXED:
        return "This method does not keep to the friction law: solve with nlp and hold=True (--hold)."
    if in_other_case:
        return "To withstand that case, solve it with hold=True (--hold), or plan within narrower limits."
    if "hold_premium" in result:
        return "hold=True answers for the default replay only. For this one, plan within narrower limits."
    return "For a schedule that holds, solve with hold=True (--hold)."


def whole_schedule(result: xr.Dataset | PathLike, purpose: str) -> xr.Dataset:
    result = whole_result(result, purpose)
    if "pipe" not in result.dims or is_simulation(result):
        raise CaseError(f"{purpose} needs a schedule with pipes, from pgflex.solve or pgflex.rolling.")
    return with_standard_case(result)


def with_standard_case(result: xr.Dataset) -> xr.Dataset:
    with already_warned():  # a user may have changed the case in it
        case = standardise(case_of(result))
    return extended(result, {name: each.variable for name, each in case.items()})
