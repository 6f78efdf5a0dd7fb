"""GasLib networks (.net) with an optional nomination (.scn), or a zip archive of them."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.origin import Origin
from pgflex.case.real_gas import isothermal_sound_speed
from pgflex.case.schema import DEFAULT_START, FIELDS
from pgflex.case.tables import assemble, standardise_with
from pgflex.errors import CaseError, require_choice, require_flags, require_number, suggest
from pgflex.io.files import PathLike
from pgflex.io.gaslib.files import Document, read_documents
from pgflex.io.gaslib.network import LEFT_OUT, Network, Operation, add_connection, add_node
from pgflex.io.notes import counted, with_notes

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
    """The network as a case. The arguments supply what GasLib lacks; docs/importing.md explains them."""
    require_number("hours", hours, at_least=1)
    require_choice("entries", entries, _NOTES_ON_ENTRIES)
    require_flags(choose_states=choose_states)
    (layout, nomination), network = read_documents(path, scenario), Network()
    if nomination is None and entries != "free":
        raise CaseError(f"entries is {entries!r}, but there is no nomination. Give one with scenario=.")
    nodes, connections = layout.root.findall("nodes/*"), layout.root.findall("connections/*")
    for node in nodes:
        add_node(network, node)
    sources = [node for node in nodes if node.tag == "source"]
    if not sources:
        raise CaseError(f"{layout.name} has no source, and so no gas properties. Add one.")
    flows = {} if nomination is None else _nomination(network, nomination)
    density = float(np.mean([network.value(source, "normDensity", "kg/m³") for source in sources]))
    for node in nodes:
        _add_load(network, node, flows, density)
    for source in sources:
        _add_supplier(network, source, flows, density, entries, supply_cost)
    closed = {closed_valves} if isinstance(closed_valves, str) else set(closed_valves)
    for connection in connections:
        add_connection(network, connection, density, Operation(ratio_max, fuel_share, closed, choose_states))
    valves = [row["valve"] for row in network.rows.get("valve", [])]
    network.problems += [
        f"closed_valves: there is no valve {v!r}. {suggest(v, valves)}" for v in closed - set(valves)
    ]

    gas = _gas_properties(network, sources, density)
    if sound_speed is not None:
        gas["sound_speed"] = sound_speed
    case, problems = assemble({table: pd.DataFrame(rows) for table, rows in network.rows.items()} | gas)
    notes = counted(network.left_out)
    if len({row["node_elevation"] for row in network.nodes.values()}) > 1:
        notes.append("heights, unless solved with gravity=True")
    notes += ["demand, since no scenario was given"] if nomination is None else _NOTES_ON_ENTRIES[entries]
    case = case.assign_coords(time=pd.date_range(DEFAULT_START, periods=int(hours), freq="h"))
    # Nearly every number is converted or combined, so one that was not read spoils others.
    origin = Origin(is_file=True, derived=set(FIELDS) - {"supply_cost", "ratio_max", "compressor_fuel_share"})
    origin.unread = {name for name in origin.derived if network.problems and not FIELDS[name].refers}
    return with_notes(
        standardise_with(case, network.problems + problems, origin), path.name, notes, stacklevel=4
    )


def _nomination(network: Network, document: Document) -> _Flows:
    """Apply a scenario's pressure limits, and return its flows."""
    scenarios = document.root.findall("scenario")
    if len(scenarios) != 1:
        raise CaseError(f"{document.name} has {len(scenarios)} scenarios. Give a file with one.")
    flows = {}
    for node in scenarios[0].findall("node"):
        label = node.get("id", "")
        if label not in network.nodes:
            network.problems.append(
                f"{document.name}: the network has no node {label!r}. Use the scenario's own network."
            )
        for pressure in node.findall("pressure"):
            value, bound = network.read(node, pressure, "bar"), pressure.get("bound")
            network.narrow(label, 0 if bound == "upper" else value, np.inf if bound == "lower" else value)
        if given := [(flow.get("bound"), network.read(node, flow, "m³/s")) for flow in node.findall("flow")]:
            least = max((value for bound, value in given if bound != "upper"), default=0.0)
            most = min((value for bound, value in given if bound != "lower"), default=np.inf)
            flows[label] = (-most, -least) if node.get("type") == "exit" else (least, most)
        network.left_out.update(
            {LEFT_OUT.get(each.tag, each.tag) for each in node if each.tag not in ("flow", "pressure")}
        )
    for other in scenarios[0]:
        if other.tag not in _DESCRIPTIVE:
            tags = [each.tag for each in other if "value" in each.attrib] or [other.tag]
            network.left_out.update({LEFT_OUT.get(tag, f"{tag} in the scenario") for tag in tags})
    return flows


def _add_load(network: Network, node: Element, flows: _Flows, density: float) -> None:
    """What enters anywhere but at a source is a negative demand."""
    label = node.get("id", "")
    least, most = flows.get(label, (0.0, 0.0))
    nominated = max((end for end in (least, most) if np.isfinite(end)), key=abs, default=np.nan)
    if node.tag == "sink" or (least < 0 if node.tag == "source" else nominated != 0):
        network.add("gas_load", node, gas_load_node=label, gas_demand=-nominated * density + 0.0)
        network.left_out.update(["ranges of exit flows, which take their upper end"] * (least < most))


def _add_supplier(
    network: Network, source: Element, flows: _Flows, density: float, entries: str, cost: float
) -> None:
    label = source.get("id", "")
    least, most = 0.0, network.value(source, "flowMax", "m³/s")
    if entries != "free":
        low, high = np.maximum(flows.get(label, (0.0, 0.0)), 0)
        if low > most:
            network.problems.append(
                f"source {label!r}: the nomination is above its flowMax. Lower the one or raise the other."
            )
        least, most = low if entries == "exact" else 0.0, min(most, high)
    if network.value(source, "flowMin", "m³/s", 0.0) > least:
        network.left_out.update(["lowest flows of sources"])
    limits = {"supply_min": least * density, "supply_max": most * density}
    network.add("supplier", source, supplier_node=label, supply_cost=cost, **limits)


def _gas_properties(network: Network, sources: list[Element], density: float) -> dict[str, float]:
    """Means over the sources. The speed of sound is that of (A.4), at the middle of the pressure ranges."""

    def mean(name: str, unit: str) -> np.floating:
        values = [network.value(source, name, unit) for source in sources]
        if np.ptp(values) > 0:
            network.left_out["differences between the sources' gases"] = len(sources)
        return np.mean(values)

    pressure = np.mean([(row["pressure_min"] + row["pressure_max"]) / 2 for row in network.nodes.values()])
    temperature = mean("gasTemperature", "K")
    gross_over_net = np.float64(FIELDS["heating_value_ratio"].default)  # GasLib has no composition to tell
    with np.errstate(all="ignore"):  # the checks name whatever is not finite
        reduced_pressure = pressure / mean("pseudocriticalPressure", "bar")
        reduced_temperature = temperature / mean("pseudocriticalTemperature", "K")
        compressibility = 1 + (0.257 - 0.533 / reduced_temperature) * reduced_pressure  # AGA's formula
        return {
            "sound_speed": float(
                isothermal_sound_speed(compressibility, temperature, mean("molarMass", "kg/kmol"))
            ),
            "heating_value": float(mean("calorificValue", "MJ/m³") / density / gross_over_net),
            "heating_value_ratio": float(gross_over_net),
            "normal_density": density,
        }
