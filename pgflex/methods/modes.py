"""First guesses at the modes of valves and stations, for the search among integers."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.case.modes import tied_control_valves
from pgflex.components.station import STATIONS
from pgflex.errors import SolveError
from pgflex.methods.runner import Runner, Solution
from pgflex.model.builder import formulate
from pgflex.model.linear import LinearModel

Solve = Callable[[LinearModel, Runner], Solution]
Modes = Mapping[tuple[str, str], np.ndarray]  # by table and mode: the rows that should be in it


def plain_modes(model: LinearModel) -> Modes:
    """Open valves and active stations."""
    wanted = {(table, "active" if table in STATIONS else "bypass"): np.array(True) for table in model.states}
    if "control_valve" in model.states:
        is_tied = tied_control_valves(model.mesh)
        wanted |= {("control_valve", "active"): ~is_tied, ("control_valve", "bypass"): is_tied}
    return wanted


def steady_modes(model: LinearModel, run: Runner, method: Solve) -> Modes:
    """Those that `method` chooses for one steady step at the mean load, without a user's additions."""
    mesh = model.mesh
    means = {
        name: each.mean("time", keepdims=True, skipna=False)
        for name, each in mesh.data_vars.variables.items()
        if "time" in each.dims and each.dtype == float
    }
    options = replace(model.options, physics="st", initial="steady", switch_every=None)
    steady = formulate(mesh.isel(time=[0]).assign(means), options, None)
    try:
        found = method(steady, run)
    except SolveError:
        return {}
    return {
        (table, mode): _is_chosen(on).any(axis=-1) & (found(on) > 0.5)
        for table, modes in steady.states.items()
        for mode, on in modes.items()
    }


def binaries(model: LinearModel, wanted: Modes | None = None) -> np.ndarray:
    """The labels of the binaries that choose the `wanted` modes, or any mode."""
    found = [np.zeros(0, dtype=int)]
    for table, modes in model.states.items():
        for mode, on in modes.items():
            where = np.array(wanted is None or wanted.get((table, mode), False))
            found.append(on.labels[_is_chosen(on) & where[..., None]])
    return np.concatenate(found)


def _is_chosen(on: Expression) -> np.ndarray:
    return (on.labels >= 0) & (on.coefficients != 0)
