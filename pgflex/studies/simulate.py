"""The transient simulator."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.standard import as_label, standardise
from pgflex.case.time import Duration
from pgflex.errors import CaseError, PgflexWarning, require_choice, require_flags, suggest
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import Initial, initial_state
from pgflex.mesh.space import column, positions
from pgflex.mesh.steps import to_steps
from pgflex.model.pipes import PHYSICS
from pgflex.results.dataset import variable
from pgflex.results.residual import at
from pgflex.studies.simulation import FLOWS, Decisions, Simulation
from pgflex.studies.verdict import with_verdict

Setting: TypeAlias = float | Mapping | pd.Series | pd.DataFrame | xr.DataArray | None
_TABLES = FLOWS | {"compressor_ratio": "compressor", "control_valve_drop": "control_valve"}


def simulate(
    case: xr.Dataset | PathLike,
    *,
    supply: Setting = None,
    generation: Setting = None,
    compressor_ratio: Setting = None,
    control_valve_drop: Setting = None,
    storage_flow: Setting = None,
    electrolyser_power: Setting = None,
    physics: str = "dy",
    dt: Duration | None = None,
    dx: str = "5km",
    initial: Initial = "steady",
    gravity: bool = False,
) -> xr.Dataset:
    """Step the gas network forward under given settings, with no optimiser.

    Offtakes are the case's `gas_demand`, and held pressures its `pressure_fixed`. Each setting is one
    number, a dict by label, or a DataFrame or DataArray on the case's times. It is needed for suppliers,
    gas-fired plants and stations, unless the case's limits leave no choice or the supplier is at a held
    node. Stores and electrolysers are idle by default.

    The result lists the limits that are broken; see `result.pgflex.violations()`. If a pressure collapses,
    it has the steps up to then and the status "failed". The other arguments are those of `pgflex.solve`.
    """
    began = time.monotonic()
    require_choice("physics", physics, PHYSICS)
    require_flags(gravity=gravity)
    case = standardise(as_case(case))
    if "node" not in case.dims:
        raise CaseError("simulate needs a case with a gas network.")
    given = {
        "supply": supply,
        "generation": generation,
        "compressor_ratio": compressor_ratio,
        "control_valve_drop": control_valve_drop,
        "storage_flow": storage_flow,
        "electrolyser_power": electrolyser_power,
    }
    problems: list[str] = []
    settings = {name: _setting(case, name, value, problems) for name, value in given.items()}
    if problems:
        raise CaseError(problems)
    mesh = make_mesh(case, dt, dx, gravity)
    on_case = xr.Dataset(
        {name: (("time", _TABLES[name]), values) for name, values in settings.items()},
        {"time": case["time"]},
        case.attrs,
    )
    on_mesh = {
        str(name): array.values for name, array in to_steps(on_case, pd.Timedelta(mesh.attrs["dt"])).items()
    }
    flows = {name: values for name, values in on_mesh.items() if name in FLOWS and values.size}
    decisions = Decisions(flows, on_mesh["compressor_ratio"], on_mesh["control_valve_drop"])
    steady = physics == "st" or "pipe" not in mesh.dims or (isinstance(initial, str) and initial == "steady")
    simulation = Simulation(mesh, decisions, physics, None if steady else initial_state(initial, mesh))
    if steady:
        _require_held_pressures(simulation)
    result = simulation.result("simulation", gravity)
    _require_settings_met(result, decisions)
    if result["status"].item() == "failed":
        warnings.warn(f"The simulation stops early: {result.attrs['message']}.", PgflexWarning, stacklevel=2)
    return with_verdict(result).assign(solve_time=variable("solve_time", time.monotonic() - began))


def _no_choice(case: xr.Dataset, name: str) -> np.ndarray:
    """The value of a setting where the case settles it, and NaN elsewhere."""
    if name in ("storage_flow", "electrolyser_power"):
        return np.array(0.0)
    stem = "ratio" if name == "compressor_ratio" else name
    low, high = column(case, f"{stem}_min"), column(case, f"{stem}_max")
    settled = low == high
    if name == "supply":
        settled = settled | ~np.isnan(at(case, "pressure_fixed", "supplier_node"))
    if name == "generation":
        settled = settled | (column(case, "generator_node") == "")
    return np.where(settled, low, np.nan)


def _setting(case: xr.Dataset, name: str, given: Setting, problems: list[str]) -> np.ndarray:
    table = _TABLES[name]
    labels = list(case.indexes.get(table, []))
    values = np.full((case.sizes["time"], len(labels)), _no_choice(case, name))
    if isinstance(given, xr.DataArray):
        given = (
            given.transpose("time", ..., missing_dims="ignore").to_pandas() if given.ndim else given.item()
        )
    over_time = isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex)
    by_label = isinstance(given, Mapping | pd.Series | pd.DataFrame) and not over_time
    by_row: Any = given if by_label else dict.fromkeys([] if given is None else labels, given)
    for label, value in by_row.items():
        try:
            if isinstance(value, pd.Series) and not np.array_equal(value.index, case.indexes["time"]):
                raise ValueError("its times are not the case's")
            values[:, labels.index(as_label(label))] = value
        except (TypeError, ValueError) as error:
            known = as_label(label) in labels
            remedy = (
                f"{error}. Give numbers on the case's times."
                if known
                else f"there is no such {table}. {suggest(label, labels)}"
            )
            problems.append(f"{name} of {label!r}: {remedy}")
    if missing := [
        label for label, series in zip(labels, values.T, strict=True) if not np.isfinite(series).all()
    ]:
        problems.append(
            f"{name} is needed for the {table} {', '.join(map(repr, missing[:10]))}. "
            f"Pass {name}={{{missing[0]!r}: ...}}."
        )
    return values


def _require_held_pressures(simulation: Simulation) -> None:
    """In steady state, only a held node can set the pressure level of its part of the network."""
    mesh = simulation.mesh
    anchored = simulation.stepper.anchored(np.zeros(mesh.sizes["segment"], dtype=bool))
    if loose := [node for node in positions(mesh, "pipe_from") if not anchored[:, node].all()]:
        raise CaseError(
            f"A steady state has no pressure level around node {mesh['node'].values[loose[0]]!r}. "
            "Set pressure_fixed at a node there, or give initial= a result or a table."
        )


def _require_settings_met(result: xr.Dataset, decisions: Decisions) -> None:
    """Links in a loop of links may have been given settings that contradict each other."""
    steps, pressure = result.sizes["time"], result["pressure"].values
    misses = {"node": np.nan_to_num(pressure - result["pressure_fixed"].values)}
    for table, gain, drop in (
        ("compressor", decisions.compressor_ratio[:steps], 0),
        ("control_valve", 1, decisions.control_valve_drop[:steps]),
    ):
        misses[table] = (
            at(result, "pressure", f"{table}_to") - gain * at(result, "pressure", f"{table}_from") + drop
        )
    for table, miss in misses.items():
        if np.abs(miss).max(initial=0) > 1e-4:
            label = result[table].values[np.abs(miss).max(axis=0).argmax()]
            raise CaseError(
                f"The setting of {table} {label!r} cannot be met, because other stations, open valves or "
                "held nodes set the same pressure. Make them agree."
            )
