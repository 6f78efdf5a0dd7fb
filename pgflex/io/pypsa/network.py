"""A PyPSA network as plain tables, from its netCDF file or from the object. PyPSA is never imported."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from pgflex.errors import CaseError

COMPONENTS = (
    "buses", "carriers", "lines", "line_types", "transformers", "transformer_types", "links", "loads",
    "generators", "storage_units", "stores", "global_constraints", "processes",
)  # fmt: skip
WITHOUT_EFFECT = ("shapes", "sub_networks", "shunt_impedances")  # on PyPSA's own optimisation


@dataclass
class Frames:
    """One kind of component. A series has a column for each row in which it replaces the static value."""

    static: pd.DataFrame = field(default_factory=pd.DataFrame)
    series: dict[str, pd.DataFrame] = field(default_factory=dict)
    piecewise: dict[str, pd.Index] = field(default_factory=dict)  # the rows that have a curve
    gaps: dict[str, pd.Index] = field(default_factory=dict)  # the rows whose empty cell took the default


@dataclass
class Network:
    name: str
    version: tuple[int, ...]
    weightings: pd.DataFrame  # by snapshot
    components: dict[str, Frames]
    has_objective: bool
    notes: list[str] = field(default_factory=list)  # on all that would change the answer and is left out
    plan_notes: list[str] = field(default_factory=list)  # the same, for the answer of invest alone

    @cached_property
    def is_solved(self) -> bool:
        chosen = [each.static.filter(regex="^[pse]_nom_opt$") for each in self.components.values()]
        return self.has_objective or any(each.any(axis=None) for each in chosen)


def from_dataset(dataset: xr.Dataset) -> Network:
    """Read a netCDF file's `<component>_<attribute>` and `<component>_t_<attribute>`. It omits defaults."""
    refuse_dimensions("snapshots_period" in dataset.variables, "scenario" in dataset.dims)
    names = [str(dim)[:-2] for dim in dataset.dims if re.fullmatch(r"(?!.*_(t|pw)_).+_i", str(dim))]
    components = {}
    for name in (name for name in names if name not in WITHOUT_EFFECT):
        components[name] = frames = Frames(_columns(dataset, name, f"{name}_i"))
        for key in map(str, dataset.data_vars):
            if key.startswith(f"{name}_t_"):
                series = dataset[key].transpose("snapshots", f"{key}_i").to_pandas()
                frames.series[key.removeprefix(f"{name}_t_")] = series
            elif key.startswith(f"{name}_pw_"):
                frames.piecewise[key.removeprefix(f"{name}_pw_")] = dataset.indexes[f"{key}_i"]
    snapshots = _columns(dataset, "snapshots", "snapshots")
    return Network(
        str(dataset.attrs.get("network_name", "")),
        version_of(dataset.attrs.get("network_pypsa_version")),
        snapshots.set_index("snapshot") if "snapshot" in snapshots else snapshots,
        components,
        any(key in dataset.attrs for key in ("network__objective", "network_objective")),
    )


def _columns(dataset: xr.Dataset, name: str, dim: str) -> pd.DataFrame:
    columns = {
        str(key).removeprefix(f"{name}_"): each.values
        for key, each in dataset.data_vars.variables.items()
        if each.dims == (dim,)
    }
    return pd.DataFrame(columns, dataset.get_index(dim))


def from_object(network: Any) -> Network:
    """Read a pypsa.Network itself. Its export drops a series at the default, whatever the static value."""
    refuse_dimensions(isinstance(network.snapshots, pd.MultiIndex), getattr(network, "has_scenarios", False))
    components = {}
    known = network.components
    for name in sorted({known[kind]["list_name"] for kind in network.all_components} - set(WITHOUT_EFFECT)):
        table = getattr(network, name)
        is_frame = isinstance(table, pd.DataFrame)  # PyPSA has an option that makes it an object
        series = getattr(network, f"{name}_t", {}) if is_frame else table.dynamic
        curves = getattr(known[name], "piecewise", {}) if hasattr(network, "c") else {}
        components[name] = Frames(
            table if is_frame else table.static,
            {key: _by_date(each, network, name, key) for key, each in series.items() if not each.empty},
            {key: each.columns.unique("name") for key, each in curves.items() if not each.empty},
        )
    return Network(
        str(network.name or ""),
        version_of(network.pypsa_version),
        _by_date(network.snapshot_weightings, network, "snapshots", "weightings"),
        components,
        getattr(network, "is_solved", False),
    )


def _by_date(series: pd.DataFrame, network: Any, name: str, attribute: str) -> pd.DataFrame:
    """PyPSA looks a series up by its snapshots, whatever its order."""
    if series.index.equals(network.snapshots):
        return series
    if not (series.index.is_unique and network.snapshots.isin(series.index).all()):
        raise CaseError(f"PyPSA's {name}: {attribute} lacks or repeats a snapshot. Give it each one once.")
    return series.reindex(network.snapshots)


def version_of(text: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(text))[:2])) or (0, 0)


def refuse_dimensions(has_periods: bool, has_scenarios: bool) -> None:
    if has_periods:
        raise CaseError(
            "The PyPSA network has investment periods, and pgflex does not plan investment. Give a network "
            "with the snapshots and the active components of one period."
        )
    if has_scenarios:
        raise CaseError(
            "The PyPSA network has scenarios. Give one of them, from network.get_scenario(name). The cases "
            "of several may be joined along the dimension 'scenario' with xarray."
        )
