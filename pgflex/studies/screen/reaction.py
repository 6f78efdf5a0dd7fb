"""The best reaction to one outage, over the rest of a plan's horizon."""

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.case.modes import allowed_modes
from pgflex.case.schema import by_step, edges
from pgflex.check.base import TOLERANCES
from pgflex.components import COMPONENTS
from pgflex.errors import SolveError
from pgflex.mesh.topology import end_nodes
from pgflex.methods.runner import Runner
from pgflex.model.statements import Bounds, Statement
from pgflex.options import ModelOptions
from pgflex.pipeline import build_model
from pgflex.simulator.stations import held_pressures
from pgflex.studies.outage import outage
from pgflex.studies.screen.ending import STORES, excusing
from pgflex.studies.screen.rest import Rest

REMARK = "remark"  # the attribute in which a reaction says what a reader of its cost should know
_IDLE = 1e-2  # of the tolerance of the physics check: the trace that a solver leaves


def react(rest: Rest, intact: xr.Dataset, table: str, label: str) -> xr.Dataset:
    """Return the cheapest schedule without that component. `intact` is the cheapest with it."""
    case = outage(rest.case, **{table: label})
    is_cut_off = _is_supplied(rest.case, intact) & ~_is_supplied(case, intact)
    broken = replace(rest, case=_with_nodes_let_go(case, rest.case, is_cut_off))
    if _changes_nothing(rest, broken, intact, table, label):
        remark = "It is idle and has no duties, so the intact schedule stays the best."
        return intact.assign(broken.case[[f"{table}_in_service"]]).assign_attrs({REMARK: remark})
    excused = {each: _is_stranded(rest.case, case, each, is_cut_off) for each in STORES if each in case.dims}
    while True:
        try:
            return _solved(broken, intact, excused)
        except SolveError as error:
            more = {each: rows | _is_blamed(case, each, error) for each, rows in excused.items()}
            if all((more[each] == rows).all() for each, rows in excused.items()):
                raise
            excused = more


def _solved(rest: Rest, intact: xr.Dataset, excused: dict[str, np.ndarray]) -> xr.Dataset:
    rest, debts = excusing(rest, intact, excused)
    reaction = rest.solve([debt.charge for debt in debts])
    return reaction.assign_attrs(
        {REMARK: " ".join(filter(None, (debt.describe(reaction) for debt in debts)))}
    )


def _is_supplied(case: xr.Dataset, intact: xr.Dataset) -> np.ndarray:
    """For each node: whether gas from outside the network has a way to it."""
    if "node" not in case.dims:
        return np.zeros(0, dtype=bool)
    graph = nx.empty_graph(range(-1, case.sizes["node"]), nx.DiGraph)
    for table in edges("node"):
        ends, modes = end_nodes(case, [table]).T, allowed_modes(case, table)
        graph.add_edges_from(ends[(modes["bypass"] | modes["active"]).any(axis=0)])
        graph.add_edges_from(ends[(modes["bypass"] | modes["reverse"]).any(axis=0), ::-1])
    for place, gives in (
        ("supplier_node", by_step(case, "supplier_in_service") & (by_step(case, "supply_max") > 0)),
        ("electrolyser_node", by_step(case, "electrolyser_in_service")),
        ("gas_load_node", column(case, "gas_demand") < 0),
        ("node", column(intact, "gas_injection") > TOLERANCES["kg/s"]),
    ):
        if gives.size:
            graph.add_edges_from((-1, node) for node in positions(case, place)[gives.any(axis=0)])
    return np.isin(np.arange(case.sizes["node"]), list(nx.descendants(graph, -1)))


def _with_nodes_let_go(case: xr.Dataset, before: xr.Dataset, is_cut_off: np.ndarray) -> xr.Dataset:
    """A held node that loses its suppliers, or is cut off from all, no longer keeps its pressure."""
    if "node" not in case.dims:
        return case
    held, has_supplier = held_pressures(case)
    is_lost = (is_cut_off | (held_pressures(before)[1] & ~has_supplier)) & ~np.isnan(held)
    if not is_lost.any():
        return case
    held = np.where(is_lost, np.nan, held)
    return case.assign(pressure_fixed=(("time", "node"), held, case["pressure_fixed"].attrs))


def _is_stranded(before: xr.Dataset, case: xr.Dataset, table: str, is_cut_off: np.ndarray) -> np.ndarray:
    """The rows of a table of stores that the outage takes out, or cuts off from all supply."""
    was_in, is_in = (by_step(each, f"{table}_in_service").any(axis=0) for each in (before, case))
    place = {"pipe": "pipe_from", "storage": "storage_node"}.get(table)
    return was_in & (~is_in | (is_cut_off[positions(case, place)] if place else False))


def _is_blamed(case: xr.Dataset, table: str, error: SolveError) -> np.ndarray:
    """The rows whose end condition is among the reasons why there is no schedule."""
    conflicts = error.conflicts
    places = (
        set() if conflicts is None else set(conflicts["where"][conflicts["limit"].isin(STORES[table][3])])
    )
    return np.array([bool({f"{table} {label}", "the network"} & places) for label in case[table].values])


def _changes_nothing(rest: Rest, broken: Rest, intact: xr.Dataset, table: str, label: str) -> bool:
    """Whether the outage only narrows bounds, within which the intact optimum lies. Then that stays one.

    Being idle is not enough, since an outage also ends duties, such as a compressor's ratio.
    """
    flows = [
        each for each in COMPONENTS[table].variables if each.unit in ("kg/s", "MW") and table in each.dims
    ]
    used = (intact[each.name].sel({table: label}) for each in flows if each.name in intact)
    if rest.options.get("customise") or any(abs(each).max() > TOLERANCES["MW"] for each in used):
        return False
    options = ModelOptions.among(rest.options)
    old, new = (build_model(each.case, options, Runner(), each.seam).linear for each in (rest, broken))
    return (
        _are_equal(vars(old.cost).values(), vars(new.cost).values())
        and len(old.statements) == len(new.statements)
        and all(_still_allows(*pair, intact) for pair in zip(old.statements, new.statements, strict=True))
    )


def _still_allows(old: Statement, new: Statement, intact: xr.Dataset) -> bool:
    """Whether the `new` statement is the old one, or a narrower range around the intact values."""
    if not (isinstance(old, Bounds) and isinstance(new, Bounds)):
        return _are_equal(_parts(old), _parts(new))
    if _are_equal((old.lower, old.upper), (new.lower, new.upper)):
        return True
    if old.name != new.name or old.name not in intact:
        return False
    is_narrower = (new.lower >= old.lower) & (new.upper <= old.upper)
    values, is_same = intact[old.name].values, (new.lower == old.lower) & (new.upper == old.upper)
    is_within = np.abs(values - values.clip(new.lower, new.upper)) <= _IDLE * TOLERANCES["MW"]
    return bool((is_same | (is_narrower & is_within)).all())


def _parts(statement: Statement) -> tuple:
    if isinstance(statement, Bounds):
        return (statement.name,)
    rows = statement.rows
    return statement.name, statement.sign, statement.applies, rows.labels, rows.coefficients, rows.constant


def _are_equal(ours: Any, theirs: Any) -> bool:
    return all(map(np.array_equal, ours, theirs))
