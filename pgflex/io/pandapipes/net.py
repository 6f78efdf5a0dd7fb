"""The tables and the fluid of a pandapipes net, from the object or from its JSON file.

The file names a class for each value. Those names are only compared, and nothing is imported or called.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pgflex.errors import CaseError

Property = Callable[..., Any]  # of one variable; some take a second
PROPERTIES = ("density", "viscosity", "compressibility", "lhv", "hhv")
_OTHER_KINDS = {
    "pandapowerNet": "a pandapower network. Convert it to PyPSA or MATPOWER, which pgflex reads",
    "MultiNet": "a multi-energy network. Give its gas network alone",
}
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass
class Net:
    source: str  # its name in messages
    tables: dict[str, pd.DataFrame]  # those with rows, and no results
    fluid_name: str
    properties: dict[str, Property]
    options: Mapping[str, Any]  # of pipeflow
    pump_curves: dict[str, np.ndarray]  # polynomials that give bar from m³/h


def net_of_object(net: Any) -> Net:
    source = "The net"
    names = [each.__name__ for each in type(net).__mro__]
    _refuse_other_kinds(source, next((name for name in names if name in _OTHER_KINDS), None))
    if not isinstance(net, Mapping) or not isinstance(net.get("junction"), pd.DataFrame):
        raise CaseError(
            f"from_pandapipes takes a pandapipes net or the path of its JSON file, not {names[0]}."
        )
    fluid = net.get("fluid")
    name = _gas_name(source, getattr(fluid, "name", None), getattr(fluid, "fluid_type", None))
    properties = getattr(fluid, "all_properties", {})
    pumps = net.get("std_types", {}).get("pump", {})
    frames = {key: each for key, each in net.items() if isinstance(each, pd.DataFrame)}
    tables = {key: each for key, each in frames.items() if _is_input(key) and len(each)}
    own = {key: _own_property(properties[key]) for key in PROPERTIES if key in properties}
    curves = {key: np.asarray(pump.reg_par, float) for key, pump in pumps.items() if hasattr(pump, "reg_par")}
    return Net(source, tables, name, own, net.get("user_pf_options", {}), curves)


def _own_property(given: Any) -> Property:
    return lambda *values: given.get_at_value(*values[: 2 if getattr(given, "allow_2d", False) else 1])


def net_of_json(text: str, source: str) -> Net:
    try:
        top = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CaseError(
            f"{source} is not complete JSON ({str(error)[:80]}). Write it again with pandapipes.to_json, "
            "without encryption."
        ) from None
    keys = top if isinstance(top, dict) else {}
    _refuse_other_kinds(source, str(keys.get("_class", "pandapowerNet" if "trafo" in keys else "")))
    if keys.get("_class") != "pandapipesNet":
        if "junction" in keys and ("receipt" in keys or "delivery" in keys):
            raise CaseError(f"{source} is in the JSON form of GasModels. Give the network's matgas file.")
        raise CaseError(f"{source} is JSON, but no pandapipes network. Give a file from pandapipes.to_json.")
    part = "its contents"
    try:
        entries = _contents(top)
        entries = _contents(entries) if "_object" in entries else entries  # early versions wrap it twice
        part = "the fluid"
        fluid = _contents(entries.get("fluid")) or {}
        name = _gas_name(source, fluid.get("name"), fluid.get("fluid_type"))
        stored = fluid["all_properties"]
        properties = {key: _stored_property(source, key, stored[key]) for key in PROPERTIES if key in stored}
        tables = {}
        for key, entry in entries.items():
            part = f"the table {key[:40]}"
            if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and _is_input(key):
                split = _contents(entry)
                if split["index"]:
                    tables[key] = _frame(split["data"], split["index"], split["columns"])
        part = "the pumps' types"
        types = entries.get("std_types") or entries.get("std_type") or {}
        pumps = {key: _contents(pump) for key, pump in types.get("pump", {}).items() if "pump" in tables}
        curves = {key: _array(pump["reg_par"]) for key, pump in pumps.items() if "reg_par" in pump}
        part = "user_pf_options"
        return Net(source, tables, name, properties, dict(entries.get("user_pf_options", {})), curves)
    except CaseError:
        raise
    except _MALFORMED:
        raise CaseError(f"{source}: {part} cannot be read. Write it again with pandapipes.to_json.") from None


def _is_input(name: object) -> bool:
    return not str(name).startswith(("res_", "_"))


def _refuse_other_kinds(source: str, kind: str | None) -> None:
    if kind in _OTHER_KINDS:
        raise CaseError(f"{source} is {_OTHER_KINDS[kind]}.")


def _gas_name(source: str, name: object, kind: object) -> str:
    if kind is None:
        raise CaseError(f"{source} has no fluid. Give it one with pandapipes.create_fluid_from_lib.")
    if kind != "gas":
        raise CaseError(
            f"{source} is a water or heat network: its fluid {str(name)[:40]!r} is no gas. Give a gas one."
        )
    return str(name)


def _contents(entry: Any) -> Any:
    """A value without the wrapping that names its class. Objects hold theirs as JSON within JSON."""
    inner = entry["_object"] if isinstance(entry, dict) and "_object" in entry else entry
    return json.loads(inner) if isinstance(inner, str) else inner


def _array(entry: Any) -> np.ndarray:
    values = _contents(entry)  # later versions wrap each number too
    return np.array([_contents(each) for each in values] if isinstance(values, list) else [values], float)


def _frame(rows: list, index: list, columns: list) -> pd.DataFrame:
    if len(rows) != len(index) or any(not isinstance(row, list) or len(row) != len(columns) for row in rows):
        raise ValueError("uneven rows")
    return pd.DataFrame(rows, pd.Index(index, dtype=object), [str(each) for each in columns], dtype=object)


def _stored_property(source: str, name: str, entry: dict) -> Property:
    kind, values = entry["_class"], _contents(entry)

    def numbers(*keys: str) -> list[float]:
        return [_array(values[key]).item() for key in keys]

    if kind in ("FluidPropertyConstant", "FluidPropertyLinear"):
        offset, slope = numbers("offset", "slope") if "slope" in values else (*numbers("value"), 0.0)
        return lambda at, *_: offset + slope * at
    if kind == "FluidPropertySutherland":
        base, start, shift = numbers("eta0", "t0", "t_sutherland")
        return lambda at, *_: base * (start + shift) / (at + shift) * (at / start) ** 1.5
    if kind == "FluidPropertyInterExtra":
        from scipy.interpolate import make_interp_spline

        points, heights = _array(values["x"]), _array(values["y"])
        line = make_interp_spline(np.sort(points), heights[np.argsort(points)], k=1)
        return lambda at, *_: line(at)
    raise CaseError(
        f"{source}: the fluid's {name} is a {str(kind)[:40]}, which only pandapipes can evaluate. Open the "
        "file there, and use pgflex.from_pandapipes."
    )
