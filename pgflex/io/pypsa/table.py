"""The attributes of one kind of PyPSA component as arrays, and a record of what is left out."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd

from pgflex.constants import MOST_POWER
from pgflex.errors import CaseError
from pgflex.io.pypsa.network import Frames, Network

# PyPSA's defaults, where they are not zero.
_DEFAULTS: dict[str, float] = {
    **dict.fromkeys(("active", "sign", "v_nom", "p_max_pu", "s_max_pu", "e_max_pu", "max_hours"), 1),
    **dict.fromkeys(("efficiency", "efficiency_store", "efficiency_dispatch"), 1),
    **dict.fromkeys(("num_parallel", "tap_ratio", "up_time_before"), 1),
    **dict.fromkeys(
        ("p_set", "p_init", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"), nan
    ),
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), nan),
    **dict.fromkeys(("p_nom_set", "s_nom_set", "e_nom_set"), nan),
    **{"e_sum_min": -inf, "e_sum_max": inf, "v_ang_max": inf, "overnight_cost": nan, "discount_rate": nan},
    **dict.fromkeys(("p_nom_max", "s_nom_max", "e_nom_max", "lifetime"), inf),
}
_OWN_DEFAULTS = {("loads", "sign"): -1, ("loads", "p_set"): 0, ("storage_units", "p_min_pu"): -1}
_SHOWN = 3  # labels in a note


def default(component: str, attribute: str) -> float:
    return _OWN_DEFAULTS.get((component, attribute), _DEFAULTS.get(attribute, 0))


@dataclass
class Rows:
    """Rows of one of a case's tables. A field is one value, or an array over (row) or (step, row)."""

    labels: pd.Index
    fields: dict[str, Any]

    def only(self, where: np.ndarray) -> "Rows":
        fields = {name: each[..., where] if np.ndim(each) else each for name, each in self.fields.items()}
        return Rows(self.labels[where], fields)


class Table:
    """The active rows of one kind of component."""

    def __init__(self, network: Network, name: str) -> None:
        self.network, self.name = network, name
        self.frames = network.components.get(name, Frames())
        static = self.frames.static
        if not static.index.is_unique:
            raise CaseError(f"Two of PyPSA's {name} have the same name. Give each its own.")
        self.static, self.labels = static, static.index.astype(str)
        is_active = self.flag("active")
        self.static, self.labels = static[is_active], self.labels[is_active]
        for attribute, labels in self.frames.piecewise.items():
            note = self.note_for_invest if attribute == "capital_cost" else self.note
            note(f"piecewise {attribute}", self.static.index.isin(labels))

    def __getitem__(self, attribute: str) -> np.ndarray:
        """An attribute over (step, row). There is one step if no row has a series."""
        usual = default(self.name, attribute)
        try:
            values = np.full((1, len(self.labels)), np.asarray(self.static.get(attribute, usual), float))
            if (series := self.frames.series.get(attribute)) is not None:
                rows = self.static.index.get_indexer(series.columns)
                values = values.repeat(len(self.network.weightings), axis=0)
                values[:, rows[rows >= 0]] = series.to_numpy(float)[:, rows >= 0]
        except (TypeError, ValueError) as error:
            raise CaseError(
                f"PyPSA's {self.name}: {attribute} is not all numbers ({error}). Correct it."
            ) from None
        if not np.isnan(usual):
            self.refuse(np.isnan(values), f"{attribute} is missing. Fill it in.")
            if len(gaps := self.frames.gaps.get(attribute, [])):
                is_taken = self.static.index.isin(gaps) & (values == usual).all(axis=0)
                self.note(f"the empty {attribute}", is_taken, f"PyPSA's default of {usual:g} is taken")
        return values

    def text(self, attribute: str, usual: str = "") -> np.ndarray:
        column = self.static.get(attribute, pd.Series(usual, self.static.index))
        return np.array([usual if pd.isna(each) else str(each) for each in column], dtype=object)

    def flag(self, attribute: str) -> np.ndarray:
        return self[attribute][0] != 0

    def constant(self, attribute: str, values: np.ndarray | None = None) -> np.ndarray:
        """An attribute over (row), for a field that cannot change over time."""
        values = self[attribute] if values is None else values
        changes = (values != values[0]).any(axis=0)
        self.note(f"the change over time in {attribute}", changes, "its mean is taken")
        return np.where(changes, values.mean(axis=0), values[0])

    def capacity(self, attribute: str) -> np.ndarray:
        """The capacity that PyPSA chose, if it was free to and has been run, and else the given one."""
        is_free, chosen = self.flag(f"{attribute}_extendable"), self[f"{attribute}_opt"][0]
        if self.network.is_solved:
            self.note("investment", is_free, f"{attribute}_opt is taken outside invest")
            return np.where(is_free, chosen.clip(0), self[attribute][0])
        self.note(
            "investment",
            is_free,
            f"the network is not optimised, so the given {attribute} is taken outside invest",
        )
        fixed = self[f"{attribute}_set"][0]
        return np.where(is_free & ~np.isnan(fixed), fixed, self[attribute][0])

    def set_point(self) -> np.ndarray:
        """`p_set`, or NaN. Before PyPSA 1.0 it was 0 unless given, so a value need not be meant."""
        given = self["p_set"]
        if self.network.version >= (1, 0):
            return given
        self.note("p_set", np.nan_to_num(given) != 0, "the network is from before PyPSA 1.0")
        return np.full((1, len(self.labels)), nan)

    def finite(self, power: np.ndarray) -> np.ndarray:
        """Clip `power`, since a case takes a larger limit for a wrong unit."""
        self.note(f"power beyond {MOST_POWER:,.0f} MW", np.abs(power) > MOST_POWER)
        return power.clip(-MOST_POWER, MOST_POWER)

    def leave_out(self, attributes: Iterable[str]) -> None:
        for attribute in attributes:
            values, usual = self[attribute], default(self.name, attribute)
            self.note(attribute, ~np.isnan(values) if np.isnan(usual) else values != usual)

    def note(self, what: str, where: np.ndarray, instead: str = "") -> None:
        if named := self._named(where):
            self.network.notes.append(f"{what} of {named}" + (f" ({instead})" if instead else ""))

    def note_for_invest(self, what: str, where: np.ndarray, instead: str = "") -> None:
        if named := self._named(where):
            self.network.plan_notes.append(f"{what} of {named}" + (f" ({instead})" if instead else ""))

    def refuse(self, where: np.ndarray, complaint: str) -> None:
        if named := self._named(where):
            raise CaseError(f"PyPSA's {named}: {complaint}")

    def _named(self, where: np.ndarray) -> str:
        labels = self.labels[np.atleast_2d(where).any(axis=0)]
        more = f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else ""
        return f"{self.name} {', '.join(map(repr, labels[:_SHOWN]))}{more}" if len(labels) else ""


def scaled(share: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The share times the capacity. A share of 0 gives 0 even of an infinite one."""
    return share * np.where(share == 0, 0, capacity)
