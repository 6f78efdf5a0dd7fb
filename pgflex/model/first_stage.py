"""What the scenarios of a two-stage problem have in common."""

from dataclasses import replace
from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Values
from pgflex.case.scenarios import FIRST_STAGE, parse_first_stage, shared_rows
from pgflex.case.schema import SCENARIO
from pgflex.case.time import time_step
from pgflex.components import COMPONENTS
from pgflex.components.commitment import can_run
from pgflex.constants import SECONDS_PER_HOUR, WHOLE_STEPS
from pgflex.model.blend import SHARES
from pgflex.model.coefficients import Case
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import Limit, LinearModel


def follows_plan(case: Case, table: str, foreseen: Any = None) -> Values:
    """Say where a row is bound by the common decision. `foreseen` is where the plan lets a plant run.

    One that is forced off takes no part. A plant with minimum times cannot simply fall back into step, so
    it is free from the first outage on that the plan does not share.
    """
    steps = Values(np.ones(len(case.coords["time"]), dtype=bool), {"time": case.coords["time"]})
    if table != "generator":
        return steps & getattr(case, f"{table}_in_service")
    is_able, hours = steps & can_run(case), time_step(case.mesh).total_seconds() / SECONDS_PER_HOUR
    is_surprised = (is_able != (in_any_scenario(is_able) if foreseen is None else foreseen)).so_far()
    is_slow = np.maximum(case.min_up_time, case.min_down_time) > hours * (1 + WHOLE_STEPS)
    return is_able & ~(is_surprised & is_slow & case.generator_committable)


def in_any_scenario(flags: Values) -> Values:
    return flags.any(SCENARIO) if SCENARIO in flags.coords else flags


def share_first_stage(m: LinearModel, has_free_start: bool) -> None:
    """Make the first stage, and the initial state that the optimiser picks, the same in all scenarios."""
    for name, rows in shared_rows(m.mesh, parse_first_stage(m.options.first_stage)).items():
        table, variable = FIRST_STAGE[name], m[name]
        shares = m.by_step(follows_plan(m.case, table), table) & rows
        leader = np.take_along_axis(variable.labels, shares.array.argmax(axis=0)[None, ..., None], axis=0)
        first = replace(variable, labels=np.broadcast_to(leader, variable.labels.shape))
        follows = shares & (first.labels != variable.labels)[..., 0]
        m.require(f"first_stage_{name}", variable == first, where=follows)
        m.limits.append(Limit(f"first_stage_{name}", "first_stage", "first_stage", ""))
    for name, (state, where) in _initial_state(m, has_free_start).items():
        at_start = state.step(-1 if m.periodic else 0)
        is_later = m.values(np.arange(m.mesh.sizes[SCENARIO]) > 0, SCENARIO)
        m.require(f"common_{name}", at_start == at_start.take(SCENARIO, 0), where=is_later & where)


def _initial_state(m: LinearModel, has_free_start: bool) -> dict[str, tuple[Expression, Any]]:
    """The part of it that the optimiser picks, and the rows that have any."""
    found: dict[str, tuple[Expression, Any]] = {}
    if m.has_pipes and has_free_start and m.options.physics != "st":
        pipes, holds_gas = pipes_of(m), m.case.capacitance > 0
        found = {
            "initial_pressure": (pipes.mean_pressure, holds_gas),
            "initial_flow": (pipes.flow, holds_gas),
        }
        if SHARES["segment"] in m.variables:
            found["initial_hydrogen"] = m[SHARES["segment"]], holds_gas
    levels = [SHARES["storage"]]
    levels += [each.name for component in COMPONENTS.values() for each in component.variables if each.final]
    return found | {name: (m[name], True) for name in levels if m.periodic and name in m.variables}
