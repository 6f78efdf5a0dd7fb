"""The figures that sum up a result."""

import numpy as np
import xarray as xr

from pgflex.case.kinds import is_joint, is_plan
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import filled, outer_dim, weights
from pgflex.case.time import time_step
from pgflex.check.base import TOLERANCES
from pgflex.check.segments import Segments
from pgflex.components.wind_farm import KINDS
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.errors import CaseError
from pgflex.results.whole import whole_result

_INERTIA_PER_KM = 50.0  # Pa
_INERTIA_SHARE = 0.01


def _labelled(dims: tuple | str, values: object, unit: str, meaning: str) -> tuple:
    return dims, values, {"units": unit, "long_name": meaning}


def _gap(result: xr.Dataset) -> tuple[float, str, str]:
    cost, bound = result["cost"].item(), result["lower_bound"].item()
    return (cost - bound) / max(abs(cost), 1e-9), "1", "cost above the lower bound"


def kinds(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """Mark the rows of the table `wind_farm` that are of each kind, by the name that a person sees."""
    given = filled(dataset, "wind_farm_kind")
    present = sorted(set(given.values.ravel()), key=lambda kind: (KINDS.index(kind.split("|")[0]), kind))
    return {kind.replace("|", " and ").replace("other", "other variable"): given == kind for kind in present}


def curtailed(result: xr.Dataset) -> dict[str, float]:
    """Return the MWh that each kind of variable plant leaves unused; summed with the weights."""
    if "wind" not in result:
        return {}
    available = filled(result, "wind_available") * filled(result, "wind_farm_in_service")
    unused = available - result["wind"].variable
    unused = unused * weights(result)
    hours = time_step(result).total_seconds() / SECONDS_PER_HOUR
    return {kind: hours * float((unused * rows).sum()) for kind, rows in kinds(result).items()}


def energy_lost(result: xr.Dataset) -> float:
    """Return the MWh by which the blend in the pipes ends below what it began with."""
    pipes = Segments(result)
    lost = pipes.initial_linepack * pipes.initial_richness - (pipes.linepack * pipes.richness)[-1]
    return float(lost.sum()) * result["heating_value"].item() / SECONDS_PER_HOUR


def cost_by_part(result: xr.Dataset) -> dict[str, float]:
    """Return the cost of each part; over scenarios the expected one, and over periods the yearly one."""
    parts = result["cost_parts"]
    found = (parts * weights(result)).sum(set(parts.dims) - {"cost_part"}).to_series().to_dict()
    return found | ({"building": result["build_cost"].item()} if is_plan(result) and is_joint(result) else {})


def figures(result: xr.Dataset) -> dict[str, float]:
    """Return the measures that are single numbers.

    Over scenarios or periods, amounts are summed with their weights, and errors are the largest or the mean.
    """
    found = measures(result).drop_dims("pipe", errors="ignore")
    if is_joint(result):
        dim, by_weight = outer_dim(result), found.weighted(xr.DataArray(weights(result)))
        amounts = [name for name, each in found.items() if each.units in ("kg", "MWh")]
        largest = {name: each.max() for name, each in found.items() if str(name).endswith("_max")}
        found = (
            by_weight.mean(dim, skipna=False)
            .assign(by_weight.sum(dim, skipna=False)[amounts])
            .assign(largest)
        )
    return {str(name): value.item() for name, value in found.items()}


def measures(result: xr.Dataset) -> xr.Dataset:
    if is_joint(result):
        by_scenario = xr.concat([measures(each) for each in scenarios_of(result)], result[outer_dim(result)])
        return by_scenario.assign(optimality_gap=_labelled((), *_gap(result)))
    result = whole_result(result, "Measuring")
    seconds = time_step(result).total_seconds()
    gas, power = (float(result[name].sum()) if name in result else 0.0 for name in ("gas_shed", "power_shed"))
    source = "wind power" if set(kinds(result)) <= {"wind"} else "variable power of all kinds"
    found = {
        "optimality_gap": _gap(result),
        "gas_shed": (gas * seconds, "kg", "gas demand not served"),
        "power_shed": (power * (seconds / SECONDS_PER_HOUR), "MWh", "power demand not served"),
        "wind_curtailed": (sum(curtailed(result).values(), 0.0), "MWh", f"{source} not used"),
    }
    gap, error, packing, by_pipe = np.zeros(1), np.zeros(1), np.zeros((1, 1)), {}
    if "pipe" in result.dims:
        pipes, gap, error = Segments(result), result["relaxation_gap"].values, result["friction_error"].values
        # In steady state the pipes hold gas, but they neither take any in nor give any out.
        packing = pipes.packing() if result.attrs["physics"] != "st" else packing
        largest = np.maximum.reduceat(np.abs(gap).max(axis=0), np.flatnonzero(pipes.is_first))
        rms = np.sqrt(pipes.by_pipe((gap**2).mean(axis=0)) / np.bincount(pipes.pipe))
        by_pipe = {
            "pipe_gap_max": _labelled("pipe", largest, "1", "largest relaxation gap in the pipe"),
            "pipe_gap_rms": _labelled("pipe", rms, "1", "root mean square of the pipe's relaxation gap"),
        }
    found |= {
        **_of_linepack(packing, seconds),
        "gap_max": (np.abs(gap).max(), "1", "largest relaxation gap"),
        "gap_rms": (np.sqrt((gap**2).mean()), "1", "root mean square of the relaxation gap"),
        "friction_error_max": (np.abs(error).max(), "bar", "largest error in the friction law"),
    }
    coords = {"pipe": result["pipe"]} if by_pipe else {}
    return xr.Dataset({name: _labelled((), *measure) for name, measure in found.items()} | by_pipe, coords)


def _of_linepack(packing: np.ndarray, seconds: float) -> dict[str, tuple[float, str, str]]:
    """`packing` is the kg that each segment gains in each step. All pipes together are one store."""
    gained = np.append(0, packing.sum(axis=1))
    span, given = np.ptp(gained.cumsum()), -gained.clip(max=0).sum()
    cycles = given / span if span > TOLERANCES["kg/s"] * seconds else 0.0  # less is the solver's noise
    return {
        "linepack_used": (np.abs(packing).sum(), "kg", "sum of all changes in linepack"),
        "linepack_charge_max": (gained.max() / seconds, "kg/s", "fastest rise of the total linepack"),
        "linepack_discharge_max": (abs(gained.min()) / seconds, "kg/s", "fastest fall of the total linepack"),
        "linepack_cycles": (abs(cycles), "1", "all that the total linepack gave, over its range"),
    }


def inertia(result: xr.Dataset) -> xr.Dataset:
    """Return the terms α and β of (A.7), summed over each pipe, and the steps where α is not negligible."""
    result = whole_result(result, "The inertia diagnostic")
    if "pipe" not in result.dims:
        raise CaseError("The inertia diagnostic needs a result with pipes.")
    pipes, length = Segments(result), result["pipe_length"].values
    alpha, beta = pipes.by_pipe(pipes.inertia()) / length, pipes.by_pipe(pipes.friction()) / length
    matters = (np.abs(alpha) > _INERTIA_PER_KM) & (np.abs(alpha) > _INERTIA_SHARE * np.abs(beta))
    dims = ("time", "pipe")
    terms = {
        "inertia": _labelled(dims, alpha, "Pa/km", "pressure drop due to inertia"),
        "friction": _labelled(dims, beta, "Pa/km", "pressure drop due to friction"),
        "matters": _labelled(dims, matters, "1", "inertia is above 50 Pa/km and 1 % of friction"),
    }
    return xr.Dataset(terms, {dim: result[dim] for dim in dims})
