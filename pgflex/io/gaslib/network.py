"""The nodes and connections of a GasLib network, as rows of a case."""

from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from pgflex.case.friction import rough_pipe_friction
from pgflex.case.units import convert
from pgflex.io.draft import Draft, Row

# What a value is read as, and the unit that it has if none is stated. Any other value must state its own.
_UNSTATED = {"m³/s": "1000m_cube_per_hour"} | {unit: unit for unit in ("kg/m³", "kg/kmol", "MJ/m³", "K", "1")}
LEFT_OUT = {
    "pressureLoss": "fixed pressure losses of resistors, which are read as short pipes",
    "dragFactorIn": "the drag inside stations",
    "dragFactorOut": "the drag inside stations",
    "heatTransferCoefficient": "heat transfer",
    "soilTemperature": "heat transfer",
    "ambientTemperature": "heat transfer",
    "scenarioTemperature": "heat transfer",
    "contractPressureMin": "contract pressures",
    "contractPressureMax": "contract pressures",
}
_AT_STATIONS = {
    "inlet_pressure_min": "pressureInMin",
    "outlet_pressure_max": "pressureOutMax",
    "pressure_loss_in": "pressureLossIn",
    "pressure_loss_out": "pressureLossOut",
}
# What a connection may have that is read, or that a note on its whole kind covers. Any other is named.
_KNOWN = {
    "flowMin", "flowMax", "length", "diameter", "roughness", "pressureMax", "dragFactor", "diameterIn",
    "diameterOut", "pressureDifferentialMin", "pressureDifferentialMax", "path", *_AT_STATIONS.values(),
}  # fmt: skip


class Network(Draft):
    """The rows of a case, gathered from the elements of the two files."""

    def __init__(self, source: str) -> None:
        super().__init__(source)
        self.nodes: dict[str, Row] = {}
        self.density = np.nan  # the mean of the sources' normal densities, in kg/m³

    def complain(self, element: Element, message: str) -> None:
        self.problems.append(f"{element.tag} {element.get('id')!r}: {message}")

    def value(self, element: Element, name: str, unit: str, default: float | None = None) -> float:
        """A child's value in `unit`. Without a default, it must be there."""
        child = element.find(name)
        if child is None and default is None:
            self.complain(element, f"{name} is missing. Add it.")
        return (np.nan if default is None else default) if child is None else self.read(element, child, unit)

    def read(self, element: Element, child: Element, unit: str) -> float:
        text, given = child.get("value", ""), child.get("unit")
        try:
            value = float(text)
            if not np.isfinite(value):
                raise ValueError(text)
            stated = given or (unit if child.tag == "height" else _UNSTATED[unit])
            is_difference = "Differential" in child.tag or "Loss" in child.tag
            return float(convert(np.array(value), stated, unit, is_difference))
        except (ValueError, KeyError):
            remedy = f"Give a number, and a unit that converts to {unit}."
            self.complain(element, f"{child.tag} is {text!r} with the unit {given!r}. {remedy}")
            return np.nan

    def bounds(self, element: Element, name: str, unit: str) -> tuple[float, float]:
        """The range that a nomination's children of this name leave."""
        low: list[float] = []
        high: list[float] = []
        for child in element.findall(name):
            value, bound = self.read(element, child, unit), child.get("bound", "both")
            if bound not in ("lower", "upper", "both"):
                self.complain(element, f"{name} has the bound {bound!r}. Give lower, upper or both.")
            low, high = low + [value] * (bound != "upper"), high + [value] * (bound != "lower")
        return max(low, default=0.0), min(high, default=np.inf)

    def narrow(self, node: str | None, low: float = 0.0, high: float = np.inf) -> None:
        if row := self.nodes.get(node or ""):
            row["pressure_min"] = max(row["pressure_min"], low)
            row["pressure_max"] = min(row["pressure_max"], high)


def add_node(network: Network, node: Element) -> None:
    network.nodes[node.get("id", "")] = network.add(
        "node",
        node.get("id", ""),
        pressure_min=network.value(node, "pressureMin", "bar"),
        pressure_max=network.value(node, "pressureMax", "bar"),
        node_elevation=network.value(node, "height", "m", 0.0),
        node_x=node.get("x"),
        node_y=node.get("y"),
        node_longitude=node.get("geoWGS84Long") or None,
        node_latitude=node.get("geoWGS84Lat") or None,
    )
    network.notes.update(f"{child.tag} of nodes" for child in node if child.tag.startswith("power"))


def add_connection(network: Network, arc: Element, is_open: bool, choose_states: bool, drive: Row) -> None:
    """Add the row of one connection. `is_open` is for a valve, and the fields in `drive` for a compressor."""
    label, start, end = arc.get("id", ""), arc.get("from"), arc.get("to")
    value = partial(network.value, arc)
    add = partial(network.join, label=label, start=start, end=end)

    def chosen(name: str, choice: object) -> dict:
        return {name: choice} if choose_states else {}

    def station(table: str) -> dict:
        given = {f"{table}_{name}": tag for name, tag in _AT_STATIONS.items() if arc.find(tag) is not None}
        return {name: value(tag, "bar") for name, tag in given.items()} | chosen(f"{table}_mode", _modes(arc))

    network.notes.update(_left_out(arc, choose_states))
    if arc.tag == "pipe":
        diameter, roughness = value("diameter", "m"), value("roughness", "m")
        if roughness <= 0:
            network.complain(arc, "roughness must be positive. Correct it.")
        # Where either is wrong it is reported, and the friction is left empty.
        is_valid = diameter > 0 and roughness > 0
        with np.errstate(all="ignore"):
            friction = rough_pipe_friction(np.float64(diameter), roughness) if is_valid else np.nan
        add("pipe", pipe_length=value("length", "km"), pipe_diameter=diameter, pipe_friction=friction)
        for node in (start, end):
            network.narrow(node, high=value("pressureMax", "bar", np.inf))
    elif arc.tag == "resistor" and (drag := value("dragFactor", "1", 0.0)):
        add("resistor", resistor_drag=drag, resistor_diameter=value("diameter", "m"))
    elif arc.tag in ("shortPipe", "resistor"):
        add("short_pipe")
    elif arc.tag == "valve":
        add("valve", valve_open=is_open, **chosen("valve_switchable", is_open))
    elif arc.tag == "controlValve":
        add(
            "control_valve",
            control_valve_drop_min=value("pressureDifferentialMin", "bar", 0.0),
            control_valve_drop_max=value("pressureDifferentialMax", "bar", np.inf),
            control_valve_flow_max=value("flowMax", "m³/s", np.inf) * network.density,
            **station("control_valve"),
        )
    elif arc.tag == "compressorStation":
        add(
            "compressor",
            compressor_flow_min=max(value("flowMin", "m³/s", 0.0), 0) * network.density,
            compressor_flow_max=value("flowMax", "m³/s", np.inf) * network.density,
            **drive,
            compressor_fuel_node=arc.get("fuelGasVertex", ""),
            **station("compressor"),
        )
    else:
        network.complain(arc, "this kind of connection is not known. Replace it.")


def _modes(station: Element) -> str:
    """No GasLib station runs backwards. Where gas may turn round, valves beside it do that."""
    has_bypass = station.get("internalBypassRequired", "1").strip() not in ("0", "false")
    return "active|closed|bypass" if has_bypass else "active|closed"


def _left_out(arc: Element, choose_states: bool) -> list[str]:
    """What the case will lack of one connection."""
    nonzero = [child.tag for child in arc if child.get("value", "1").strip("0.")]
    notes = [LEFT_OUT.get(tag, f"{tag} of {arc.tag}") for tag in nonzero if tag not in _KNOWN]
    if arc.tag not in ("compressorStation", "controlValve"):
        notes.append("flow and differential limits of passive links")
    elif choose_states:
        notes += ["flow limits of bypasses"] * ("bypass" in _modes(arc))
    else:
        notes.append("closed and bypass modes of stations, without choose_states")
    if arc.tag == "valve" and not choose_states:
        notes.append("the switching of valves, without choose_states")
    if arc.tag == "compressorStation":
        notes.append("compressor maps, for which ratio_max stands in")
    if arc.tag == "controlValve" and "flowMin" in nonzero:
        is_positive = not arc.findall("flowMin")[0].get("value", "").strip().startswith("-")
        notes += ["lowest flows of control valves"] * is_positive
    return list(dict.fromkeys(notes))
