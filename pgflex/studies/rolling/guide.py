"""The stores' targets and values, from one coarse and steady solve of the whole period."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.schema import FIELDS, by_step, filled
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, format_duration, parse_duration, time_step
from pgflex.components import commitment
from pgflex.components.levels import AIMS
from pgflex.errors import CaseError, PgflexWarning, SolveError
from pgflex.methods.warm import WarmStart
from pgflex.options import Options, SolverOptions
from pgflex.problem import solve_with
from pgflex.studies.rolling.store import Store
from pgflex.studies.rolling.windows import STORES

# Of what the guide finds a store's content worth. Within these a window keeps to the target, which it would
# not where prices are flat. Beyond them it knows better, so it sheds no load for a level that was a guess.
_DISCOUNT, _SHORTFALL_COST = 0.05, 1.0


def guided(case: xr.Dataset, guide: Duration, settings: Options, shelf: Store) -> xr.Dataset:
    """Return the case with the guide's aims wherever a store has none of its own, but for the last step."""
    step, own = parse_duration(guide, "guide"), time_step(case)
    if step % own or step > own * case.sizes["time"]:
        raise CaseError(
            f"guide is {guide!r}. Give a multiple of dt={format_duration(own)}, at most as long as the case."
        )
    if not (tables := [table for table in STORES if table in case.dims]):
        warnings.warn("guide has no effect, since the case has no storage or battery.", PgflexWarning, 3)
        return case
    model = replace(settings.model, physics="st", dt=step, initial="steady", restore=None, ramps=False)
    model = replace(model, switch_every=model.switch_every and step)
    coarse = Options(model, solver=SolverOptions(progress=False), customise=settings.customise)
    aims = shelf.guide(case, coarse, lambda: _aims(case, step // own, tables, coarse))
    filled_in = {}
    for table in tables:
        target, value, _ = given = [by_step(case, f"{table}_{aim}") for aim in AIMS]
        is_open = np.isnan(target) & np.isnan(value)
        is_open[-1] = False
        for name, values in zip((f"{table}_{aim}" for aim in AIMS), given, strict=True):
            chosen = np.where(is_open, aims[name].values, values)
            filled_in[name] = ("time", table), chosen, FIELDS[name].attrs
    return case.assign(filled_in)


def _aims(case: xr.Dataset, parts: int, tables: list[str], options: Options) -> xr.Dataset:
    """On the steps of the case, of which `parts` make one of the guide's."""
    try:
        with already_warned():
            plan = solve_with(_simplified(case, parts), options, warm=(warm := WarmStart()))
    except SolveError as error:
        raise SolveError(
            "The guide has no schedule, though the case may. Try a shorter guide, or give the stores targets "
            f"and values yourself. Of the guide alone, which is steady: {error}",
            conflicts=error.conflicts,
        ) from None
    if warm.latest is None or not warm.latest.duals:
        raise SolveError("The guide's solve gave no duals. Give the stores targets and values yourself.")
    ends = np.arange(1, case.sizes["time"] + 1) / parts  # in the guide's steps
    aims: dict[str, tuple] = {}
    for table in tables:
        levels = np.vstack([case[f"{table}_initial"].values, plan[f"{table}_level"].values])
        target = np.transpose([np.interp(ends, np.arange(len(levels)), each) for each in levels.T])
        worth = -np.nan_to_num(warm.latest.duals[f"{table}_balance"])
        worth = worth[ends.astype(int).clip(max=len(worth) - 1)]
        size = np.maximum(np.abs(worth), np.median(np.abs(worth), axis=0))
        target = target.clip(0, case[f"{table}_capacity"].values)
        found = target, worth - _DISCOUNT * size, _SHORTFALL_COST * size
        aims |= {f"{table}_{aim}": (("time", table), each) for aim, each in zip(AIMS, found, strict=True)}
    return xr.Dataset(aims)


def _simplified(case: xr.Dataset, parts: int) -> xr.Dataset:
    """The case as far as it fills whole steps of the guide, with nothing that switches within one.

    Plants may run at any output, as a plant that is on for a part of such a step does on average.
    """
    whole, changed = case.isel(time=slice(case.sizes["time"] // parts * parts)), {}
    for name, field in FIELDS.items():
        if name in case and "time" in (variable := case.variables[name]).dims:
            changed[name] = variable[-1] if field.at_end else _without_switches(whole.variables[name], parts)
    whole = whole.assign(changed)
    for name in {"generation_min", "no_load_fuel"} & set(case.variables):
        whole[name] = whole[name].variable * ~filled(case, "generator_committable")
    dropped = ["steady_start", *(field.name for field in commitment.FIELDS)]
    return standardise(whole.drop_vars(dropped, errors="ignore"))


def _without_switches(variable: xr.Variable, parts: int) -> xr.Variable:
    """A state has no mean, so each block of steps gets the one in its middle."""
    blocks = variable.values.reshape(-1, parts, *variable.shape[1:])
    has_mean = blocks.dtype == float and np.isfinite(blocks).all(axis=1, keepdims=True)
    return variable.copy(data=np.where(has_mean, blocks, blocks[:, [parts // 2]]).reshape(variable.shape))
