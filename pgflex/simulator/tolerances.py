"""The tolerances of a simulation. A trunk line gets the widest, and smaller grids less."""

import numpy as np
import xarray as xr

from pgflex.case.columns import column, peak, positions
from pgflex.constants import ATMOSPHERE
from pgflex.mesh.topology import end_nodes, parts

_SHARE = 1e-3  # of the gauge pressure, or of the flow
_PRESSURES = (1e-5, 1e-3)  # bar
_MOST_FLOW = 1e-2  # kg/s
_ROUNDING = 1e-6  # of the whole network's flow


def pressure_tolerance(pressure: np.ndarray) -> np.ndarray:
    return (_SHARE * np.abs(pressure - ATMOSPHERE)).clip(*_PRESSURES)


def flow_tolerance(run: xr.Dataset) -> np.ndarray:
    """Return each node's tolerance, from the offtakes of its zone. Stations and valves divide the zones."""
    zone = parts(run.sizes["node"], *end_nodes(run, ("pipe", "short_pipe", "resistor")))
    offtakes, whole = np.bincount(zone, _offtakes(run))[zone], typical_flow(run)
    share = _SHARE * np.where(offtakes > 0, offtakes, whole)
    return np.minimum(np.maximum(share, _ROUNDING * whole), _MOST_FLOW)


def typical_flow(run: xr.Dataset) -> float:
    """Return the peak offtake of the network, or if it has none, what else flows in."""
    others = sum(peak(run, name).sum() for name in ("supply", "storage_flow", "gas_slack"))
    return float(_offtakes(run).sum() or (others if others > _ROUNDING else 1.0))


def _offtakes(run: xr.Dataset) -> np.ndarray:
    offtakes = np.zeros(run.sizes["node"] + 1)  # the last is for plants that have no node
    np.add.at(offtakes, positions(run, "gas_load_node"), peak(run, "gas_demand"))
    fuel = peak(run, "generation_max") * column(run, "generator_fuel_rate")
    np.add.at(offtakes, positions(run, "generator_node"), fuel)
    if "gas_injection" in run:
        offtakes[:-1] -= column(run, "gas_injection").min(axis=0).clip(max=0)
    return offtakes[:-1]
