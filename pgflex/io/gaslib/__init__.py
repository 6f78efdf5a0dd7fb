"""The reader of GasLib networks (.net) and nominations (.scn), as files, a folder or a zip archive."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.modes import tied_control_valves
from pgflex.case.origin import Origin
from pgflex.case.real_gas import isothermal_sound_speed
from pgflex.case.schema import DEFAULT_START, FIELDS
from pgflex.components.station import STATIONS
from pgflex.errors import CaseError, require_choice, require_flags, require_number, suggest
from pgflex.io.draft import with_notes
from pgflex.io.files import PathLike
from pgflex.io.gaslib.files import Document, is_gaslib_folder, read_documents
from pgflex.io.gaslib.network import LEFT_OUT, Network, add_connection, add_node

__all__ = ["is_gaslib_folder", "read_gaslib"]

_NOTES_ON_ENTRIES = {
    "free": ["nominated entry flows, without entries='exact'"],
    "at_most": ["lower ends of nominated entry flows, without entries='exact'"],
    "exact": [],
}
_DESCRIPTIVE = {"node", "meta", "contractDate", "scenarioProbability"}  # of a scenario
_Flows = dict[str, tuple[float, float]]  # by node: the least and most that enters, in normal m³/s


def read_gaslib(
    path: Path,
    scenario: PathLike | None = None,
    supply_cost: float = 0.3,
    ratio_max: float = 1.5,
    fuel_share: float = 0.0,
    closed_valves: Sequence[str] = (),
    hours: int = 1,
    sound_speed: float | None = None,
    entries: str = "free",
    choose_states: bool = False,
) -> xr.Dataset:
    """Read a GasLib network as a case. docs/importing.md explains the arguments."""
    require_number("hours", hours, at_least=1)
    require_choice("entries", entries, _NOTES_ON_ENTRIES)
    require_flags(choose_states=choose_states)
    document, nomination = read_documents(path, scenario)
    network = Network(document.name)
    if nomination is None and entries != "free":
        raise CaseError(f"entries is {entries!r}, but there is no nomination. Give one with scenario=.")
    nodes = document.root.findall("nodes/*")
    for node in nodes:
        add_node(network, node)
    sources = [node for node in nodes if node.tag == "source"]
    if not sources:
        raise CaseError(f"{document.name} has no source, and so no gas properties. Add one.")
    flows = {} if nomination is None else _nomination(network, nomination, nodes)
    network.density = float(np.mean([network.value(source, "normDensity", "kg/m³") for source in sources]))
    for node in nodes:
        _add_load(network, node, flows)
    for source in sources:
        _add_supplier(network, source, flows, entries, supply_cost)
    closed = {closed_valves} if isinstance(closed_valves, str) else set(closed_valves)
    drive = {"ratio_max": ratio_max, "compressor_fuel_share": fuel_share}
    for arc in document.root.findall("connections/*"):
        add_connection(network, arc, arc.get("id") not in closed, choose_states, drive)
    valves = [row["valve"] for row in network.tables["valve"]]
    for label in closed - set(valves):
        network.problems.append(f"closed_valves: there is no valve {label!r}. {suggest(label, valves)}")

    network.raise_zero_pressures()
    gas = _gas_properties(network, sources) | ({} if sound_speed is None else {"sound_speed": sound_speed})
    notes = network.counted_notes()
    if len({row["node_elevation"] for row in network.nodes.values()}) > 1:
        notes.append("heights, unless solved with gravity=True")
    notes += ["demand, since no scenario was given"] if nomination is None else _NOTES_ON_ENTRIES[entries]
    # Nearly every number is converted or combined, so one that was not read spoils others.
    origin = Origin(is_file=True, derived=set(FIELDS) - {"supply_cost", *drive})
    origin.unread = {name for name in origin.derived if network.problems and not FIELDS[name].refers}
    times = pd.date_range(DEFAULT_START, periods=int(hours), freq="h")
    case = network.case(gas, origin, time=times)
    if not choose_states and (is_tied := tied_control_valves(case)).any():
        modes = np.where(is_tied, "bypass", "active").astype(object)
        case["control_valve_mode"] = "control_valve", modes, FIELDS["control_valve_mode"].attrs
        notes.append(f"control valves with a loss and a way round them, which are bypassed ({is_tied.sum()})")
    return with_notes(case, path.name, notes)


def _nomination(network: Network, document: Document, nodes: list[Element]) -> _Flows:
    """Apply a scenario's pressure limits, and return its flows."""
    scenarios = document.root.findall("scenario")
    if len(scenarios) != 1:
        raise CaseError(f"{document.name} has {len(scenarios)} scenarios. Give a file with one.")
    flows, kinds = {}, {node.get("id"): node.tag for node in nodes}
    for node in scenarios[0].findall("node"):
        label = node.get("id", "")
        if label not in network.nodes:
            network.problems.append(
                f"{document.name}: the network has no node {label!r}. Use the scenario's own network."
            )
        network.narrow(label, *network.bounds(node, "pressure", "bar"))
        given = next((name for name in ("flow", "power") if node.find(name) is not None), None)
        network.notes.update({LEFT_OUT.get(e.tag, e.tag) for e in node if e.tag not in (given, "pressure")})
        if given is None:
            continue
        least, most = network.bounds(node, given, "m³/s" if given == "flow" else "MW")
        if given == "power":  # by the gross heating value of the case's one gas
            heat = np.mean([network.value(e, "calorificValue", "MJ/m³") for e in nodes if e.tag == "source"])
            with np.errstate(all="ignore"):  # the checks name whatever is not finite
                least, most = least / heat, most / heat
        kind = node.get("type", {"sink": "exit", "source": "entry"}.get(kinds.get(label, "")))
        if kind not in ("entry", "exit") or label in flows or least > most:
            network.complain(node, f"{document.name} must give it one range, and the type entry or exit.")
        flows[label] = (-most, -least) if kind == "exit" else (least, most)
    omitted = [label for label, kind in kinds.items() if kind == "sink" and label not in flows]
    network.notes.update(["the demand of sinks without a nominated flow, which is 0"] * len(omitted))
    for other in scenarios[0]:
        if other.tag not in _DESCRIPTIVE:
            tags = [each.tag for each in other if "value" in each.attrib] or [other.tag]
            network.notes.update({LEFT_OUT.get(tag, f"{tag} in the scenario") for tag in tags})
    return flows


def _add_load(network: Network, node: Element, flows: _Flows) -> None:
    """Add a node's demand. What enters anywhere but at a source is a negative one."""
    label = node.get("id", "")
    least, most = flows.get(label, (0.0, 0.0))
    nominated = max((end for end in (least, most) if np.isfinite(end)), key=abs, default=np.nan)
    if node.tag == "sink" or (least < 0 if node.tag == "source" else nominated != 0):
        network.add_load(label, label, -nominated * network.density + 0.0)
        network.notes.update(["ranges of exit flows, which take their upper end"] * bool(least < most))


def _add_supplier(network: Network, source: Element, flows: _Flows, entries: str, cost: float) -> None:
    label = source.get("id", "")
    least, most = 0.0, network.value(source, "flowMax", "m³/s")
    if entries != "free":
        low, high = np.maximum(flows.get(label, (0.0, 0.0)), 0)
        network.notes.update(["sources without a nominated flow, which give none"] * (label not in flows))
        if low > most:
            network.complain(source, "the nomination is above its flowMax. Lower the one or raise the other.")
        least, most = low if entries == "exact" else 0.0, min(most, high)
    if network.value(source, "flowMin", "m³/s", 0.0) > least:
        network.notes.update(["lowest flows of sources"])
    network.add_supplier(label, label, least * network.density, most * network.density, cost)


def _gas_properties(network: Network, sources: list[Element]) -> dict[str, float]:
    """Means over the sources. The speed of sound is that of (A.4), at the middle of the pressure ranges."""

    def mean(name: str, unit: str) -> np.floating:
        values = [network.value(source, name, unit) for source in sources]
        if np.ptp(values) > 0:
            network.notes["differences between the sources' gases"] = len(sources)
        return np.mean(values)

    low = {node: row["pressure_min"] for node, row in network.nodes.items()}
    high = {node: row["pressure_max"] for node, row in network.nodes.items()}
    for table in STATIONS:
        for row in network.tables[table]:  # as they are while the stations run
            if (start := row[f"{table}_from"]) in low and (end := row[f"{table}_to"]) in high:
                low[start] = max(low[start], row.get(f"{table}_inlet_pressure_min", 0))
                high[end] = min(high[end], row.get(f"{table}_outlet_pressure_max", np.inf))
    pressure = np.mean([(low[node] + high[node]) / 2 for node in low])
    temperature = mean("gasTemperature", "K")
    gross_over_net = np.float64(FIELDS["heating_value_ratio"].default)  # GasLib has no composition to tell
    with np.errstate(all="ignore"):  # the checks name whatever is not finite
        reduced_pressure = pressure / mean("pseudocriticalPressure", "bar")
        reduced_temperature = temperature / mean("pseudocriticalTemperature", "K")
        compressibility = 1 + (0.257 - 0.533 / reduced_temperature) * reduced_pressure  # AGA's formula
        speed = isothermal_sound_speed(compressibility, temperature, mean("molarMass", "kg/kmol"))
        return {
            "sound_speed": float(speed),
            "heating_value": float(mean("calorificValue", "MJ/m³") / network.density / gross_over_net),
            "heating_value_ratio": float(gross_over_net),
            "normal_density": network.density,
        }
