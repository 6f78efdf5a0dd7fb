"""The modes of valves and stations as a model's binaries, and ways to guess them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.case.modes import tied_control_valves
from pgflex.components.station import MODES, STATIONS
from pgflex.model.builder import formulate
from pgflex.model.linear import LinearModel

Modes = Mapping[tuple[str, str], np.ndarray]  # by table and mode: the rows that should be in it


def plain_modes(model: LinearModel) -> Modes:
    """Open valves and active stations."""
    wanted = {(table, "active" if table in STATIONS else "bypass"): np.array(True) for table in model.states}
    if "control_valve" in model.states:
        is_tied = tied_control_valves(model.mesh)
        wanted |= {("control_valve", "active"): ~is_tied, ("control_valve", "bypass"): is_tied}
    return wanted


def steady_step(model: LinearModel) -> LinearModel:
    """One steady step at the mean of all steps and scenarios, without a user's additions.

    Scenarios share their initial state, which seldom suits modes that were chosen for each alone.
    """
    mesh, dims = model.mesh, set(model.steps)
    first = mesh.isel(dict.fromkeys(dims, 0) | {"time": [0]}, drop=True)
    means = {
        name: first[name].copy(data=each.mean(over, skipna=False).values.reshape(first[name].shape))
        for name, each in mesh.data_vars.variables.items()
        if each.dtype == float and (over := dims.intersection(each.dims))
    }
    options = replace(model.options, physics="st", initial="steady", switch_every=None, first_stage=None)
    return formulate(first.assign(means), options, None)


def chosen_modes(model: LinearModel, values: np.ndarray) -> Modes:
    """Those that are chosen, for these values by label."""
    return {
        (table, mode): (_binary(on) >= 0) & (on(values) > 0.5)
        for table, modes in model.states.items()
        for mode, on in modes.items()
    }


def binaries(model: LinearModel, wanted: Modes) -> np.ndarray:
    """The labels of the binaries that choose these modes."""
    labels = [
        np.where(rows, _binary(model.states[table][mode]), -1) for (table, mode), rows in wanted.items()
    ]
    return np.setdiff1d(np.concatenate([[-1], *map(np.ravel, labels)]), -1)


def choices(model: LinearModel) -> np.ndarray:
    """A row for each valve or station and step that has a choice: the label of each mode's binary, or -1."""
    tables = [
        np.stack([_binary(modes[mode]).ravel() for mode in MODES], 1) for modes in model.states.values()
    ]
    labels = np.vstack([np.full((0, len(MODES)), -1), *tables])
    return labels[labels.max(axis=1) >= 0]


def _binary(on: Expression) -> np.ndarray:
    return np.where(on.coefficients != 0, on.labels, -1).max(axis=-1, initial=-1)
