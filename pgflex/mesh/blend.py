"""The mesh of a run that tracks hydrogen."""

import numpy as np
import xarray as xr

from pgflex.case.columns import column, peak, positions
from pgflex.case.effects import warn
from pgflex.case.gas import gas_of
from pgflex.case.hydrogen import Hydrogen, tracked
from pgflex.case.real_gas import HYDROGEN, compressibility, isothermal_sound_speed
from pgflex.case.schema import FIELDS, by_step, filled, step_dims
from pgflex.errors import CaseError
from pgflex.mesh.initial import State

_OF_TRACKING = ("hydrogen_max", "supplier_hydrogen", "storage_hydrogen_initial")
_SLOW_SHARE, _SLOW_MOST = 2e-3, 0.25  # of the peak offtake, and in kg/s


def with_tracking(
    mesh: xr.Dataset, case: xr.Dataset, track: bool, past: xr.Dataset | None = None
) -> xr.Dataset:
    """Return the mesh, to `track` hydrogen as the `past` did. Else warn of the fields that are ignored."""
    if track:
        return ((past is not None and tracked(past)) or hydrogen_beside(case)).record(mesh)
    if given := [name for name in _OF_TRACKING if np.any(filled(case, name).values != FIELDS[name].default)]:
        warn(
            f"{' and '.join(given)} {'have' if given[1:] else 'has'} no effect, since hydrogen is not "
            "tracked: it counts as natural gas of the same energy, with no limit on the blend. "
            "Give track_hydrogen=True (--track-hydrogen)."
        )
    return mesh


def hydrogen_beside(case: xr.Dataset) -> Hydrogen:
    """Compare hydrogen with a standard case's gas, at the temperature and pressure of that."""
    if "node" not in case.dims:
        raise CaseError("track_hydrogen needs a case with a gas network. Add one, or leave it out.")
    if filled(case, "hydrogen_blend").any():
        raise CaseError(
            "track_hydrogen cannot follow the hydrogen_blend that with_gas has mixed into all of the "
            "gas. Start from the case without it, and give that share as supplier_hydrogen."
        )
    gas, speed, heat = gas_of(case.variables), column(case, "sound_speed"), column(case, "heating_value")
    if gas is None or np.ptp(speed) or np.ptp(heat):
        raise CaseError("track_hydrogen needs one gas for all scenarios or periods. Give them the same.")
    temperature, pressure = gas.temperature.mean(), gas.pressure.mean()
    factor = compressibility(HYDROGEN, temperature, pressure)
    mass = float(speed.max() / isothermal_sound_speed(factor, temperature, HYDROGEN.molar_mass)) ** 2
    fuel = peak(case, "generation_max") * peak(case, "generator_fuel_rate")
    offtake = peak(case, "gas_demand").sum() + fuel.sum() or peak(case, "supply_max").sum() or 1.0
    return Hydrogen(
        mass,
        energy=float(mass * HYDROGEN.lower_heat / HYDROGEN.molar_mass / heat.max()),
        moles=float(mass * gas.mixture.molar_mass.mean() / HYDROGEN.molar_mass),
        slow_flow=float(min(_SLOW_SHARE * offtake, _SLOW_MOST)),
    )


def cell_ends(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells before and after each segment, where the nodes are counted first and segments next."""
    first, nodes = column(mesh, "segment_first"), mesh.sizes["node"]
    own = np.arange(len(first))
    start, end = pipe_ends(mesh)
    return np.where(first == own, start, nodes + own - 1), np.where(
        np.roll(first == own, -1), end, nodes + own + 1
    )


def pipe_ends(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes at the two ends of each segment's pipe."""
    start, end = (column(mesh, f"segment_{side}") for side in ("from", "to"))
    return column(mesh, "point_start")[start], column(mesh, "point_end")[end]


def richest_source(mesh: xr.Dataset, start: State | None) -> float:
    """Return the highest share by moles that enters the network, or is in it at the start."""
    given = [peak(mesh, name) for name in ("supplier_hydrogen", "storage_hydrogen_initial")]
    given += [peak(mesh, "electrolyser_efficiency") > 0, np.ravel(start.hydrogen if start else 0)]
    return np.concatenate(given).max()


def highest_shares(mesh: xr.Dataset, hydrogen: Hydrogen, start: State | None) -> dict[str, np.ndarray]:
    """Bound the share by volume in each node, segment and store, by the richest source and by the limits."""
    richest, limit = richest_source(mesh, start), by_step(mesh, "hydrogen_max")
    limit = limit.reshape(-1, mesh.sizes["node"]).max(axis=0).clip(max=richest)
    found = {"node": limit, "segment": np.maximum(*(limit[end] for end in pipe_ends(mesh)))}
    found["storage"] = np.full(mesh.sizes.get("storage", 0), richest)
    return {table: hydrogen.by_volume(each) for table, each in found.items()}


def follow_from_sources(mesh: xr.Dataset) -> np.ndarray:
    """Say by step where hydrogen_max follows from that of the nodes at which hydrogen enters."""
    is_rich = by_step(mesh, "supplier_hydrogen").any(axis=tuple(range(len(step_dims(mesh)))))
    nodes = [positions(mesh, f"{table}_node") for table in ("electrolyser", "storage", "supplier")]
    is_source = np.isin(np.arange(mesh.sizes["node"]), np.concatenate([*nodes[:2], nodes[2][is_rich]]))
    limit = by_step(mesh, "hydrogen_max")
    return ~is_source & is_source.any() & (limit >= limit[..., is_source].max(initial=0))
