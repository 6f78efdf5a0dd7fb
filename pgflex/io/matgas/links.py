"""The junctions of a matgas file, and what joins them."""

from math import inf, nan
from typing import Any

from pgflex.io.draft import Row
from pgflex.io.matgas.tables import MatgasFile

_NO_LIMIT = 1e6  # kg/s. Files write such a flow, or far more, for none
_GAS_CONSTANT_OF_AIR = 286.76  # J/(kg K), as in the power law of GasModels


def add_nodes(file: MatgasFile) -> None:
    """Add a node for each junction. The pressure limits of its pipes and compressors narrow its range."""
    low, high = ({row["id"]: row[name] for row in file.rows["junction"]} for name in ("p_min", "p_max"))
    for name, prefixes in (("pipe", ("", "")), ("compressor", ("inlet_", "outlet_"))):
        for row in file.rows[name]:
            for node, prefix in zip((row["fr_junction"], row["to_junction"]), prefixes, strict=True):
                low[node] = max(low[node], row[f"{prefix}p_min"])
                high[node] = min(high[node], row[f"{prefix}p_max"])
    for row in file.rows["junction"]:
        file.add(
            "node",
            row["id"],
            pressure_min=low[row["id"]],
            pressure_max=high[row["id"]],
            pressure_fixed=row["p_nominal"] if row["junction_type"] else nan,
            node_elevation=row["elevation"],
            node_x=row["lon"],
            node_y=row["lat"],
            node_longitude=row["lon"],
            node_latitude=row["lat"],
        )
        if row["junction_type"] and not row["p_nominal"] > 0:
            file.refuse(f"junction {row['id']} is a slack, but has no p_nominal above 0. Give it one.")
    file.raise_zero_pressures()
    if len({row["elevation"] for row in file.rows["junction"]}) > 1:
        file.notes["heights, unless you pass gravity=True"] = 0


class Links:
    """Adds what joins the junctions to a draft that has its nodes, suppliers and loads."""

    def __init__(self, file: MatgasFile) -> None:
        self.file, self.notes, tables = file, file.notes, file.tables
        self.nodes = {row["node"]: row for row in tables["node"]}
        self.supply = sum(row["supply_max"] for row in tables["supplier"])
        self.supply += sum(row["storage_withdrawal_max"] for row in tables["storage"])
        self.demand = sum(row["gas_demand"] for row in tables["gas_load"])
        self.demand += sum(row["storage_injection_max"] for row in tables["storage"])

    def _add(self, table: str, kind: str, row: Row, **values: object) -> Row:
        """A row that lands in another kind's table has its own kind in its label."""
        is_own = kind == table or (kind, table) == ("regulator", "control_valve")
        label = row["id"] if is_own else f"{kind} {row['id']}"
        return self.file.join(table, label, row["fr_junction"], row["to_junction"], **values)

    def add_passive(self) -> None:
        for row in self.file.rows["pipe"]:
            sizes = {"pipe_length": row["length"], "pipe_diameter": row["diameter"]}
            self._add_lossy("pipe", row, **sizes, pipe_friction=row["friction_factor"])
        for row in self.file.rows["resistor"]:
            if row["drag"] == 0:
                self._add_lossless("resistor", row)
                continue
            self._add_lossy("resistor", row, resistor_drag=row["drag"], resistor_diameter=row["diameter"])
            self.notes["the standard density in resistors, which lose less at the gas's own"] += 1
        for kind in ("short_pipe", "valve"):
            for row in self.file.rows[kind]:
                self._add_lossless(kind, row)
        for row in self.file.rows["loss_resistor"]:
            drop = dict.fromkeys(("control_valve_drop_min", "control_valve_drop_max"), row["p_loss"])
            self._add_station("control_valve", "loss_resistor", row, "reverse", **drop)

    def _is_limited(self, row: Row) -> bool:
        low, high = _flow_range(row)
        return low > -self.supply or high < self.supply or low >= 0 or high <= 0

    def _add_lossy(self, kind: str, row: Row, **values: float) -> None:
        self._add(kind, kind, row, **values)
        if self._is_limited(row):
            self.notes[f"directions and flow limits in mgc.{kind}"] += 1

    def _add_lossless(self, kind: str, row: Row) -> None:
        if self._is_limited(row):  # a control valve that drops nothing has directions and limits
            self._add_station("control_valve", kind, row, "reverse", control_valve_drop_max=0.0)
        elif kind == "valve":
            self._add("valve", kind, row, valve_switchable=True)
        else:
            self._add("short_pipe", kind, row)

    def _add_station(self, table: str, kind: str, row: Row, backwards: str, **values: Any) -> Row:
        """`backwards` is the mode in which gas flows against the row's direction, if it may."""
        low, high = _flow_range(row)
        modes = ["active"] * (high > 0) + [backwards] * (low < 0)
        # In GasModels, only valves and regulators can shut.
        modes += ["closed"] * (kind in ("valve", "regulator") or not modes)
        most = max(high, -low if backwards == "reverse" else 0, 0)
        least = max(low, -high, 0)
        values |= {f"{table}_mode": "|".join(modes), f"{table}_flow_max": most if most < _NO_LIMIT else inf}
        if table == "compressor":
            values["compressor_flow_min"] = least
        # A station has one limit for both directions, and none in its bypass.
        allowed = inf if "bypass" in modes else most
        is_loose = any(0 < limit < min(allowed, self.supply) for limit in (high, -low))
        if is_loose or (least > 0 and (table != "compressor" or "bypass" in modes)):
            self.notes[f"flow limits in mgc.{kind} that a station's modes cannot hold"] += 1
        may_idle = high > 0 and values.get("ratio_min", 1) <= 1 <= values.get("ratio_max", 1)
        if "bypass" in modes and not may_idle:
            self.notes[f"the direction of the bypass in mgc.{kind}, which gas may pass either way"] += 1
        return self._add(table, kind, row, **values)

    def add_regulators(self) -> None:
        for row in self.file.rows["regulator"]:
            least, most = row["reduction_factor_min"], row["reduction_factor_max"]
            start, end = self.nodes[row["fr_junction"]], self.nodes[row["to_junction"]]
            is_valid = min(start["pressure_min"], start["pressure_max"]) > 0  # or the checks will refuse it
            lowest = min(end["pressure_min"] / start["pressure_max"], 1) if is_valid else 0.0
            if most == 1 and least <= lowest:
                self._add_station("control_valve", "regulator", row, "bypass")
            else:  # only a compressor has limits on its ratio, and they may lie below 1
                ratios = {"ratio_min": max(least, min(lowest, most)), "ratio_max": most}
                self._add_station("compressor", "regulator", row, "bypass", **ratios)

    def add_compressors(self, sound_speed: float, efficiency: float | None) -> None:
        for row in self.file.rows["compressor"]:
            backwards = "bypass" if row["directionality"] == 2 else "reverse"
            ratios = {"ratio_min": row["c_ratio_min"], "ratio_max": row["c_ratio_max"]}
            added = self._add_station("compressor", "compressor", row, backwards, **ratios)
            if efficiency is None:
                added |= self._power_limit(row, added["compressor_flow_max"], sound_speed)
            else:
                added |= {"compressor_efficiency": efficiency, "compressor_power_max": row["power_max"]}
            if "compressor_efficiency" in added and added["ratio_min"] < 1:
                added["ratio_min"] = 1.0
                self.notes["ratios below 1 in compressors whose power is modelled"] += 1

    def _power_limit(self, row: Row, flow_max: float, sound_speed: float) -> Row:
        """A compressor whose power is modelled burns gas, so that is kept for limits within reach."""
        file = self.file
        exponent = 1 - 1 / file.heat_capacity_ratio
        ideal = _GAS_CONSTANT_OF_AIR * file.temperature / file.specific_gravity  # stands for c² in GasModels
        work = ideal / exponent * (max(row["c_ratio_max"], 1) ** exponent - 1) / 1e6
        flow = min(flow_max, self.supply)
        if work * flow <= row["power_max"]:
            return {}
        if work * min(flow, self.demand) <= row["power_max"]:
            self.notes["power limits that the file's own demand cannot reach"] += 1
            return {}
        self.notes["compression without fuel, since a compressor with a power limit burns gas"] += 1
        share = sound_speed**2 / ideal
        return {
            "compressor_efficiency": min(share, 1),
            "compressor_drive_efficiency": 1.0,
            "compressor_power_max": row["power_max"] * max(share, 1),
        }


def _flow_range(row: Row) -> tuple[float, float]:
    low, high = row["flow_min"], row["flow_max"]
    if row.get("is_bidirectional") == 0 or row.get("directionality") == 1 or row["flow_direction"] == 1:
        low = max(low, 0)
    return low, min(high, 0) if row["flow_direction"] == -1 else high
