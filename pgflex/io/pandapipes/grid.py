"""A pandapipes net as nodes, branches and given flows, with absolute pressures."""

from math import inf, nan

import networkx as nx
import numpy as np
import pandas as pd

from pgflex.case.standard import as_label
from pgflex.constants import ATMOSPHERE
from pgflex.io.draft import Draft, Row
from pgflex.io.pandapipes.net import Net

_ENDS = ("from_junction", "to_junction")
# Sizes are in metres. A control holds the node `sensed` at `setting`, and any other branch senses its end.
_BRANCH = {"length": 0.0, "diameter": 1.0, "roughness": 1e-4, "drag": 0.0, "ratio": 1.0, "curve": "",
           "setting": nan, "is_open": True}  # fmt: skip
_SMOOTHEST = 0.0005  # mm. Nikuradse's law gives no friction at all for a roughness of 0
_CONTROL_DIAMETER = 100  # mm, as pandapipes assumes for a pressure control that has none
_DIFFERENT_HEIGHTS = 0.01  # m


class Grid(Draft):
    """The `nodes`, `branches`, `offtakes` and `grids` that an external grid reaches, and a case's draft."""

    def __init__(self, net: Net) -> None:
        super().__init__(net.source)
        self.net, self._unread = net, dict(net.tables)
        self._nodes: dict[str, Row] = {}
        self._branches: list[Row] = []
        self._offtakes: list[Row] = []
        self._add_junctions()
        self.grids = self._external_grids()
        self._add_pipes_and_valves()
        self._add_stations()
        self._add_offtakes()
        self._note_the_rest()
        self._keep_what_is_reached()

    def _rows(self, name: str, junctions: tuple[str, ...] = (), **defaults: float | str | None) -> list[Row]:
        """The rows in service. A default fills gaps, and a column whose default is None may have none."""
        table = self._unread.pop(name, None)
        if table is None:
            return []
        labels = [as_label(label) if np.isscalar(label) else "" for label in table.index]
        if "" in labels or len(set(labels)) < len(labels) or table.columns.has_duplicates:
            self.refuse(f"the table {name} repeats or lacks an index or a column. Give each its own.")
        table = table.set_axis(labels)
        if "diameter_m" in table and "inner_diameter_mm" not in table:  # as in earlier versions
            table = table.assign(inner_diameter_mm=1000 * self._numbers(name, table, "diameter_m", nan))
        if name not in ("junction", "valve"):  # pandapipes looks only at whether a valve is open
            table = table[self._numbers(name, table, "in_service", 1) != 0]
        columns = {"label": list(table.index)}
        for column, default in defaults.items():
            if isinstance(default, str):
                columns[column] = [str(cell) for cell in table.get(column, [default] * len(table))]
            else:
                columns[column] = self._numbers(name, table, column, default).tolist()
        for column in junctions:
            columns[column] = [as_label(cell) for cell in self._numbers(name, table, column, None)]
            for label, junction in zip(table.index, columns[column], strict=True):
                self._require_junction(f"{name} {label}", junction)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _numbers(self, name: str, table: pd.DataFrame, column: str, default: float | None) -> np.ndarray:
        try:
            values = np.array(table.get(column, pd.Series(nan, table.index)).to_numpy(float, na_value=nan))
        except (TypeError, ValueError, OverflowError):
            self.refuse(f"the column {column} of {name} holds something other than numbers. Correct it.")
        if (bad := np.isinf(values) | (np.isnan(values) & (default is None))).any():
            self.refuse(f"{name} {table.index[bad][0]}: {column} is missing or infinite. Give a number.")
        return np.where(np.isnan(values), nan if default is None else default, values)

    def _require_junction(self, owner: str, junction: str) -> None:
        if junction not in self._nodes:
            self.refuse(f"{owner} is at junction {junction}, which does not exist. Add it or correct that.")

    def _require_range(self, name: str, row: Row, column: str, above: float, below: float = inf) -> None:
        if not above < row[column] < below:
            limits = f"above {above:g}" + f" and below {below:g}" * (below < inf)
            self.refuse(f"{name} {row['label']}: {column} is {row[column]:g}. Give a number {limits}.")

    def _add_junctions(self) -> None:
        places = {row.pop("label"): row for row in self._rows("junction_geodata", x=nan, y=nan)}
        for row in self._rows("junction", pn_bar=0, tfluid_k=None, height_m=0, in_service=1):
            self._require_range("junction", row, "height_m", -5000, 9000)
            self._require_range("junction", row, "tfluid_k", 150, 500)
            # Gauge pressures are above the standard atmosphere at the junction's own height.
            air = ATMOSPHERE * (1 - 0.0065 * row["height_m"] / 288.15) ** 5.255
            self._nodes[row["label"]] = {
                "height": row["height_m"],
                "temperature": row["tfluid_k"],
                "air": air,
                "nominal": air + row["pn_bar"],
                "held": nan,
                "in_service": row["in_service"] != 0,
                **places.get(row["label"], {"x": nan, "y": nan}),
            }

    def _absolute(self, name: str, row: Row, column: str, junction: str) -> float:
        self._require_range(name, row, column, -self._nodes[junction]["air"], 1000)
        return self._nodes[junction]["air"] + row[column]

    def _external_grids(self) -> dict[str, str]:
        """The label of one grid for each held node. Several at one junction give the mean of their values."""
        grids: dict[str, str] = {}
        given: dict[tuple[str, str], list[float]] = {}
        for row in self._rows("ext_grid", ("junction",), p_bar=nan, t_k=nan, type="pt"):
            node = row["junction"]
            if row["type"] in ("p", "pt") and self._nodes[node]["in_service"]:
                grids.setdefault(node, f"ext_grid {row['label']}")
                given.setdefault((node, "held"), []).append(self._absolute("ext_grid", row, "p_bar", node))
            if row["type"] in ("t", "pt") and not np.isnan(row["t_k"]):
                self._require_range("ext_grid", row, "t_k", 150, 500)
                given.setdefault((node, "temperature"), []).append(row["t_k"])
        for (node, name), values in given.items():
            self._nodes[node][name] = float(np.mean(values))
        if not grids:
            self.refuse("no external grid in service sets a pressure. Add one with create_ext_grid.")
        return grids

    def _add(self, kind: str, label: str, start: str, end: str, **values: object) -> None:
        row = {"kind": kind, "label": label, "start": start, "end": end, "sensed": end}
        self._branches.append(_BRANCH | row | values)

    def _node_beside(self, node: str, label: str) -> str:
        self._nodes.setdefault(label, self._nodes[node] | {"held": nan, "in_service": True})
        return label

    def _after_loss(self, name: str, row: Row, start: str) -> str:
        """A loss coefficient is a resistor before the branch. Returns the node at which that starts."""
        self._require_range(name, row, "inner_diameter_mm", 0)
        if row["loss_coefficient"] == 0:
            return start
        self._require_range(name, row, "loss_coefficient", 0)
        label, diameter = f"{name} {row['label']}", row["inner_diameter_mm"] / 1000
        end = self._node_beside(start, f"{label} inlet")
        self._add("resistor", label, start, end, diameter=diameter, drag=row["loss_coefficient"])
        return end

    def _add_pipes_and_valves(self) -> None:
        sizes = {"inner_diameter_mm": None, "loss_coefficient": 0}
        rows = self._rows("pipe", _ENDS, length_km=None, k_mm=None, sections=1, **sizes)
        pipes = {row["label"]: row for row in rows}
        if "valve" in self._unread and "junction" not in self._unread["valve"]:  # as in earlier versions
            names = {"from_junction": "junction", "to_junction": "element"}
            self._unread["valve"] = self._unread["valve"].rename(columns=names)
        for row in self._rows("valve", ("junction",), element=None, et="ju", opened=None, **sizes):
            start, end = row["junction"], as_label(row["element"])
            if row["et"] == "pi":
                if end not in pipes:
                    continue
                pipe, end = pipes[end], self._node_beside(start, f"pipe {end} at {start}")
                sides = [side for side in _ENDS if pipe[side] in (start, end)]
                if not sides:
                    self.refuse(f"valve {row['label']} is at neither end of its pipe. Correct its junction.")
                pipe[sides[0]] = end
            self._require_junction(f"valve {row['label']}", end)
            start = self._after_loss("valve", row, start)
            self._add("valve", row["label"], start, end, is_open=row["opened"] != 0)
        for row in pipes.values():
            row["loss_coefficient"] *= max(row["sections"], 1)  # pandapipes applies it in each section
            start, end = self._after_loss("pipe", row, row["from_junction"]), row["to_junction"]
            if row["length_km"] == 0:
                self._add("short_pipe", f"pipe {row['label']}", start, end)
                continue
            self._require_range("pipe", row, "length_km", 0)
            if 0 <= row["k_mm"] < _SMOOTHEST:
                row["k_mm"] = _SMOOTHEST
                self.notes[f"roughness below {_SMOOTHEST} mm, which is raised to that"] += 1
            self._require_range("pipe", row, "k_mm", 0, row["inner_diameter_mm"])
            size = {"diameter": row["inner_diameter_mm"] / 1000, "roughness": row["k_mm"] / 1000}
            self._add("pipe", row["label"], start, end, length=1000 * row["length_km"], **size)
        for row in self._rows("heat_exchanger", _ENDS, **sizes):
            start = self._after_loss("heat_exchanger", row, row["from_junction"])
            self._add("short_pipe", f"heat_exchanger {row['label']}", start, row["to_junction"])
            self.notes["the heat of heat exchangers"] += 1

    def _add_stations(self) -> None:
        for row in self._rows("compressor", _ENDS, pressure_ratio=None):
            self._require_range("compressor", row, "pressure_ratio", 0, 20)
            self._add("compressor", row["label"], *(row[end] for end in _ENDS), ratio=row["pressure_ratio"])
        for row in self._rows("pump", _ENDS, std_type=""):
            if row["std_type"] not in self.net.pump_curves:
                self.refuse(f"pump {row['label']} has no known std_type. Give it one, or use a compressor.")
            self._add("pump", f"pump {row['label']}", *(row[end] for end in _ENDS), curve=row["std_type"])
        junctions = (*_ENDS, "controlled_junction")
        sizes = {"inner_diameter_mm": _CONTROL_DIAMETER, "loss_coefficient": 0}
        for row in self._rows("press_control", junctions, controlled_p_bar=nan, control_active=1, **sizes):
            start, end, sensed = (row[column] for column in junctions)
            if row["control_active"]:
                setting = self._absolute("press_control", row, "controlled_p_bar", sensed)
                self._add("control", row["label"], start, end, sensed=sensed, setting=setting)
            else:
                start = self._after_loss("press_control", row, start)
                self._add("valve", f"press_control {row['label']}", start, end)
        for row in self._rows("flow_control", _ENDS, controlled_mdot_kg_per_s=None, control_active=1):
            label, flow = f"flow_control {row['label']}", row["controlled_mdot_kg_per_s"]
            if row["control_active"]:  # it moves a given flow whatever the pressures
                ends = [row[end] for end in _ENDS]
                self._add_offtake("flow_control", f"{label} inlet", ends[0], flow, ends[1])
                self._add_offtake("flow_control", f"{label} outlet", ends[1], -flow, ends[0])
            else:
                self._add("valve", label, *(row[end] for end in _ENDS))

    def _add_offtake(self, kind: str, label: str, node: str, flow: float, other_end: str) -> None:
        self._offtakes.append({"kind": kind, "label": label, "node": node, "flow": flow, "other": other_end})

    def _add_offtakes(self) -> None:
        for name, sign in (("sink", 1), ("source", -1), ("mass_storage", 1)):
            for row in self._rows(name, ("junction",), mdot_kg_per_s=0, scaling=1):
                label = row["label"] if name == "sink" else f"{name} {row['label']}"
                flow = sign * row["mdot_kg_per_s"] * row["scaling"]
                self._add_offtake(name, label, row["junction"], flow, row["junction"])
                if name == "mass_storage":
                    self.notes["the content of mass storages, which keep their given flow"] += 1

    def _note_the_rest(self) -> None:
        for name in [name for name in self._unread if not str(name).endswith("_geodata")]:
            if rows := self._rows(name):
                self.notes[f"the table {str(name)[:40]}"] = len(rows)
        if self.net.options.get("mode", "hydraulics") != "hydraulics":
            self.notes["heat transfer"] = 0

    def _keep_what_is_reached(self) -> None:
        """As in pandapipes, a junction is in service if gas can get to it, whatever its own flag says."""
        graph = nx.DiGraph([("", node) for node in self.grids])
        for row in (row for row in self._branches if row["is_open"]):
            graph.add_edge(row["start"], row["end"])
            if row["kind"] != "control":
                graph.add_edge(row["end"], row["start"])
        reached = nx.descendants(graph, "")
        for label, node in self._nodes.items():
            if label in reached and not node["in_service"]:
                self.notes["in_service=False at junctions whose branches are in service"] += 1
            elif label not in reached and node["in_service"] and " " not in label:
                self.notes["junctions that no external grid reaches, and all that is at them"] += 1
        nodes = {label: node for label, node in self._nodes.items() if label in reached}
        self.nodes = pd.DataFrame.from_dict(nodes, orient="index")
        branches = [row for row in self._branches if {row["start"], row["end"]} <= reached]
        self.branches = pd.DataFrame(branches, columns=["kind", "label", "start", "end", "sensed", *_BRANCH])
        offtakes = [row for row in self._offtakes if {row["node"], row["other"]} <= reached]
        self.offtakes = pd.DataFrame(offtakes, columns=["kind", "label", "node", "flow"])
        for row in branches:
            if row["sensed"] not in reached:
                self.refuse(f"press_control {row['label']} controls a junction that is cut off. Connect it.")
            rise = self._nodes[row["end"]]["height"] - self._nodes[row["start"]]["height"]
            is_level = row["is_open"] and row["kind"] in ("valve", "short_pipe", "compressor")  # in pgflex
            if is_level and abs(rise) > _DIFFERENT_HEIGHTS:
                self.notes["differences in height across valves and compressors"] += 1
        if np.ptp(self.nodes["height"].to_numpy()) > _DIFFERENT_HEIGHTS:
            self.notes["heights, unless you pass gravity=True"] = 0
