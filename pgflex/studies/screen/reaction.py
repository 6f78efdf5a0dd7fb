"""The best reaction to one outage, over the rest of a plan's horizon."""

from contextlib import suppress
from dataclasses import replace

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
from pgflex.simulator.stations import held_pressures
from pgflex.studies.outage import outage
from pgflex.studies.screen.ending import REMARK, STORES, Excused, blamed, dearest_gas, ends_of, solve_excused
from pgflex.studies.screen.idle import changes_nothing
from pgflex.studies.screen.rest import Rest

_MORE = 1e-4  # of a cost or a price: more than the solver's noise


def react(rest: Rest, intact: xr.Dataset, table: str, label: str) -> xr.Dataset:
    """Return the cheapest schedule without that component. `intact` is the cheapest with it."""
    case = outage(rest.case, **{table: label})
    was_fed, is_fed = (_reached(each, _sources(each, intact)) for each in (rest.case, case))
    broken = replace(rest, case=_with_nodes_let_go(case, rest.case, was_fed & ~is_fed))
    if changes_nothing(rest, broken, intact, table, label):
        remark = "It is idle and has no duties, so the best schedule stays as it is."
        return intact.assign(case[[f"{table}_in_service"]]).assign_attrs({REMARK: remark})
    reaction, excused = _first_schedule(broken, intact, _stranded(rest.case, case, was_fed & ~is_fed))
    more = _short_of_pressure(case, intact, reaction) - excused
    if more and COMPONENTS[table].network != "power":
        with suppress(SolveError):
            eased = solve_excused(broken, intact, excused | more)
            # If the plan itself sheds load for its linepack, so must a reaction, or it would seem cheaper.
            if _sheds_more(reaction, eased) and not _sheds_more(intact, eased):
                return eased
    return reaction


def _first_schedule(rest: Rest, intact: xr.Dataset, excused: Excused) -> tuple[xr.Dataset, Excused]:
    """Excuse more and more, for as long as there is no schedule and the diagnosis names something new."""
    while True:
        try:
            return solve_excused(rest, intact, excused), excused
        except SolveError as error:
            if blamed(error) <= excused:
                raise
            excused = excused | blamed(error)


def _stranded(before: xr.Dataset, case: xr.Dataset, is_cut_off: np.ndarray) -> Excused:
    """The pipes and stores that the outage takes out, or cuts off from all supply."""
    excused: Excused = set()
    for table in (table for table in STORES if table in case.dims):
        was_in, is_in = (by_step(each, f"{table}_in_service").any(axis=0) for each in (before, case))
        if place := {"pipe": "pipe_from", "storage": "storage_node"}.get(table):
            is_in = is_in & ~is_cut_off[positions(case, place)]
        excused |= ends_of(case, table, np.logical_and(was_in, ~is_in))
    return excused


def _short_of_pressure(case: xr.Dataset, intact: xr.Dataset, reaction: xr.Dataset) -> Excused:
    """The pipes that may lack pressure rather than gas: load is shed, though suppliers have gas to spare.

    So it is where one of two parallel pipes carries all the flow, and must then hold less than before.
    """
    if "pipe" not in case.dims or not _sheds_more(reaction, intact):
        return set()
    price, dearest = reaction["gas_price"].values[-1], dearest_gas(intact) * (1 + _MORE)
    sources = _sources(case, intact)
    has_gas = _reached(case, sources[price[sources] <= dearest])
    return ends_of(case, "pipe", has_gas[positions(case, "pipe_from")] & (price[has_gas] > dearest).any())


def _sheds_more(schedule: xr.Dataset, other: xr.Dataset) -> bool:
    extra = (schedule["cost_parts"] - other["cost_parts"]).sel(cost_part=["gas_shedding", "power_shedding"])
    return extra.sum().item() > _MORE * abs(other["cost"].item())


def _sources(case: xr.Dataset, intact: xr.Dataset) -> np.ndarray:
    """The nodes at which gas can enter the network."""
    entries = {
        "supplier_node": by_step(case, "supplier_in_service") & (by_step(case, "supply_max") > 0),
        "electrolyser_node": by_step(case, "electrolyser_in_service"),
        "gas_load_node": column(case, "gas_demand") < 0,
        "node": column(intact, "gas_injection") > TOLERANCES["kg/s"],
    }
    nodes = [positions(case, place)[gives.any(axis=0)] for place, gives in entries.items() if gives.size]
    return np.concatenate([np.zeros(0, dtype=int), *nodes])


def _reached(case: xr.Dataset, sources: np.ndarray) -> np.ndarray:
    """For each node: whether gas from those nodes has a way to it, in any step."""
    graph = nx.DiGraph([(-1, node) for node in sources])
    graph.add_node(-1)
    for table in (table for table in edges("node") if table in case.dims):
        ends, modes = end_nodes(case, [table]).T, allowed_modes(case, table)
        graph.add_edges_from(ends[(modes["bypass"] | modes["active"]).any(axis=0)])
        graph.add_edges_from(ends[(modes["bypass"] | modes["reverse"]).any(axis=0), ::-1])
    return np.isin(np.arange(case.sizes.get("node", 0)), list(nx.descendants(graph, -1)))


def _with_nodes_let_go(case: xr.Dataset, before: xr.Dataset, is_cut_off: np.ndarray) -> xr.Dataset:
    """A held node that loses its suppliers, or is cut off from all, no longer keeps its pressure."""
    if "node" not in case.dims:
        return case
    held, has_supplier = held_pressures(case)
    is_lost = (is_cut_off | (held_pressures(before)[1] & ~has_supplier)) & ~np.isnan(held)
    let_go = ("time", "node"), np.where(is_lost, np.nan, held), case["pressure_fixed"].attrs
    return case.assign(pressure_fixed=let_go) if is_lost.any() else case
