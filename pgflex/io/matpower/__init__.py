"""The reader of MATPOWER case files (.m), with its DC conventions. It never runs them."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet

from pgflex.case.origin import Origin
from pgflex.case.standard import as_label
from pgflex.case.tables import assemble, standardise_with
from pgflex.constants import MOST_POWER
from pgflex.errors import CaseError
from pgflex.io.draft import with_notes
from pgflex.io.matpower.costs import generator_costs, shed_cost
from pgflex.io.matpower.links import links
from pgflex.io.matpower.script import Script
from pgflex.io.tables.text import read_text

# The columns that must be there, counted from 0.
_COLUMNS = {
    "baseMVA": {"value": 0},
    "bus": {"label": 0, "type": 1, "demand": 2, "shunt": 4},
    "gen": {"bus": 0, "status": 7, "max": 8, "min": 9},
    "branch": {"from": 0, "to": 1, "reactance": 3, "capacity": 5, "tap": 8, "shift": 9, "status": 10},
    "gencost": {"model": 0, "start": 1, "stop": 2, "count": 3},
    "dcline": {"from": 0, "to": 1, "status": 2, "min": 9, "max": 10, "fixed_loss": 15, "loss_share": 16},
    "dclinecost": {"model": 0, "count": 3},
}
_ANGLES, _RAMPS = slice(11, 13), slice(16, 19)  # of branch and gen, from version 2 on
_REFERENCE, _ISOLATED = 3, 4
_DESCRIPTIVE = ("areas", "gentype", "genfuel", "_name")  # how the names of such fields end


def read_matpower(path: Path) -> xr.Dataset:
    """Read a MATPOWER file as a case of one hour. Generators, lines and links are labelled by their rows."""
    script = Script(read_text(path), path, _COLUMNS)
    tables = _tables(script, path)
    bus, gen, branch, dcline = (tables[name] for name in ("bus", "gen", "branch", "dcline"))
    isolated, bus = bus.loc[bus["type"] == _ISOLATED, "label"], bus[bus["type"] != _ISOLATED]
    gen = gen[(gen["status"] > 0) & ~gen["bus"].isin(isolated)]
    branch = branch[(branch["status"] != 0) & ~branch["from"].isin(isolated) & ~branch["to"].isin(isolated)]
    dcline = dcline[(dcline["status"] > 0) & ~dcline["from"].isin(isolated) & ~dcline["to"].isin(isolated)]

    problems: list[str] = []
    notes = [name for name in dict.fromkeys(script.others) if not name.endswith(_DESCRIPTIVE)]
    loads = _loads(bus, dcline)
    gen, dcline = _with_finite_limits(gen, dcline, loads, notes)
    if not len(gencost := script.matrices.get("gencost", np.zeros(0))):
        notes.append("costs, since there is no mpc.gencost: all power is free, so any dispatch may result")
        gencost = np.tile([2.0, 0, 0, 0], (len(tables["gen"]), 1))
    costs, curves = generator_costs(gencost, gen.index, problems)
    generators = {"generator_bus": gen["bus"], "generation_min": gen["min"], "generation_max": gen["max"]}
    lines = branch.drop(columns="status").replace({"capacity": {0: np.inf}, "tap": {0: 1}})  # 0 means none
    parts = {
        "base_power": tables["baseMVA"]["value"].get(1, np.nan),
        "bus": pd.DataFrame(index=bus["label"]),
        "generator": pd.DataFrame(generators).join(costs),
        "line": lines.add_prefix("line_").join(_angle_limits(script, branch.index, path)),
        "power_load": loads.assign(power_shed_cost=shed_cost(gen, costs, curves)),
        "cost_curve": curves,
    }
    if len(dcline):
        prices = None if tables["dclinecost"].empty else script.matrices["dclinecost"]
        parts["link"] = links(dcline, prices, notes, problems)
    if _has_joined_references(bus, branch):
        notes.append("the fixed angles between several reference buses of one island")

    case, more = assemble(parts)
    origin = Origin(is_file=True, derived={"power_demand", "power_shed_cost", "link_cost"})
    case = standardise_with(case, problems + more, origin)
    return with_notes(case, path.name, notes, quiet=_beyond_dc(script, gencost, gen.index))


def _tables(script: Script, path: Path) -> dict[str, pd.DataFrame]:
    """The columns in use, by row number. A table that the file need not have may be empty."""
    tables = {}
    for name, columns in _COLUMNS.items():
        if name in ("baseMVA", "bus", "gen", "branch") and name not in script.matrices:
            raise CaseError(f"{path} has no mpc.{name}. Give a complete MATPOWER case of version 2.")
        width, matrix = max(columns.values()) + 1, script.matrices.get(name, np.zeros(0))
        matrix = matrix if len(matrix) else np.zeros((0, width))
        if (gaps := np.isnan(matrix[:, :width]).any(axis=1) | (matrix.shape[1] < width)).any():
            raise CaseError(
                f"{path}: mpc.{name}, row {gaps.argmax() + 1} is incomplete. "
                f"Give a number in each of the first {width} columns."
            )
        rows = pd.RangeIndex(1, len(matrix) + 1)
        tables[name] = pd.DataFrame(matrix[:, list(columns.values())], rows, list(columns))
    if script.matrices["baseMVA"].size > 1:
        raise CaseError(f"{path}: mpc.baseMVA has several numbers. Give one.")
    for name, called, copies in (("gen", "generators", 2), ("dcline", "DC lines", 1)):
        count, costs = len(tables[name]), len(tables[f"{name}cost"])
        if costs not in (0, count, copies * count):  # a second set is for reactive power
            raise CaseError(f"{path} has {count} {called}, but {costs} costs. Give one each.")
    return tables


def _loads(bus: pd.DataFrame, dcline: pd.DataFrame) -> pd.DataFrame:
    demand = [*(bus["demand"] + bus["shunt"]), *dcline["fixed_loss"]]  # a shunt draws its Gs at 1 pu
    labels = [*map(as_label, bus["label"]), *(f"link {number}" for number in dcline.index)]
    loads = pd.DataFrame({"power_load_bus": [*bus["label"], *dcline["to"]], "power_demand": demand}, labels)
    return loads[loads["power_demand"] != 0].assign(power_shed_last_resort=True)


def _with_finite_limits(
    gen: pd.DataFrame, dcline: pd.DataFrame, loads: pd.DataFrame, notes: list[str]
) -> list[pd.DataFrame]:
    """A case needs finite limits. The stand-in is all the power that the rest could give and take."""
    limits = np.concatenate([table[["min", "max"]].to_numpy() for table in (gen, dcline)])
    sizes = np.abs([*limits[np.isfinite(limits)], *loads["power_demand"]])
    most = float(np.ceil(min(sizes.clip(max=MOST_POWER).sum(), MOST_POWER)))
    if count := np.isinf(limits).any(axis=1).sum():
        notes.append(
            f"infinite limits of generators or DC lines, for which {most:,.0f} MW stands in ({count})"
        )
    return [table.replace({"min": {-np.inf: -most}, "max": {np.inf: most}}) for table in (gen, dcline)]


def _is_version_1(script: Script) -> bool:
    """Its columns of results are where version 2 has angle limits and ramps."""
    if script.version:
        return script.version == "1"
    return script.matrices["gen"].shape[1] < 21 and script.matrices["branch"].shape[1] in (11, 15, 17)


def _angle_limits(script: Script, numbers: pd.Index, path: Path) -> pd.DataFrame:
    """A full turn is no limit, and neither are two zeros. A single zero is one."""
    given = script.matrices["branch"][numbers - 1, _ANGLES]
    if not given.size or _is_version_1(script):
        return pd.DataFrame(index=numbers)
    if (gaps := np.isnan(given).any(axis=1) | (given.shape[1] < 2)).any():
        raise CaseError(
            f"{path}: mpc.branch, row {numbers[gaps][0]} lacks ANGMIN or ANGMAX. For none, give -360 360."
        )
    applies = (given * [-1, 1] < 360) & given.any(axis=1, keepdims=True)
    limits = pd.DataFrame(np.where(applies, given, np.nan), numbers, ["line_angle_min", "line_angle_max"])
    return limits.dropna(axis=1, how="all")


def _has_joined_references(bus: pd.DataFrame, branch: pd.DataFrame) -> bool:
    """MATPOWER holds the angle of each, which fixes a flow between two that lines join."""
    references = bus.loc[bus["type"] == _REFERENCE, "label"]
    if len(references) < 2:
        return False
    islands = DisjointSet([*references, *branch["from"], *branch["to"]])
    for start, end in zip(branch["from"], branch["to"], strict=True):
        islands.merge(start, end)
    return len({islands[label] for label in references}) < len(references)


def _beyond_dc(script: Script, gencost: np.ndarray, generators: pd.Index) -> list[str]:
    """What MATPOWER's own DC optimal power flow leaves out too. It cannot change that answer."""
    has_starts = gencost[generators - 1, 1:3].any()
    has_ramps = not _is_version_1(script) and script.matrices["gen"][generators - 1, _RAMPS].any()
    left_out = ["start-up and shut-down costs"] * bool(has_starts) + ["ramp rates"] * bool(has_ramps)
    return ["reactive power, voltages and AC lines' losses", *left_out]
