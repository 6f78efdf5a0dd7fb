"""What joins the two networks."""

import xarray as xr

from pgflex.model.draft import Draft


def add_plant_fuel(draft: Draft, mesh: xr.Dataset) -> None:
    """Gas-fired plants draw η^G kg/s for each MW (B.5)."""
    draft.inject_gas(draft.model["generation"], "generator_node", -mesh.generator_fuel_rate)


def add_electric_drives(draft: Draft, mesh: xr.Dataset) -> None:
    """Electric compressors draw power in proportion to their flow."""
    draft.inject_power(draft.model["compressor_flow"], "compressor_bus", -mesh.compressor_power_rate)


def add_electrolysers(draft: Draft, mesh: xr.Dataset) -> None:
    """Power becomes the mass of natural gas that holds the same energy, less losses."""
    upper = mesh.electrolyser_capacity
    power = draft.variable("electrolyser_power", "electrolyser", 0, upper, draft.scales.power)
    draft.inject_power(power, "electrolyser_bus", -1)
    draft.inject_gas(power, "electrolyser_node", mesh.electrolyser_efficiency / mesh.heating_value)
