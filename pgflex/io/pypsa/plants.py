"""PyPSA's generators, as plants and as variable plants."""

import re
from math import inf, nan

import numpy as np
import pandas as pd

from pgflex.case.schema import FIELDS
from pgflex.io.pypsa.offers import offer
from pgflex.io.pypsa.table import Rows, Table, scaled

# Words in a carrier, or in the name of a generator that has none. The first that is found counts.
_KINDS = {
    "gas": r"gas|[co]cgt",
    "wind": r"(on|off)?wind(farm|park)?",
    "solar": r"solar|pv|photovoltaics?",
    "hydro": r"ror|river|hydro",
}


def plants(table: Table, carriers: Table, hours: float) -> tuple[Rows, Rows]:
    """The rows of `generator` and of `wind_farm`. PyPSA's bus gets `sign` times the dispatch."""
    table.leave_out(("e_sum_min", "e_sum_max", "maintainable"))
    sign = table["sign"][0]
    table.refuse(sign == 0, "sign is 0. Give 1, or make it inactive.")
    size = table.capacity("p_nom") * np.abs(sign)
    low, high = (scaled(table[name] * np.sign(sign), size) for name in ("p_min_pu", "p_max_pu"))
    least = table.finite(np.where(sign > 0, low, high))
    most = table.finite(np.where(sign > 0, high, low))
    fields = {
        "generator_bus": table.text("bus"),
        "generator_carrier": table.text("carrier"),
        "generation_cost": table["marginal_cost"] / sign,
        "generation_cost_quadratic": table.constant("marginal_cost_quadratic") / sign**2,
        "generator_emissions": _emissions(table, carriers, sign),
    }
    fields |= _commitment(table, least, most, table.set_point() * sign, hours)
    fields |= _ramps(table, fields, size, sign, hours)
    kind = _variable_kinds(table, fields)
    variable = {
        "wind_farm_bus": fields["generator_bus"],
        "wind_available": fields["generation_max"],
        "wind_farm_kind": kind,
        "wind_farm_carrier": fields["generator_carrier"],
        "wind_cost": fields["generation_cost"],
    }
    shares = np.sort(
        np.broadcast_arrays(*(table[name] * np.sign(sign) for name in ("p_min_pu", "p_max_pu"))), axis=0
    )
    _note_sizes(table, fields, (kind != "") & (shares[0] != 0).any(axis=0))
    fields |= offer(
        table, "p_nom", "generator", {"generation_min": shares[0], "generation_max": shares[1]}, abs(sign)
    )
    variable |= offer(table, "p_nom", "wind_farm", {"wind_available": shares[1]}, abs(sign))
    return Rows(table.labels, fields).only(kind == ""), Rows(table.labels, variable).only(kind != "")


def _note_sizes(table: Table, fields: dict, loses_least: np.ndarray) -> None:
    is_free, has_ramps = table.flag("p_nom_extendable"), np.isfinite([fields["ramp_up"], fields["ramp_down"]])
    table.note_for_invest("the growth of p_min_pu", is_free & loses_least)
    table.note_for_invest("the growth of ramp limits", is_free & has_ramps)
    table.note_for_invest("p_set", is_free & ~np.isnan(table.set_point()))
    instead = "the first follows the last"
    table.note_for_invest(
        "the state before the first snapshot", has_ramps | table.flag("committable"), instead
    )


def _emissions(table: Table, carriers: Table, sign: np.ndarray) -> np.ndarray:
    """PyPSA gives them for each MWh of fuel. They count once the case has a carbon_price."""
    of_fuel = pd.Series(carriers["co2_emissions"][0], carriers.labels)
    of_fuel = of_fuel.reindex(table.text("carrier"), fill_value=0).to_numpy()
    emissions = of_fuel / table.constant("efficiency", np.where(of_fuel == 0, 1, table["efficiency"])) / sign
    low, high = FIELDS["generator_emissions"].plausible
    is_usable = (emissions >= low) & (emissions <= high)
    table.note(f"co2_emissions outside {low} to {high} t/MWh", ~is_usable, "0 is taken")
    return np.where(is_usable, emissions, 0)


def _commitment(table: Table, least: np.ndarray, most: np.ndarray, fixed: np.ndarray, hours: float) -> dict:
    """With the limits on the output, which depend on it. PyPSA counts times in snapshots."""
    asked = table.flag("committable")
    is_free = asked & (least >= 0).all(axis=0)
    table.note("commitment with negative output", asked & ~is_free, "any output from 0 is allowed")
    table.note("commitment by p_nom_mod", is_free & table.flag("p_nom_mod"), "it starts and stops as a whole")
    least = np.where(asked & ~is_free, least.clip(max=0), least)
    most = np.where(asked & ~is_free, most.clip(min=0), most)
    must_run = is_free & (fixed > 0)
    least, most = np.fmax(least, fixed), np.fmin(most, fixed)
    cannot_run = is_free & (least > most) & ~must_run  # which is how PyPSA's users state an outage
    up, down, rest = (table[name][0] for name in ("up_time_before", "down_time_before", "min_down_time"))
    # With neither time given it has been off for good.
    before = np.where(down > 0, -down, np.where(up > 0, up, -np.maximum(rest, 1)))

    def cost(name: str) -> np.ndarray:
        return table.constant(name, np.where(is_free, table[name], 0))

    return {
        "generation_min": least,
        "generation_max": np.where(cannot_run, least, most),
        "generator_committable": is_free,
        "commitment_fixed": np.where(cannot_run, 0, np.where(must_run, 1, nan)),
        "start_cost": cost("start_up_cost"),
        "stop_cost": cost("shut_down_cost"),
        "generation_cost_constant": cost("stand_by_cost"),
        "min_up_time": is_free * table["min_up_time"][0] * hours,
        "min_down_time": is_free * rest * hours,
        "initial_up_time": np.where(is_free, before * hours, nan),
    }


def _ramps(table: Table, fields: dict, size: np.ndarray, sign: np.ndarray, hours: float) -> dict:
    """PyPSA's limits are shares of p_nom for each snapshot. It takes 1 for the missing one of a pair."""
    least, rates = fields["generation_min"], []
    top = np.maximum(size, fields["generation_max"].max(axis=0))
    for way, switch in (("up", "start_up"), ("down", "shut_down")):
        name, at_switch = f"ramp_limit_{way}", f"ramp_limit_{switch}"
        share, jump = table[name], table[at_switch][0]
        share = table.constant(name, np.where(np.isnan(share), np.where(np.isnan(jump), inf, 1), share))
        is_limited = np.isfinite(share)
        rate, jump = np.where(is_limited, scaled(share, size), inf), scaled(np.nan_to_num(jump, nan=1), size)
        differs = ~np.isclose(np.minimum(jump, top), np.minimum(np.maximum(rate, least), top))
        instead = f"the larger of {name} and p_min_pu is taken"
        table.note(at_switch, is_limited & fields["generator_committable"] & differs, instead)
        rates.append(rate / hours)
    table.note("unless solved with ramps=True, the ramp limits", np.isfinite(rates))
    return {
        "ramp_up": np.where(sign > 0, *rates),
        "ramp_down": np.where(sign < 0, *rates),
        "generation_initial": np.where(fields["initial_up_time"] < 0, nan, table["p_init"][0] * sign),
    }


def _variable_kinds(table: Table, fields: dict) -> np.ndarray:
    """What drives each generator that has only an availability and a price; "" for all others."""
    names = np.where(table.text("carrier") == "", table.labels, table.text("carrier"))
    kind = np.array([_kind(name) for name in names], dtype=object)
    most = fields["generation_max"]
    is_plain = (fields["generation_min"] == 0).all(axis=0) & (most >= 0).all(axis=0)
    is_plain &= ~fields["generator_committable"] & np.isinf(fields["ramp_up"]) & np.isinf(fields["ramp_down"])
    is_plain &= (fields["generation_cost_quadratic"] == 0) & (fields["generator_emissions"] == 0)
    needs_no_fuel = (fields["generation_cost"] == 0).all(axis=0) & (table["efficiency"] == 1).all(axis=0)
    changes = (most != most[0]).any(axis=0)
    follows_weather = changes & ((kind == "hydro") | ((kind == "other") & needs_no_fuel))
    return np.where(is_plain & (np.isin(kind, ("wind", "solar")) | follows_weather), kind, "")


def _kind(name: str) -> str:
    words = re.findall(r"[a-z]+", name.casefold())
    found = (kind for kind, pattern in _KINDS.items() if any(re.fullmatch(pattern, word) for word in words))
    return next(found, "other")
