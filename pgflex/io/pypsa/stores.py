"""PyPSA's storage units and stores, as batteries."""

import numpy as np

from pgflex.constants import MOST_POWER
from pgflex.io.pypsa.offers import offer
from pgflex.io.pypsa.table import Rows, Table, scaled

_MOST_ENERGY = 1e9  # MWh. It stands for no limit
_FASTEST = 1 / 60  # h to fill a store. PyPSA's has no rating, and a battery needs one


def storage_units(table: Table) -> Rows:
    table.leave_out(("sign", "marginal_cost_quadratic", "p_dispatch_set", "p_store_set"))
    table.note("p_set", ~np.isnan(table.set_point()))
    table.note("a negative inflow", table["inflow"] < 0, "0 is taken")
    power, fixed = table.capacity("p_nom"), table["state_of_charge_set"]
    capacity = scaled(table["max_hours"][0], power)
    fields = {
        "battery_power": table.finite(scaled(table["p_max_pu"], power)),
        "battery_charge_max": table.finite(scaled(-table["p_min_pu"], power)),
        "battery_charge_efficiency": table["efficiency_store"],
        "battery_discharge_efficiency": table["efficiency_dispatch"],
        "battery_inflow": table["inflow"].clip(0),
        "battery_spill_cost": table["spill_cost"],
        "battery_charge_cost": 0.0,
    }
    initial = np.where(table.flag("cyclic_state_of_charge"), 0, table["state_of_charge_initial"][0])
    most = np.fmin(np.where(table.flag("p_nom_extendable"), _MOST_ENERGY, capacity), fixed)
    fields |= _shared(table, np.fmax(0, fixed), most, capacity, initial, "cyclic_state_of_charge", "p_nom")
    growth = {
        "battery_power": table["p_max_pu"],
        "battery_charge_max": -table["p_min_pu"],
        "battery_capacity": table["max_hours"],
    }
    return Rows(table.labels, fields | offer(table, "p_nom", "battery", growth))


def stores(table: Table, hours: float) -> Rows:
    """The stores as batteries. The marginal cost is on the net output, so charging earns it back."""
    table.leave_out(("sign", "marginal_cost_quadratic"))
    table.note("p_set", ~np.isnan(table.set_point()))
    size, fixed = table.capacity("e_nom"), table["e_set"]
    least, most = np.fmax(scaled(table["e_min_pu"], size), fixed), scaled(table["e_max_pu"], size)
    table.note("a level below zero", least < 0, "0 is the least")
    initial = np.where(table.flag("e_cyclic"), 0, table["e_initial"][0])
    is_free, has_shares = table.flag("e_nom_extendable"), (table["e_min_pu"] != 0) | (table["e_max_pu"] != 1)
    table.note_for_invest("the growth of e_min_pu and e_max_pu", is_free & has_shares)
    ceiling = np.fmin(np.where(is_free & ~has_shares.any(axis=0), _MOST_ENERGY, most), fixed)
    fields = _shared(table, least.clip(0), ceiling, most.max(axis=0), initial, "e_cyclic", "e_nom")
    largest = np.fmax(fields["battery_capacity"], is_free * table["e_nom_max"][0].clip(max=_MOST_ENERGY))
    fields["battery_power"] = (largest / min(_FASTEST, hours)).clip(max=MOST_POWER)
    fields["battery_charge_cost"] = -table["marginal_cost"]
    return Rows(table.labels, fields | offer(table, "e_nom", "battery_energy", {}))


def _shared(
    table: Table,
    least: np.ndarray,
    most: np.ndarray,
    size: np.ndarray,
    initial: np.ndarray,
    cyclic: str,
    rating: str,
) -> dict:
    """PyPSA asks for no final level, and lets a store start with more than it can hold."""
    capacity = np.maximum(size, initial).clip(max=_MOST_ENERGY)
    room = np.where(table.flag(f"{rating}_extendable"), _MOST_ENERGY, capacity)
    table.note_for_invest("the initial level", ~table.flag(cyclic), "it is that at the end")
    # As in a network whose capacities are yet to be chosen.
    table.note("a set level above the capacity", least > capacity, "the capacity is taken")
    # It takes no standing loss from the initial level.
    is_first = np.arange(len(table.network.weightings))[:, None] == 0
    return {
        "battery_bus": table.text("bus"),
        "battery_capacity": capacity,
        "battery_initial": initial,
        "battery_final": 0.0,
        "battery_cyclic": table.flag(cyclic),
        "battery_level_min": np.minimum(least, capacity),
        # Empty for a whole row or not at all, since a longer step cannot average a limit with none.
        "battery_level_max": np.where((most < room).any(axis=0), np.minimum(most, room), np.nan),
        "battery_standing_loss": np.where(is_first & (initial > 0), 0, table["standing_loss"]),
        "battery_discharge_cost": table["marginal_cost"],
        "battery_level_cost": table["marginal_cost_storage"],
    }
