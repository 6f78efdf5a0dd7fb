"""Modes that are given or chosen, and quantities that depend on them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.case.modes import allowed_modes
from pgflex.case.time import format_duration, parse_duration, time_step
from pgflex.components.builder import Switch
from pgflex.errors import CaseError
from pgflex.mesh.bounds import most_through_passages
from pgflex.mesh.topology import open_passages, places
from pgflex.model.linear import LinearModel


class Switching(LinearModel):
    """The part of the builder that deals with modes. It adds nothing to a model that has no choice."""

    start_pressure: np.ndarray | None
    _modes: dict[str, dict[str, Switch]]

    def modes(self, table: str) -> dict[str, Switch]:
        """Exactly one mode is in force. A choice holds in the steps of a block that allow the same modes."""
        if table in self._modes:
            return self._modes[table]
        allowed = {mode: self.by_step(may, table) for mode, may in allowed_modes(self.mesh, table).items()}
        has_choice = sum(may * 1 for may in allowed.values()) > 1
        found = {}
        for mode, may in allowed.items():
            on, is_chosen = Expression.of(may), may & has_choice
            if is_chosen.array.any():
                binary = self.add_variable(
                    f"{table}_is_{mode}", table, may & ~is_chosen, may, "1", integer=True
                )
                on = binary * is_chosen + (may & ~is_chosen)
                kind = np.sum([each.array * 2**k for k, each in enumerate(allowed.values())], axis=0)
                first = self._first_of_blocks(binary, kind)
                is_later = self.by_step(first.labels[..., 0] != binary.labels[..., 0], table)
                self.require(f"{table}_stays_{mode}", binary == first, where=is_chosen & is_later)
            found[mode] = Switch(on, may, is_chosen)
        self.states[table] = {mode: each.on for mode, each in found.items()}
        if has_choice.array.any():  # type: ignore[union-attr]
            self.require(
                f"{table}_one_mode", Expression.of(1.0) == sum(self.states[table].values()), where=has_choice
            )
        return self._modes.setdefault(table, found)

    def _first_of_blocks(self, variable: Expression, kind: np.ndarray) -> Expression:
        """For each entry, the variable in the first step of its block that has the same `kind`."""
        every, step = self.options.switch_every, time_step(self.mesh)
        length = self.mesh.sizes["time"] if every is None else parse_duration(every, "switch_every") / step
        if length % 1:
            raise CaseError(
                f"switch_every is {every!r}. Give a multiple of the step, {format_duration(step)}."
            )
        keys = np.indices(kind.shape)
        keys[-2] //= int(length)
        labels = (
            pd.Series(variable.labels.ravel())
            .groupby([each.ravel() for each in (*keys, kind)])
            .transform("first")
        )
        return replace(variable, labels=labels.to_numpy().reshape(variable.labels.shape))

    def switched(self, name: str, switch: Switch, lower: Any, upper: Any, unit: str) -> Expression:
        """A variable that is zero unless the switch is on. Its bounds must be finite where that is chosen."""
        lower, upper = switch.may.choose(lower, 0), switch.may.choose(upper, 0)
        variable = self.add_variable(name, switch.rows, lower, upper, unit)
        for side, sign, bound in (("below", -1, lower), ("above", 1, upper)):
            if (applies := switch.is_chosen & (bound != 0)).array.any():
                self.require(
                    f"{name}_{side}", sign * (variable - applies.choose(bound, 0) * switch.on) <= 0, applies
                )
        return variable

    def release(self, name: str, switch: Switch, reach: Any, unit: str = "bar") -> Expression:
        """A term that frees an equation, by up to `reach`, where the optimiser turns the switch off."""
        if not switch.is_chosen.array.any():
            return 0 * switch.on
        return self.switched(
            name, Switch(1 - switch.on, switch.is_chosen, switch.is_chosen), -reach, reach, unit
        )

    def product(
        self, name: str, switch: Switch, value: Expression, reach: Any, unit: str = "bar"
    ) -> Expression:
        """`value` while the switch is on, and else zero. `reach` bounds its size."""
        given = value * (switch.may & ~switch.is_chosen)
        if not switch.is_chosen.array.any():
            return given
        chosen = self.switched(name, replace(switch, may=switch.is_chosen), -reach, reach, unit)
        rest = self.release(f"{name}_rest", switch, reach, unit)
        self.require(f"{name}_parts", chosen + rest == value, where=switch.is_chosen)
        return given + chosen

    @cached_property
    def _carrying(self) -> dict[str, np.ndarray]:
        return open_passages(self.mesh)

    def carries(self, table: str) -> Any:
        """Which links are given as open, and carry flow."""
        return self.by_step(self._carrying[table], table)

    def widest(self) -> xr.Dataset:
        """The mesh with its limits at their widest."""
        return self.mesh

    def most_flow(self, table: str) -> Any:
        return self.values(
            most_through_passages(self.widest(), self.start_pressure)[places(self.mesh, f"{table}_from")],
            table,
        )

    def pressure_span(self, table: str) -> Any:
        """The most by which the pressures at the two ends of a row can differ."""
        start, end = (places(self.mesh, f"{table}_{side}") for side in ("from", "to"))
        low, high, index = self.case.point_lowest, self.case.point_highest, self.case.coords[table]
        return np.maximum(
            high.take(start, index) - low.take(end, index), high.take(end, index) - low.take(start, index)
        )
