"""What a run takes over from a schedule: the state of its pipes, stores and plants, and its options."""

import json
import warnings
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_, or_
from typing import Any

import numpy as np
import xarray as xr

from pgflex.algebra.values import Values
from pgflex.case.columns import extended
from pgflex.case.hydrogen import tracked
from pgflex.case.kinds import is_result, without_additions
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import FIELDS, TABLES, filled
from pgflex.case.time import parse_duration
from pgflex.check.segments import Segments
from pgflex.components import commitment, supplier
from pgflex.components.levels import final_level
from pgflex.constants import PASCAL_PER_BAR, SECONDS_PER_HOUR
from pgflex.errors import PgflexWarning
from pgflex.mesh.initial import State, first_state, read_initial
from pgflex.model.coefficients import Case
from pgflex.options import METHODS, OPTIONS, ModelOptions
from pgflex.results.dataset import VARIABLES

_LEVELS = [each for each in VARIABLES.values() if each.carried_to]
_SAME = 0.1  # in kg, MW, MWh or h: more than a solver leaves in an empty store
_OF_ONE_CALL = ("certify", "solver_options")  # recorded options that do not shape the schedule


@dataclass(frozen=True)
class Seam:
    """The place at which a run goes on from a schedule."""

    past: xr.Dataset  # the schedule up to here, or its latest piece
    first: xr.Dataset  # its first piece, whose linepack is the one to restore
    replayed: State | None = None  # where the replay of it ended, on the replay's mesh

    def continued(self, case: xr.Dataset) -> xr.Dataset:
        """Return a standard case with its stores, plants and suppliers as the past left them."""
        state = _state_after(self.past, case)
        for level in (each for each in _LEVELS if each.name in self.past):
            state[str(level.final)] = final_level(Case(case), level.dims[-1]).variable
        fields = {
            name: (each.dims, each.values.astype(float), FIELDS[name].attrs) for name, each in state.items()
        }
        return extended(case.drop_vars("steady_start", errors="ignore"), fields)

    def goal(self) -> tuple[str, np.ndarray]:
        """Return the rule by which the linepack is restored, and the mean pressures to restore."""
        resistors = 0, self.first.sizes.get("resistor", 0)
        return self.first.attrs["restore"], np.pad(self.first["initial_pressure"].values, resistors)

    def with_replay(self, replayed: xr.Dataset) -> "Seam":
        pipes, resistors = Segments(replayed), (0, replayed.sizes.get("resistor", 0))
        pressure, flow = (np.pad(each[-1], resistors) for each in (pipes.pressure, pipes.flow))
        share = np.pad(replayed["segment_hydrogen_share"].values[-1], resistors) if tracked(replayed) else 0.0
        return replace(self, replayed=State(pressure / PASCAL_PER_BAR, flow, share))


def _state_after(past: xr.Dataset, case: xr.Dataset) -> dict[str, xr.Variable]:
    """The fields that hold the state before the first step of `case`."""
    before, coming, state = Case(past), Case(case), {}
    for level in (each for each in _LEVELS if each.name in past and each.carried_to in case):
        # A solver may leave a level just beyond its limits.
        name, last = str(level.carried_to), np.maximum(getattr(before, level.name).step(-1), 0)
        state[name] = np.minimum(last, getattr(coming, str(FIELDS[name].at_most)))
    if "storage_hydrogen_share" in past and "storage" in case.dims:
        state["storage_hydrogen_initial"] = before.storage_hydrogen_share.step(-1)
    if "generation" in past and "generator" in case.dims:
        hours = parse_duration(past.attrs["dt"]).total_seconds() / SECONDS_PER_HOUR
        state |= commitment.state_after(before, coming, hours)
    if "supply" in past and "supplier" in case.dims:
        state |= supplier.state_after(before, coming, parse_duration(past.attrs["dt"]).total_seconds())
    return {name: each.variable for name, each in state.items()}


def warn_of_state_left(case: xr.Dataset, options: ModelOptions) -> None:
    """Warn where a case starts its stores or plants otherwise than the result in `initial` ended."""
    past = read_initial(options.initial)
    if not isinstance(past, xr.Dataset) or not is_result(past) or past["status"].ndim:
        return
    past = without_additions(scenarios_of(past)[0])
    # It may be one step that a user selected, or a point of a sweep, which keeps flags as numbers.
    flags = {name: past[name] > 0 for name, field in FIELDS.items() if field.is_flag and name in past}
    stepped = [name for name, each in VARIABLES.items() if name in past and "time" in each.dims]
    past = past.assign(flags).drop_vars("time", errors="ignore")
    if "time" not in past.dims:
        past = past.assign({name: past[name].expand_dims("time") for name in stepped})
        case = case.drop_vars(["supply_daily_min", "supply_daily_max"], errors="ignore")  # it shows no day
    tables = {"storage", "battery", "generator", "supplier"} & {*case.dims} & {*past.dims}
    rows = {table: case.indexes[table].intersection(past.indexes[table]) for table in tables}
    past, case, left = past.sel(rows).transpose("time", ...), case.sel(rows), []
    state = _state_after(past, case)
    given, carried = (_in_effect(Case(each), options.ramps) for each in (case, case.assign(state)))
    for name in state:
        table = FIELDS[name].table or "supplier"  # whose contracts share their day
        off_by = np.abs(given[name].fillna(1e30) - carried[name].fillna(1e30))
        is_left = (off_by > _SAME + 1e-4 * np.abs(carried[name].fillna(0))).variable
        if len(labels := rows[table][is_left.any(set(is_left.dims) - {table}).values]):
            left.append(f"{name} of {table} {labels[0]!r}{' and others' * (len(labels) > 1)}")
    if left:
        message = (
            "initial carries over only the pipes, and the state in which that result left its stores, plants "
            f"or suppliers is not this case's. To go on from there, set {', '.join(left)}, or use "
            "pgflex.rolling. To take the pipes alone, give initial as a table or drop those rows from "
            "the result."
        )
        warnings.warn(message, PgflexWarning, stacklevel=5)


def _in_effect(case: Case, ramps: bool) -> dict[str, Values]:
    """The initial state, with a constant wherever it makes no difference."""
    stores = {"storage_initial": case.storage_initial}
    stores["storage_hydrogen_initial"] = 100 * case.storage_hydrogen_initial * (case.storage_initial > _SAME)
    stores["battery_initial"] = case.battery_initial * ~case.battery_cyclic
    return stores | commitment.state_in_effect(case, ramps) | supplier.state_in_effect(case)


def options_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the options with which `solve` would make a result again, from the state that it began with."""
    names = ["dt", *(name for name, each in OPTIONS.items() if each.recorded == "attribute")]
    options = {name: result.attrs[name] for name in names if name in result.attrs}
    options = {name: bool(value) if OPTIONS[name].kind is bool else value for name, value in options.items()}
    method = METHODS.get(options["method"], METHODS["nlp"])  # a simulation has none of them
    for name, value in json.loads(result.attrs.get("options", "{}")).items():
        if name not in _OF_ONE_CALL and (name in OPTIONS or method.takes(name)):
            options[name] = tuple(value) if isinstance(value, list) else value
    initial = first_state(result) if "pipe" in result.dims else "steady"
    return options | {"method": method.name, "initial": initial}


def restarted(case: xr.Dataset, plan: xr.Dataset, has_same_physics: bool) -> xr.Dataset:
    """Return the case with that part of the initial state which a plan chose, but for the pipes' own.

    A steady first step is a part of that state. It stays so wherever the plan has foreseen that step.
    """
    one = scenarios_of(plan)[0]
    if has_same_physics and "pipe" in one.dims and one.attrs["initial"] == "steady":
        foreseen = [_has_first_step_of(each, case) for each in scenarios_of(plan)]
        case = case.assign(steady_start=reduce(or_, foreseen))
    if "battery_cyclic" in case and "battery_level" in one:
        start = one["battery_level"].isel(time=-1).reindex(battery=case.indexes["battery"]).variable
        case = case.assign(battery_cyclic_level=start.clip(0, case["battery_capacity"].variable))
    return case


def _has_first_step_of(plan: xr.Dataset, case: xr.Dataset) -> xr.Variable:
    """Over the case's extra dimensions: where its first step is the plan's in all but costs."""
    if any(set(plan.indexes.get(table, ())) != set(case.indexes.get(table, ())) for table in TABLES):
        return xr.Variable((), False)
    plan = plan.sel({table: case.indexes[table] for table in TABLES if table in case.dims})
    plan, case, agrees = plan.isel(time=[0]), case.isel(time=[0]), []
    for name, field in FIELDS.items():
        if "currency" in field.unit or field.curve or name in ("scenario_probability", "steady_start"):
            continue
        ours, theirs = filled(plan, name), filled(case, name)
        same = (ours == theirs) | (ours.isnull() & theirs.isnull())
        same = same | filled(case, "valve_switchable") if name == "valve_open" else same
        agrees.append(same.all([dim for dim in same.dims if dim in ("time", *TABLES)]))
    return reduce(and_, agrees)
