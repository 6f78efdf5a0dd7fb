"""Long horizons, one window after another."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.schema import filled
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, format_duration, parse_duration
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_flags
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import kind_of
from pgflex.mesh.steps import default_step, to_steps
from pgflex.options import Options
from pgflex.progress import progress_bar
from pgflex.results.dataset import variable
from pgflex.studies.rolling.guide import guided
from pgflex.studies.rolling.joined import Joined
from pgflex.studies.rolling.store import Store
from pgflex.studies.rolling.windows import Outcome, Windows, solve_window


def rolling(
    case: xr.Dataset | PathLike,
    horizon: Duration = "24h",
    step: Duration = "12h",
    *,
    dt: Duration | None = None,
    guide: Duration | None = None,
    store: PathLike | None = None,
    hold_premium: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve `horizon` ahead, keep the first `step` of it, and go on from there. Returns one result.

    The state of pipes, stores and plants carries over. Each window must end with the linepack that the whole
    run began with, by the rule `restore`. A store ends it by the target and the value that it has there, or
    else at its final level.

    Args:
        guide: The step of one steady solve of the whole period, such as "1D". It gives the stores their
            targets and values.
        store: A folder that gets each window as it ends. Windows that it holds already, with the same
            inputs, are not solved again.
        hold_premium: With `hold=True`, run once more without it, to say what holding costs.
        **options: Those of `pgflex.solve`. `time_limit` holds for each window, and `customise` is called for
            each, and for the guide.

    Raises:
        SolveError: A window has no schedule. The error's `finished` is the result up to there.
    """
    began = time.monotonic()
    require_flags(hold_premium=hold_premium)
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
    _require_fit(case, settings, kept * dt)
    case, shelf = to_steps(case, dt), Store(store, settings)
    windows = Windows(case if guide is None else guided(case, guide, settings, shelf), int(ahead), int(kept))
    is_compared = settings.stages.hold and hold_premium and len(windows) > 1
    with progress_bar(progress, len(windows) * (1 + is_compared), "window") as advance:
        result = _roll(windows, settings, shelf, advance)
        if is_compared:
            result = _with_premium(result, windows, settings, shelf, advance)
    return result.assign(solve_time=variable("solve_time", time.monotonic() - began))


def _require_fit(case: xr.Dataset, settings: Options, step: pd.Timedelta) -> None:
    settings.require_fit()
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
    if settings.model.switch_every and step % parse_duration(settings.model.switch_every):
        raise CaseError("Each window starts a new block, so step must be a multiple of switch_every.")


def _roll(windows: Windows, settings: Options, shelf: Store, advance: Callable) -> xr.Dataset:
    joined, last = Joined(windows.case), None
    for window, kept in windows:
        solve = partial(_solve, window, kept, settings, last, joined)
        last = shelf.window(window, kept, settings, last, solve)
        joined.add(last.piece, last.replay)
        advance()
    return joined.result()


def _solve(
    window: xr.Dataset, kept: int | None, settings: Options, last: Outcome | None, joined: Joined
) -> Outcome:
    try:
        with already_warned():
            return solve_window(window, kept, settings, last, joined.first)
    except (SolveError, CaseError) as error:
        if last is None and (kept is None or isinstance(error, CaseError)):
            raise
        so_far = "" if last is None else "The result up to there is this error's attribute 'finished'. "
        failure = SolveError(
            f"The window from {window.indexes['time'][0]} has no schedule; the whole case may. "
            f"Try a longer horizon. {so_far}Of that window alone: {error}",
            conflicts=getattr(error, "conflicts", None),
        )
        failure.finished = last and joined.finished()
        raise failure from None


def _with_premium(
    held: xr.Dataset, windows: Windows, settings: Options, shelf: Store, advance: Callable
) -> xr.Dataset:
    try:
        plain = _roll(windows, replace(settings, stages=replace(settings.stages, hold=False)), shelf, advance)
    except SolveError as error:
        warnings.warn(f"hold_premium is NaN, since the plain run failed. {error}", PgflexWarning, 3)
        return held
    return held.assign(hold_premium=variable("hold_premium", max((held["cost"] - plain["cost"]).item(), 0)))
