"""The modes that stations and valves may be in. An open valve or a short pipe counts as a bypass."""

import numpy as np
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.schema import by_step, filled
from pgflex.case.sizes import is_unbuilt, is_undecided
from pgflex.components.station import MODES, STATIONS


def allowed_modes(case: xr.Dataset, table: str) -> dict[str, np.ndarray]:
    """Return for each mode where it is allowed, over time and the table."""
    in_service = by_step(case, f"{table}_in_service")
    allowed = dict.fromkeys(MODES, np.zeros(in_service.shape, dtype=bool))
    if not in_service.size:
        return allowed
    if table in STATIONS:
        text = filled(case, f"{table}_mode")
        for mode in MODES:
            allowed[mode] = by_step(case, text.copy(data=np.char.find(text.values.astype(str), mode) >= 0))
        if f"{table}_build_cost" in case.variables:
            may_be_built = is_undecided(case, table)
            allowed["closed"] = allowed["closed"] | by_step(case, may_be_built)
            in_service = in_service & by_step(case, may_be_built | ~is_unbuilt(case, table))
        is_off = by_step(case, f"{table}_flow_max") == 0
        for mode in ("active", "reverse"):
            allowed["closed"] = allowed["closed"] | (allowed[mode] & is_off)
            allowed[mode] = allowed[mode] & ~is_off
    elif table == "valve":
        is_open, is_free = by_step(case, "valve_open"), by_step(case, "valve_switchable")
        allowed |= {"bypass": is_open | is_free, "closed": ~is_open | is_free}
    else:
        allowed["bypass"] = in_service
    return {
        mode: where | ~in_service if mode == "closed" else where & in_service
        for mode, where in allowed.items()
    }


def given_modes(case: xr.Dataset, table: str) -> dict[str, np.ndarray]:
    """Return for each mode where it is the only one allowed."""
    allowed = allowed_modes(case, table)
    is_given = np.sum(list(allowed.values()), axis=0, dtype=np.int8) == 1
    return {mode: where & is_given for mode, where in allowed.items()}


def has_free_modes(case: xr.Dataset) -> bool:
    """Tell whether the optimiser chooses the mode of any valve or station."""
    counts = (np.sum(list(allowed_modes(case, table).values()), axis=0) for table in ("valve", *STATIONS))
    return any((count > 1).any() for count in counts)


def tied_control_valves(case: xr.Dataset) -> np.ndarray:
    """Return which control valves lose pressure while active, though open ways round them tie their ends."""

    def ends(table: str) -> np.ndarray:
        return np.transpose([column(case, f"{table}_{side}") for side in ("from", "to")])

    def ever(name: str) -> np.ndarray:
        values = filled(case, name).values
        return np.asarray(values.any(axis=tuple(range(values.ndim - 1))))

    loses = ever("control_valve_pressure_loss_in") | ever("control_valve_pressure_loss_out")
    if not loses.any():
        return loses
    import networkx as nx  # it is slow to import, and reading a case seldom needs it

    level = np.vstack([ends("valve")[ever("valve_open")], *map(ends, ("pipe", "resistor", "short_pipe"))])
    # An edge leads to a pressure that is no higher, but for friction. So a circle leaves no room for a loss.
    edges = np.vstack([level, level[:, ::-1], ends("control_valve"), ends("compressor")[:, ::-1]])
    circle = nx.condensation(nx.DiGraph(edges.tolist())).graph["mapping"]
    return loses & [circle[start] == circle[end] for start, end in ends("control_valve")]


def as_states(modes: dict[str, np.ndarray]) -> np.ndarray:
    """Return the name of the mode that holds in each place."""
    return np.array(list(modes), dtype=object)[np.argmax(list(modes.values()), axis=0)]
