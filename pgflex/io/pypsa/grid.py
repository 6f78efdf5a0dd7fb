"""PyPSA's buses, lines, transformers and links."""

import re

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from pgflex.io.pypsa.network import Frames
from pgflex.io.pypsa.offers import offer
from pgflex.io.pypsa.table import Rows, Table, scaled
from pgflex.io.pypsa.types import LINE_COLUMNS, LINE_TYPES, TRANSFORMER_COLUMNS, TRANSFORMER_TYPES

BASE_POWER = 100.0  # MW. PyPSA's own base is 1 MVA
_ELECTRIC = r"(?i)|ac|dc|.*(electric|voltage|battery).*"
_LINK_LACKS = (
    "marginal_cost_quadratic", "committable", "maintainable", "ramp_limit_up", "ramp_limit_down", "delay",
)  # fmt: skip


def buses(table: Table) -> Rows:
    carriers = table.text("carrier", "AC")
    others = sorted({each for each in carriers if not re.fullmatch(_ELECTRIC, each)})
    named = f"the carrier {', '.join(others[:5])}"
    table.note(named, np.isin(carriers, others), "their energy is counted as power")
    x, y = table["x"], table["y"]
    return Rows(table.labels, {"bus_x": x, "bus_y": y} if x.any() or y.any() else {})


def ac_buses(places: Table, *branches: Table) -> np.ndarray:
    """Where power divides by reactance, and not by resistance: in islands whose first bus is "AC"."""
    is_ac, islands = places.text("carrier", "AC") == "AC", DisjointSet(range(len(places.labels)))
    for table in branches:
        start, end = (_positions(table, side, places) for side in ("bus0", "bus1"))
        instead = "that of the island's first bus is taken"
        table.note("the mix of carriers at the ends", is_ac[start] != is_ac[end], instead)
        for pair in zip(start.tolist(), end.tolist(), strict=True):
            islands.merge(*pair)
    for island in islands.subsets():
        is_ac[list(island)] = is_ac[min(island)]
    return is_ac


def _impedance(table: Table, r: np.ndarray, x: np.ndarray, is_ac: np.ndarray) -> np.ndarray:
    why = "as their buses' carrier is not 'AC', the resistance divides the power, and that is 0"
    table.note("the reactance", ~is_ac & (r == 0) & (x != 0), why)
    return np.where(is_ac, x, r)


def lines(table: Table, places: Table, is_ac: np.ndarray) -> Rows:
    """The rows of the lines, with their impedances on the base of bus0's voltage."""
    start = _positions(table, "bus0", places)
    kind, typed = _types(table, LINE_TYPES, LINE_COLUMNS)
    length = table["length"][0] / table["num_parallel"][0]
    r, x = (np.where(typed, kind[f"{part}_per_length"] * length, table[part][0]) for part in "rx")
    squared = places["v_nom"][0][start] ** 2
    impedance = _impedance(table, r, x, is_ac[start]) / squared
    table.refuse(
        ~np.isfinite(impedance), "the impedance is not finite. Check num_parallel and the bus's v_nom."
    )
    carrier = table.text("carrier")
    has_angle = (carrier == "AC") | ((carrier == "") & (places.text("carrier", "AC")[start] == "AC"))
    by_angle = np.where(has_angle, _flow_at_largest_angle(table, x / squared), np.inf)
    capacity = np.minimum(scaled(table["s_max_pu"], table.capacity("s_nom")), by_angle)
    return _branches(table, impedance, capacity, line_tap=1.0, line_shift=0.0, **_offer(table, by_angle))


def transformers(table: Table, places: Table, is_ac: np.ndarray) -> Rows:
    """The transformers as lines. The reactance is on the base of the given s_nom, whatever PyPSA chose."""
    kind, typed = _types(table, TRANSFORMER_TYPES, TRANSFORMER_COLUMNS)
    of_type = {"r": kind["vscr"], "x": np.sqrt(kind["vsc"] ** 2 - kind["vscr"] ** 2)}
    r, x = (np.where(typed, of_type[key] / 100 / table["num_parallel"][0], table[key][0]) for key in "rx")
    base = np.where(typed, kind["s_nom"], table["s_nom"][0])
    impedance = _impedance(table, r, x, is_ac[_positions(table, "bus0", places)]) / base
    table.refuse(~np.isfinite(impedance), "the reactance is not finite. Give s_nom and num_parallel above 0.")
    taps = table["tap_position"][0] - kind["tap_neutral"]
    tap = np.where(typed, 1 + taps * kind["tap_step"] / 100, table["tap_ratio"][0])
    has_series = table.static.index.isin(table.frames.series.get("phase_shift", pd.DataFrame()).columns)
    shift = np.where(typed & ~has_series, kind["phase_shift"], table.constant("phase_shift"))
    is_chosen = table["phase_shift_min"] < table["phase_shift_max"]
    table.note("the choice of phase_shift", is_chosen, "the given one is taken")
    table.note("v_ang_max beside a phase_shift", np.isfinite(table["v_ang_max"]) & (shift != 0))
    by_angle = np.where(shift == 0, _flow_at_largest_angle(table, x / base * tap), np.inf)
    is_rated = typed & ~(table.flag("s_nom_extendable") & table.network.is_solved)
    rating = np.where(is_rated, kind["s_nom"], table.capacity("s_nom"))
    capacity = np.minimum(scaled(table["s_max_pu"], rating), by_angle)
    return _branches(
        table, impedance, capacity, line_tap=tap, line_shift=shift, **_offer(table, by_angle, base)
    )


def _offer(table: Table, by_angle: np.ndarray, given: np.ndarray | None = None) -> dict:
    table.note_for_invest("v_ang_max", table.flag("s_nom_extendable") & np.isfinite(by_angle))
    return offer(table, "s_nom", "line", {"line_capacity": table["s_max_pu"]}, given=given)


def _branches(table: Table, impedance: np.ndarray, capacity: np.ndarray, **more: object) -> Rows:
    ends = {"line_from": table.text("bus0"), "line_to": table.text("bus1")}
    sizes = {"line_reactance": impedance * BASE_POWER, "line_capacity": capacity}
    return Rows(table.labels, ends | sizes | more)


def _flow_at_largest_angle(table: Table, reactance: np.ndarray) -> np.ndarray:
    return np.where(reactance == 0, np.inf, np.radians(table["v_ang_max"][0]) / np.abs(reactance))


def _positions(table: Table, side: str, places: Table) -> np.ndarray:
    found = places.labels.get_indexer(table.text(side))
    table.refuse(found < 0, f"{side} is no bus. Add the bus or correct the name.")
    return found


def _types(table: Table, standard: dict, columns: tuple[str, ...]) -> tuple[dict, np.ndarray]:
    """The figures of each row's type, and whether it has one. The network's own types come first."""
    own = table.network.components.get(f"{table.name[:-1]}_types", Frames()).static
    figures = own.reindex(columns=columns, fill_value=0).to_numpy(float)
    known = standard | dict(zip(own.index, figures, strict=True))
    names = table.text("type")
    remedy = "Add it to the network, or export that with export_standard_types=True."
    table.refuse(~np.isin(names, ["", *known]), f"the type is not known. {remedy}")
    figures = np.reshape([known.get(name, [np.nan] * len(columns)) for name in names], (-1, len(columns)))
    return dict(zip(columns, figures.T, strict=True)), names != ""


def links(table: Table) -> list[Rows]:
    """The rows of the links. One with losses that may run backwards becomes two, lest it make power."""
    table.leave_out(_LINK_LACKS)
    for port in (str(name) for name in table.static if re.fullmatch(r"bus([2-9]|\d\d+)", str(name))):
        table.note(port, table.text(port) != "")
    capacity, fixed = table.capacity("p_nom"), table.set_point()
    share = np.where(table.flag("committable"), table["p_min_pu"].clip(max=0), table["p_min_pu"])
    least = table.finite(np.fmax(scaled(share, capacity), fixed))
    most = np.fmin(scaled(table["p_max_pu"], capacity), fixed)
    efficiency = table.constant("efficiency")
    table.note("an efficiency above 1", efficiency > 1, "1 is taken")
    table.note("an efficiency of 0 or less", efficiency <= 0, "the link is left out")
    is_split = (least < 0).any(axis=0) & (efficiency > 0) & (efficiency < 1)
    table.note(
        "the gain of power in backward flow", is_split, "a second link runs back, with the same losses"
    )

    def one_way(start: str, end: str, low: np.ndarray, high: np.ndarray, sign: int) -> dict:
        return {
            "link_from": table.text(start),
            "link_to": table.text(end),
            "link_flow_min": np.where(is_split, low.clip(0), low),
            "link_flow_max": np.where(is_split, high.clip(0), high),
            "link_efficiency": efficiency.clip(max=1),
            "link_cost": sign * table["marginal_cost"],
        }

    is_free, loses_back = table.flag("p_nom_extendable"), (share < 0) & (efficiency < 1)
    table.note_for_invest("the growth of a backward flow with losses", is_free & loses_back)
    table.note_for_invest("p_set", is_free & ~np.isnan(fixed))
    growth = {"link_flow_min": np.where(loses_back, 0, share), "link_flow_max": table["p_max_pu"]}
    return [
        Rows(
            table.labels, one_way("bus0", "bus1", least, most, 1) | offer(table, "p_nom", "link", growth)
        ).only(efficiency > 0),
        Rows(table.labels + " back", one_way("bus1", "bus0", -most, -least, -1)).only(is_split),
    ]
