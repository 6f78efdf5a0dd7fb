"""The cost (B.1) by part, recomputed from a result's values."""

import numpy as np
import xarray as xr

from pgflex.case.curves import SAME_OUTPUT
from pgflex.case.time import time_step
from pgflex.case.units import SECONDS_PER_HOUR


def cost_parts(result: xr.Dataset) -> dict[str, float]:
    seconds = time_step(result).total_seconds()
    hours = seconds / SECONDS_PER_HOUR

    def values(name: str) -> np.ndarray:
        return result[name].values if name in result else np.zeros((result.sizes["time"], 0))

    def total(name: str, *factors: str) -> np.ndarray:
        """The product of variables, summed in each step."""
        if name not in result:
            return np.zeros(result.sizes["time"])
        return np.sum(values(name) * np.prod(np.broadcast_arrays(*map(values, factors)), axis=0), axis=1)

    burnt = total("generation", "generator_fuel_rate") + total("compressor_flow", "compressor_fuel_share")
    tonnes = seconds * burnt * values("gas_emissions") / 1000 + hours * total(
        "generation", "generator_emissions"
    )
    supply = total("supply", "supply_cost") + total("supply", "supply", "supply_cost_quadratic")
    generation = total("generation", "generation_cost") + total(
        "generation", "generation", "generation_cost_quadratic"
    )
    generation += values("generation_cost_constant").sum() + _curves(result)
    parts = {
        "gas_supply": seconds * supply,
        "generation": hours * generation,
        "gas_shedding": seconds * total("gas_shed", "gas_shed_cost"),
        "power_shedding": hours * total("power_shed", "power_shed_cost"),
        "carbon": tonnes * values("carbon_price"),
    }
    return {name: float(part.sum()) for name, part in parts.items()}


def _curves(result: xr.Dataset) -> np.ndarray:
    rate = np.zeros(result.sizes["time"])
    if "curve_cost" not in result or "generation" not in result:
        return rate
    curves = zip(
        result["curve_power"].values, result["curve_cost"].values, result["generation"].values.T, strict=True
    )
    for power, cost, output in curves:
        power, cost = power[~np.isnan(power)], cost[~np.isnan(cost)]
        if len(power):
            rate += _on_curve(power, cost, output)
    return rate


def _on_curve(power: np.ndarray, cost: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The cost on the highest convex curve that no point lies below. Its outer pieces go on."""
    distinct = np.diff(power, prepend=-np.inf) > SAME_OUTPUT * np.abs(power).max()
    power, cost = power[distinct], cost[distinct]
    if len(power) == 1:
        return np.full(len(output), cost[0])
    # From each point, the steepest line that passes below all later points. Each is then lowered
    # until it passes below the earlier ones too.
    slopes = np.array(
        [np.min((cost[k + 1 :] - cost[k]) / (power[k + 1 :] - power[k])) for k in range(len(power) - 1)]
    )
    slopes = slopes.clip(slopes[0])  # none is flatter than the first piece, which goes on to the left
    offsets = np.min(cost - slopes[:, None] * power, axis=1)
    return np.max(offsets[:, None] + slopes[:, None] * output, axis=0)
