"""The stage that says why a model has no schedule."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pgflex.case.columns import column
from pgflex.errors import SolveError
from pgflex.methods import pelp
from pgflex.methods.runner import Runner
from pgflex.model.linear import LinearModel
from pgflex.stages.diagnosis.elastic import Elastic

_SEARCH = 20.0  # seconds


class Diagnosis:
    def __init__(self, model: LinearModel, run: Runner) -> None:
        self.model, self.run = model, run

    @cached_property
    def _relaxed(self) -> Elastic:
        return Elastic(pelp.relax(self.model)[0], (), self.run.aside(0.5), "Checking feasibility")

    @property
    def is_infeasible(self) -> bool:
        """Every schedule lies in pelp, so if even pelp must break a limit, none exists."""
        return self._relaxed.must_give_way

    @cached_property
    def _exact(self) -> Elastic:
        if not self.model.laws:
            return self._relaxed
        run = replace(self.run.aside(), is_hopeless=lambda: self.is_infeasible)
        return Elastic(self.model, self.model.exact_laws(), run, "Looking for conflicts")

    def explain(self, failure: SolveError) -> SolveError:
        """The error to raise after `failure`."""
        claimed = failure.status == "infeasible" or self.is_infeasible
        proven = claimed and not self._exact.breaks_nothing  # a schedule outweighs any proof
        if (conflicts := self._exact.conflicts()).empty:  # pelp understates them, so it comes second
            conflicts = self._relaxed.conflicts()
        if conflicts.empty and self.model.has_choice:  # only whole states may be in conflict
            run = replace(self.run.aside(), deadline=min(self.run.deadline, time.monotonic() + _SEARCH))
            conflicts = Elastic(
                pelp.relax(self.model)[0], (), run, "Looking among whole states", True
            ).conflicts()
        out_of_time = time.monotonic() >= self.run.deadline
        if proven:
            verdict = "No schedule exists: the case is proven infeasible."
            verdict += (
                " Allow more time to learn which limits conflict." if out_of_time and conflicts.empty else ""
            )
        elif len(conflicts):
            verdict = f"No schedule was found ({failure}). The case seems infeasible, but that is not proven."
        elif out_of_time:
            verdict = "No schedule was found within the time limit. Allow more time."
        else:
            verdict = (
                f"The solver gave up ({failure}). No conflict of limits was found, so a schedule may exist. "
                "Try other solver options, another method or another mesh."
            )
        self.run.in_stage("diagnosis").note(f"found {len(conflicts)} conflicts")
        verdict += _describe(conflicts) + _too_rich(self.model)
        return SolveError(verdict, "infeasible" if proven else "failed", conflicts)


def _too_rich(model: LinearModel) -> str:
    """The search can end where such a supplier gives nothing, and then hydrogen_max is not at its limit."""
    if not model.options.track_hydrogen or "supplier_hydrogen" not in model.mesh:
        return ""
    is_rich = model.case.supplier_hydrogen > model.case.hydrogen_max.array.min()
    labels = column(model.mesh, "supplier")[np.unique(np.nonzero(model.by_step(is_rich).array)[-1])]
    hint = "\nThe gas of supplier {} has more hydrogen than hydrogen_max allows, unless it is diluted."
    return hint.format(labels[0]) if len(labels) else ""


def _describe(conflicts: pd.DataFrame, most: int = 6) -> str:
    if conflicts.empty:
        return ""
    lines = ["", "These limits would have to give way:"]
    broken = conflicts[conflicts["excess"] > 0]
    groups = list(broken.groupby(["limit", "where"], sort=False))
    for (limit, where), steps in groups[:most]:
        worst = steps.iloc[0]
        when = "" if pd.isna(worst["time"]) else f" at {worst['time']:%Y-%m-%d %H:%M}"
        count = steps["time"].nunique()  # a limit can have several rows in one step
        also = f", the worst of {count} steps" if count > 1 else ""
        unit = "" if worst["unit"] == "1" else worst["unit"]
        lines.append(f"  - {limit} of {where}: by {worst['excess']:,.4g} {unit}".rstrip() + when + also)
    if len(groups) > most:
        lines.append(f"  - and {len(groups) - most} more")
    names = (conflicts["limit"] + " of " + conflicts["where"]).drop_duplicates()
    others = names[~names.isin(names[names.index.isin(broken.index)])]
    if len(others):
        lines.append(
            f"They conflict with: {'; '.join(others[:most])}{'; and more' if len(others) > most else ''}."
        )
    lines.append("Widen one of these limits, or change the loads.")
    if conflicts["limit"].str.startswith(("ratio_", "control_valve_drop_")).any():
        lines.append(
            "An idle station still ties its two sides. If it may shut, give it the mode 'active|closed'."
        )
    return "\n".join(lines)
